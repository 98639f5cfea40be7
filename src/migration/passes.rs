//! The Durable Object's alarm: three passes over the listings. One counts, one queues, and one verifies.

use std::time::Duration;

use super::compare::{Batch, MOST_OPEN_BYTES, read_batch};
use super::message::{self, Item};
use super::run::{KeyProblem, Phase, REFILL_AT, Run, SILENCE, State};
use crate::backend::{ProxyBackend, RunStorage};
use crate::context::Context;
use crate::overlay::CopyError;
use crate::protocol::time::millis;

const MOST_RETRIES: u32 = 5;

pub async fn tick<B: ProxyBackend>(context: &Context<B>, storage: &impl RunStorage) {
    let Some(mut run) = Run::load(storage).filter(|run| run.state == State::Running) else { return };
    let now = millis(context.backend.now());
    // Set first, so that the run goes on even if this tick does not end.
    storage.wake_in(SILENCE);

    if !run.fits(context.config()) {
        run.fail("The buckets or routes changed during the migration. Start it again.".into());
    } else if !run.open.is_empty() && now >= run.last_report + millis(SILENCE) {
        let lost = take_for_lost(&mut run, now);
        run.save(storage);
        return queue(context, storage, run.id, lost).await;
    } else if run.open.len() > REFILL_AT || open_bytes(&run) > MOST_OPEN_BYTES / 2 {
        return;
    } else if let Some(host) = context.config().routes.sample_hosts().get(run.host) {
        let batch = read_batch(context, &run, host).await;
        // Reports and commands came in meanwhile.
        let Some(mut fresh) = Run::load(storage).filter(|fresh| {
            (fresh.id, fresh.pass_started) == (run.id, run.pass_started) && fresh.state == State::Running
        }) else {
            return;
        };
        let (items, pause) = advance(&mut fresh, batch, millis(context.backend.now()));
        fresh.save(storage);
        storage.wake_in(pause);
        return queue(context, storage, run.id, items).await;
    } else if run.open.is_empty() {
        end_pass(&mut run, now);
        storage.wake_in(Duration::ZERO);
    }
    run.save(storage);
}

/// Gives the items to queue, and the time until the next tick.
fn advance(run: &mut Run, batch: Result<Batch, CopyError>, now: u64) -> (Vec<Item>, Duration) {
    let Batch { seen, mut items, failures, warnings, after } = match batch {
        Ok(batch) => batch,
        Err(error) => {
            run.retries += 1;
            if !error.is_transient || run.retries > MOST_RETRIES {
                run.fail(error.reason);
            }
            return (
                Vec::new(),
                Duration::from_secs(error.pause.unwrap_or(0).clamp(1 << run.retries.min(8), 300).into()),
            );
        }
    };
    run.seen.present += seen.present;
    run.seen.kept += seen.kept;
    run.seen.missing += seen.missing;
    run.seen.missing_bytes += seen.missing_bytes;
    for KeyProblem { key, reason } in failures {
        if !run.failures.iter().any(|failed| failed.key == key) {
            run.fail_key(key, reason);
        }
    }
    for warning in warnings {
        run.warn(warning);
    }
    if run.open.is_empty() {
        (run.last_report, run.retries) = (now, 0);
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
            run.state = State::Done;
            return;
        }
    };
    (run.phase, run.planned) = (next, run.seen);
    run.start_pass(now);
}

/// The queue has dropped the open items, or the operator has resumed the run.
fn take_for_lost(run: &mut Run, now: u64) -> Vec<Item> {
    (run.last_report, run.retries) = (now, run.retries + 1);
    if run.retries > MOST_RETRIES {
        run.fail("The queue's messages get no answer. Check that this Worker is the consumer of COPY_QUEUE.".into());
        return Vec::new();
    }
    run.open.iter().map(|item| Item { may_be_there: true, ..item.clone() }).collect()
}

async fn queue<B: ProxyBackend>(context: &Context<B>, storage: &impl RunStorage, id: u64, items: Vec<Item>) {
    if message::send(context, Some(id), items, Duration::ZERO).await.is_err()
        && let Some(mut run) = Run::load(storage).filter(|run| run.id == id && run.state == State::Running)
    {
        run.fail("COPY_QUEUE refused messages, as it does over the plan's daily limit. Start again to resume.".into());
        run.save(storage);
    }
}

fn open_bytes(run: &Run) -> u64 {
    run.open.iter().map(|item| item.size).sum()
}
