//! The Durable Object's side of `USAGE`. It stores one row for each day. See docs/formats.md.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::backend::RunStorage;
use crate::context::tally::{Tally, hour_of};

pub const DAYS_KEPT: u64 = 90;

const TABLE: &str = "days";

/// Counts that arrive sooner than this after a write wait in memory for an alarm. However many isolates there are, a day
/// then takes at most 34,560 of the Free plan's 100,000 rows. The platform keeps an idle object in memory for ten seconds.
const WRITE_PAUSE: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
pub enum Command {
    Add(Tally),
    Read {
        days: u64,
    },
    /// The object's alarm, which `entry.js` passes on under this name.
    Alarm,
}

#[derive(Default)]
pub struct Ledger {
    unwritten: RefCell<Option<Tally>>,
    written_at: Cell<Duration>,
}

impl Ledger {
    /// Both the command and the answer are JSON.
    pub fn handle(&self, storage: &impl RunStorage, command: &str, now: Duration) -> Option<String> {
        match serde_json::from_str(command).ok()? {
            Command::Add(tally) => self.add(storage, tally, now),
            Command::Alarm => self.write(storage, now),
            Command::Read { days } => return serde_json::to_string(&self.read(storage, days, now)).ok(),
        }
        Some("null".into())
    }

    fn add(&self, storage: &impl RunStorage, tally: Tally, now: Duration) {
        let has_alarm = self.unwritten.borrow().is_some();
        self.unwritten.borrow_mut().get_or_insert_default().add(tally);
        let pause_left = (self.written_at.get() + WRITE_PAUSE).saturating_sub(now);
        if pause_left.is_zero() {
            self.write(storage, now);
        } else if !has_alarm {
            storage.wake_in(pause_left);
        }
    }

    fn write(&self, storage: &impl RunStorage, now: Duration) {
        let Some(mut tally) = self.unwritten.take() else { return };
        self.written_at.set(now);
        let today = &name_of(now);
        if let Some(earlier) = storage.row(TABLE, today) {
            tally = sum(parse(&earlier), tally);
        } else {
            // The time of the last fallback hit must outlive its own day's row.
            tally.last_fallback_hit = tally.last_fallback_hit.max(newest(storage).last_fallback_hit);
            for (name, _) in storage.rows_after(TABLE, &name_of(days_before(now, DAYS_KEPT)), 5) {
                storage.remove_row(TABLE, &name);
            }
        }
        storage.put_row(TABLE, today, &serde_json::to_string(&tally).unwrap_or_default());
    }

    fn read(&self, storage: &impl RunStorage, days: u64, now: Duration) -> Tally {
        let mut total = Tally { last_fallback_hit: newest(storage).last_fallback_hit, ..Tally::default() };
        // The period starts in the middle of a day, so it touches one day more than it has.
        for days_ago in 0..=days.min(DAYS_KEPT) {
            total.add(parse(&storage.row(TABLE, &name_of(days_before(now, days_ago))).unwrap_or_default()));
        }
        sum(total, self.unwritten.borrow().clone().unwrap_or_default())
    }
}

fn sum(mut tally: Tally, other: Tally) -> Tally {
    tally.add(other);
    tally
}

fn newest(storage: &impl RunStorage) -> Tally {
    storage.rows_after(TABLE, "", 1).first().map(|(_, row)| parse(row)).unwrap_or_default()
}

fn parse(row: &str) -> Tally {
    serde_json::from_str(row).unwrap_or_default()
}

fn days_before(moment: Duration, days: u64) -> Duration {
    moment.saturating_sub(Duration::from_hours(24 * days))
}

/// The names count down, so that the newest day sorts first.
fn name_of(moment: Duration) -> String {
    999_999_u64.saturating_sub(hour_of(moment) / 24).to_string()
}
