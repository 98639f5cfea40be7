//! What `GET /.fallback/usage` says.

use std::time::Duration;

use serde::Serialize;

use crate::context::tally::{Counts, Ranked, Tally, hour_of};
use crate::protocol::time::iso_date;

const KEYS_SHOWN: usize = 50;

#[derive(Serialize)]
pub struct Report {
    days: u64,
    since: String,
    taken_at: String,
    /// It is always true, for the benefit of anybody who sees the JSON without the manual.
    approximate: bool,
    #[serde(flatten)]
    total: Counts,
    /// Only the hours that had a request, oldest first.
    hours: Vec<Hour>,
    top_missing: Vec<Ranked>,
    top_borrowed: Vec<Ranked>,
    /// It may be from before `since`.
    last_fallback_hit: Option<String>,
}

#[derive(Serialize)]
struct Hour {
    hour: String,
    #[serde(flatten)]
    counts: Counts,
}

impl Report {
    pub fn new(mut tally: Tally, days: u64, now: Duration) -> Self {
        let first_hour = (hour_of(now) + 1).saturating_sub(24 * days);
        let start_of = |hour| iso_date(Duration::from_hours(hour));
        let hours = tally.hours.split_off(&first_hour);
        let mut total = Counts::default();
        for counts in hours.values() {
            total.add(counts);
        }
        Self {
            days,
            since: start_of(first_hour),
            taken_at: iso_date(now),
            approximate: true,
            total,
            hours: hours.into_iter().map(|(hour, counts)| Hour { hour: start_of(hour), counts }).collect(),
            top_missing: tally.missing.top(KEYS_SHOWN),
            top_borrowed: tally.borrowed.top(KEYS_SHOWN),
            last_fallback_hit: tally.last_fallback_hit.map(|time| iso_date(Duration::from_millis(time))),
        }
    }
}
