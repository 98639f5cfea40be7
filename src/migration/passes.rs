//! The Durable Object's alarm: three passes over the listings. One counts, one queues, and one verifies.

use std::time::Duration;

use super::message::{self, Item};
use super::run::{Phase, Run, State, Tally};
use crate::backend::{Ledger, ProxyBackend};
use crate::bucket::{Context, Entry, PAGE_SIZE, Question};
use crate::overlay::{Copier, Listed, Listing, Overlay, Setback};
use crate::protocol::conditions::md5_in;
use crate::protocol::key::Key;
use crate::protocol::time::millis;

/// Open items are bounded in number and size, so memory and stored state are too.
const MOST_OPEN: usize = 1000;
const MOST_OPEN_BYTES: u64 = 64 << 30;
pub const REFILL_AT: usize = 400;

const KEYS_PER_TICK: usize = 5000;
const MOST_SETBACKS: u32 = 5;

/// Longer than a consumer may run.
pub const SILENCE: Duration = Duration::from_mins(16);

const STRAY: &str =
    "It was deleted while it was being copied. The Worker hides the copy; delete the key again to remove it.";

/// What one tick read of the listings.
#[derive(Default)]
struct Stretch {
    seen: Tally,
    items: Vec<Item>,
    strays: Vec<String>,
    /// `None` when the host has no more keys.
    after: Option<String>,
}

pub async fn tick<B: ProxyBackend>(context: &Context<'_, B>, ledger: &impl Ledger) {
    let Some(mut run) = Run::load(ledger).filter(|run| run.state == State::Running) else { return };
    let now = millis(context.backend.now());
    let hosts = context.config().routes.sample_hosts();
    // Set first, so that the run goes on even if this tick does not end.
    ledger.wake_in(SILENCE);

    if !run.fits(context.config()) {
        run.fail("The buckets or routes changed during the migration. Start it again.".into());
    } else if !run.open.is_empty() && now >= run.last_news + millis(SILENCE) {
        let lost = take_for_lost(&mut run, now);
        run.save(ledger);
        return queue(context, ledger, run.id, lost).await;
    } else if run.open.len() > REFILL_AT || open_bytes(&run) > MOST_OPEN_BYTES / 2 {
        return;
    } else if let Some(host) = hosts.get(run.host) {
        let stretch = read_stretch(context, &run, host).await;
        // Reports and commands came in meanwhile.
        let Some(mut fresh) = Run::load(ledger).filter(|fresh| fresh.id == run.id && fresh.state == State::Running)
        else {
            return;
        };
        let (items, pause) = advance(&mut fresh, stretch, millis(context.backend.now()));
        fresh.save(ledger);
        ledger.wake_in(pause);
        return queue(context, ledger, run.id, items).await;
    } else if run.open.is_empty() {
        end_pass(&mut run, now);
        ledger.wake_in(Duration::ZERO);
    }
    run.save(ledger);
}

async fn read_stretch<B: ProxyBackend>(context: &Context<'_, B>, run: &Run, host: &str) -> Result<Stretch, Setback> {
    let routes = &context.config().routes;
    let mut chains = routes.covering(host, &run.options.prefix);
    // The routes without a host are the empty host's to compare.
    chains.retain(|chain| {
        chain.buckets.len() > 1 && chain.route.host.is_some() != host.is_empty() && !chain.route.has_unknown_tenants()
    });
    let mut listing = Listing::new(context, host, chains, (&run.options.prefix, None), run.after.as_deref(), PAGE_SIZE);
    let mut stretch = Stretch::default();
    for _ in 0..KEYS_PER_TICK {
        match listing.next().await? {
            Listed::End => return Ok(stretch),
            Listed::Paused => break,
            Listed::Object { below: None, .. } | Listed::Folder(_) => {}
            Listed::Stray(key) => {
                stretch.seen.missing += 1;
                stretch.strays.push(key.as_str().to_owned());
            }
            Listed::Object { main: Some(own), below: Some(below), .. } => {
                stretch.seen.present += 1;
                stretch.seen.kept += u64::from(differs(&own, &below));
            }
            Listed::Object { key, main: None, below: Some(below) } => {
                if !take_missing(context, run, host, &key, below.size, &mut stretch).await? {
                    break;
                }
            }
        }
    }
    stretch.after = listing.position().map(str::to_owned);
    Ok(stretch)
}

