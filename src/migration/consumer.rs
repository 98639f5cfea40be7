//! Copying what the queue delivers, within one invocation's subrequests. What does not fit is queued again.

use std::collections::VecDeque;
use std::time::Duration;

use futures_util::future::join_all;

use super::coordinator::{Command, ItemResult, Response, ask};
use super::log_copy_error;
use super::message::{self, Item, Message, VERSION};
use crate::backend::ProxyBackend;
use crate::context::Context;
use crate::overlay::{Copied, Copier, CopyError, Hints};
use crate::protocol::key::Key;

/// The platform lets six connections wait for headers.
const COPIES_AT_ONCE: usize = 5;

/// With pauses that double from 2 seconds, this outlasts an outage of eight minutes.
const MOST_RETRIES: u32 = 8;
/// After more than these, the trouble is taken to be the key's own.
const FEW_RETRIES: u32 = 2;
/// No copy starts later than this, so that its time-out still falls within the invocation's 15 minutes.
const LAST_START: Duration = Duration::from_mins(2);
const LONGEST_PAUSE: u32 = 300;

/// Subrequests: for a step of a copy in parts, and for a message's claim, report and resend.
const PARTS_COST: usize = 24;
const MESSAGE_COST: usize = 3;

pub struct Delivery {
    pub body: String,
    pub attempts: u32,
}

/// For each delivery, whether it is dealt with. The queue must deliver the others again.
pub async fn consume<B: ProxyBackend>(context: &Context<B>, deliveries: Vec<Delivery>) -> Vec<bool> {
    let mut handled = Vec::new();
    for delivery in deliveries {
        let has_room = context.subrequests_left() >= PARTS_COST + MESSAGE_COST;
        handled.push(has_room && handle(context, delivery).await.is_some());
    }
    handled
}

async fn handle<B: ProxyBackend>(context: &Context<B>, delivery: Delivery) -> Option<()> {
    let message = serde_json::from_str(&delivery.body).ok().filter(|message: &Message| message.version == VERSION);
    let Some(Message { run, mut items, .. }) = message else {
        log_copy_error(&*context.backend, "", "A message on COPY_QUEUE is not in a form that this release knows.");
        return None;
    };
    for item in &mut items {
        item.may_be_there |= delivery.attempts > 1;
    }
    if let Some(run) = run {
        let claim = Command::Claim { run, items: items.iter().map(|item| item.id).collect() };
        let Response::Wanted(wanted, wait) = ask(context, &claim).await? else { return None };
        items.retain(|item| wanted.contains(&item.id));
        if wait > 0 || items.is_empty() {
            return message::send(context, Some(run), items, Duration::from_secs(wait)).await.ok();
        }
    }

    let Work { mut results, unfinished, delay, is_throttled } = work(context, items.into()).await;
    if let Some(run) = run {
        results.extend(unfinished.iter().cloned().map(ItemResult::Unfinished));
        ask(context, &Command::Report { run, results, pause: if is_throttled { delay } else { 0 } }).await?;
    }
    message::send(context, run, unfinished, Duration::from_secs(delay.into())).await.ok()
}

#[derive(Default)]
struct Work {
    results: Vec<ItemResult>,
    unfinished: Vec<Item>,
    /// Seconds before the unfinished items are tried again.
    delay: u32,
    is_throttled: bool,
}

async fn work<B: ProxyBackend>(context: &Context<B>, mut waiting: VecDeque<Item>) -> Work {
    let mut work = Work::default();
    let mut is_first = true;
    let deadline = context.backend.now() + LAST_START;
    while !work.is_throttled && context.backend.now() < deadline {
        let mut room = context.subrequests_left().saturating_sub(1);
        let mut wave = Vec::new();
        // The first goes alone, since it may have to probe main for all the others.
        while wave.len() < if is_first { 1 } else { COPIES_AT_ONCE }
            && let Some(left) = waiting.front().and_then(|item| room.checked_sub(cost(context, item)))
        {
            room = left;
            wave.extend(waiting.pop_front());
        }
        if wave.is_empty() {
            break;
        }
        is_first = false;
        let outcomes = join_all(wave.iter_mut().map(|item| copy(context, item))).await;
        for (item, outcome) in wave.into_iter().zip(outcomes) {
            work.note(&*context.backend, item, outcome);
        }
    }
    // Those that have had their turn go last.
    work.unfinished = waiting.into_iter().chain(work.unfinished).collect();
    work
}

/// Subrequests, if every bucket of the chain is asked twice.
fn cost<B: ProxyBackend>(context: &Context<B>, item: &Item) -> usize {
    let longest_chain = context.config().routes.all().map(|route| route.buckets.len()).max().unwrap_or(0);
    let marker = usize::from(context.config().writing.respect_deletes);
    if item.parts.is_some() { PARTS_COST } else { 2 * (longest_chain + marker) + 1 }
}

async fn copy<B: ProxyBackend>(context: &Context<B>, item: &mut Item) -> Result<Copied, CopyError> {
    let key = &Key::new(item.key.clone()).map_err(|reason| CopyError::permanent(&reason.to_string()))?;
    let chain = &context.config().routes.find(&item.host, key);
    let hints =
        Hints { may_be_there: item.may_be_there, is_listed: item.id > 0, keeps_failing: item.retries > FEW_RETRIES };
    let copier = Copier::new(context, chain, key).await;
    let mut outcome = match &copier {
        Ok(copier) => copier.copy(hints, &mut item.parts).await,
        Err(error) => Err(error.clone()),
    };
    if let Err(error) = &mut outcome {
        (item.retries, item.may_be_there) = (item.retries + 1, true);
        error.is_transient &= item.retries <= MOST_RETRIES;
        if let (false, Ok(copier)) = (error.is_transient, copier) {
            copier.abandon(&mut item.parts).await;
        }
    }
    outcome
}

impl Work {
    fn note(&mut self, backend: &impl ProxyBackend, item: Item, outcome: Result<Copied, CopyError>) {
        match outcome {
            Ok(Copied::Done(size)) => self.results.push(ItemResult::Copied(item.id, size)),
            Ok(Copied::Skipped) => self.results.push(ItemResult::Skipped(item.id)),
            Ok(Copied::Unfinished) => self.unfinished.push(item),
            Err(error) if error.is_transient => {
                let pause = error.pause.unwrap_or(0).max(1 << item.retries).min(LONGEST_PAUSE);
                self.delay = self.delay.max(pause);
                self.is_throttled |= error.pause.is_some() && item.retries <= FEW_RETRIES;
                self.unfinished.push(item);
            }
            Err(error) => {
                log_copy_error(backend, &item.key, &error.reason);
                self.results.push(ItemResult::Failed(item.id, error.reason));
            }
        }
    }
}