/// Whether there is room for another.
async fn take_missing<B: ProxyBackend>(
    context: &Context<'_, B>,
    run: &Run,
    host: &str,
    key: &Key,
    size: u64,
    stretch: &mut Stretch,
) -> Result<bool, Setback> {
    let chain = &context.config().routes.find(host, key);
    let mut is_missing = true;
    match run.phase {
        Phase::Comparing => {}
        Phase::Copying => {
            // A main that cannot be copied into fails the run once, rather than each key.
            if stretch.items.is_empty() {
                Copier::new(context, chain, key).await?;
            }
            stretch.items.push(Item { host: host.to_owned(), key: key.as_str().to_owned(), size, ..Item::default() });
        }
        // A listing can show what a read does not: a key that a versioned main has deleted, or a bare directory.
        Phase::Verifying => {
            let found = Overlay::read_for_certain(context, chain, key, Question::default()).await;
            is_missing = found.map_or(true, |found| found.is_some_and(|(_, source)| !source.is_main));
        }
    }
    stretch.seen.missing += u64::from(is_missing);
    stretch.seen.missing_bytes += if is_missing { size } else { 0 };
    let is_full = run.open.len() + stretch.items.len() >= MOST_OPEN || stretch.seen.missing_bytes > MOST_OPEN_BYTES / 2;
    Ok(match run.phase {
        Phase::Comparing => true,
        Phase::Copying => !is_full,
        Phase::Verifying => context.subrequests_left() > 2 * (chain.buckets.len() + 1),
    })
}

/// By what a listing shows. ETags say nothing unless both are MD5s.
fn differs(own: &Entry, other: &Entry) -> bool {
    own.size != other.size
        || md5_in(&own.etag).zip(md5_in(&other.etag)).is_some_and(|(a, b)| !a.eq_ignore_ascii_case(b))
}

/// Gives the items to queue, and the time until the next tick.
fn advance(run: &mut Run, stretch: Result<Stretch, Setback>, now: u64) -> (Vec<Item>, Duration) {
    let Stretch { seen, mut items, strays, after } = match stretch {
        Ok(stretch) => stretch,
        Err(setback) => {
            run.setbacks += 1;
            if !setback.may_pass || run.setbacks > MOST_SETBACKS {
                run.fail(setback.reason);
            }
            return (
                Vec::new(),
                Duration::from_secs(setback.pause.unwrap_or(0).clamp(1 << run.setbacks.min(8), 300).into()),
            );
        }
    };
    run.seen.present += seen.present;
    run.seen.kept += seen.kept;
    run.seen.missing += seen.missing;
    run.seen.missing_bytes += seen.missing_bytes;
    for key in strays {
        if (run.phase == Phase::Copying || run.options.dry_run) && !run.failures.iter().any(|failed| failed.key == key)
        {
            run.fail_key(key, STRAY.into());
        }
    }
    if run.open.is_empty() {
        (run.last_news, run.setbacks) = (now, 0);
    }
    for item in &mut items {
        run.last_item += 1;
        item.id = run.last_item;
    }
    run.open.extend(items.iter().cloned());
    run.host += usize::from(after.is_none());
    run.after = after;
    (items, Duration::ZERO)
}

fn end_pass(run: &mut Run, now: u64) {
    let next = match run.phase {
        Phase::Comparing if run.seen.missing > 0 && !run.options.dry_run => Phase::Copying,
        Phase::Copying => Phase::Verifying,
        _ => {
            (run.state, run.checked_at) = (State::Done, Some(now));
            return;
        }
    };
    (run.phase, run.host, run.planned) = (next, 0, std::mem::take(&mut run.seen));
}

/// The queue has dropped the open items, or the operator has resumed the run.
fn take_for_lost(run: &mut Run, now: u64) -> Vec<Item> {
    (run.last_news, run.setbacks) = (now, run.setbacks + 1);
    if run.setbacks > MOST_SETBACKS {
        run.fail("The queue's messages get no answer. Check that this Worker is the consumer of COPY_QUEUE.".into());
        return Vec::new();
    }
    run.open.iter().map(|item| Item { may_be_there: true, ..item.clone() }).collect()
}

async fn queue<B: ProxyBackend>(context: &Context<'_, B>, ledger: &impl Ledger, id: u64, items: Vec<Item>) {
    if message::send(context, Some(id), items, Duration::ZERO).await.is_err()
        && let Some(mut run) = Run::load(ledger).filter(|run| run.id == id && run.state == State::Running)
    {
        run.fail("COPY_QUEUE refused messages, as it does over the plan's daily limit. Start again to resume.".into());
        run.save(ledger);
    }
}

fn open_bytes(run: &Run) -> u64 {
    run.open.iter().map(|item| item.size).sum()
}
