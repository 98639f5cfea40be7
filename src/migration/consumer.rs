//! Copying what the queue delivers, within one invocation's subrequests. What does not fit is queued again.

use std::collections::VecDeque;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use super::coordinator::{Command, ItemResult, Response, ask};
use super::notes::note_copy;
use crate::backend::ProxyBackend;
use crate::context::{Context, SMALL_OBJECT};
use crate::copy::{Copied, Copier, CopyError, Hints, Parts, log_copy_error};
use crate::mirror;
use crate::protocol::key::Key;
use crate::queue::{self, Item, Message, VERSION};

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
const MESSAGE_COST: usize = 4;

/// A message from `COPY_QUEUE`. `attempts` is 1 at its first delivery.
pub struct Delivery {
    pub body: String,
    pub attempts: u32,
}

/// For each delivery, whether it is dealt with. The queue must deliver the others again.
pub async fn consume<B: ProxyBackend>(context: &Context<B>, deliveries: Vec<Delivery>) -> Vec<bool> {
    let deadline = context.backend.now() + LAST_START;
    let messages: Vec<_> = deliveries.iter().map(|delivery| open(context, delivery)).collect();
    let mut handled = Vec::new();
    let mut unstarted = Vec::new();
    for message in messages {
        let has_room = context.subrequests_left() >= PARTS_COST + MESSAGE_COST && context.backend.now() < deadline;
        handled.push(match message {
            Some(message) if has_room && unstarted.is_empty() => {
                Some(handle(context, message, deadline).await.is_some())
            }
            Some(message) => {
                unstarted.extend(serde_json::to_string(&message));
                None
            }
            None => Some(false),
        });
    }
    // They go as new messages. A message has only a few retries, and want of room is no reason to spend one.
    let are_sent = queue::send_texts(context, unstarted, Duration::ZERO).await.is_ok();
    handled.into_iter().map(|is_handled| is_handled.unwrap_or(are_sent)).collect()
}

fn open<B: ProxyBackend>(context: &Context<B>, delivery: &Delivery) -> Option<Message> {
    let message = serde_json::from_str(&delivery.body).ok().filter(|message: &Message| message.version == VERSION);
    let Some(mut message) = message else {
        log_copy_error(&*context.backend, "", "A message on COPY_QUEUE is not in a form that this release knows.");
        return None;
    };
    for item in &mut message.items {
        item.may_be_there |= delivery.attempts > 1;
    }
    Some(message)
}

async fn handle<B: ProxyBackend>(context: &Context<B>, message: Message, deadline: Duration) -> Option<()> {
    let Message { run, mut items, .. } = message;
    if run.is_none() && items.iter().any(|item| item.to_mirror) {
        return mirror::consume(context, items).await;
    } else if let Some(run) = run {
        let claim = Command::Claim { run, items: items.iter().map(|item| item.id).collect() };
        let Response::Wanted(wanted, wait) = ask(context, &claim).await? else { return None };
        items.retain(|item| wanted.contains(&item.id));
        if wait > 0 || items.is_empty() {
            return queue::send(context, Some(run), items, Duration::from_secs(wait)).await.ok();
        }
    }

    let Work { mut results, unfinished, delay, is_throttled } = work(context, items.into(), deadline).await;
    if let Some(run) = run {
        results.extend(unfinished.iter().cloned().map(Box::new).map(ItemResult::Unfinished));
        ask(context, &Command::Report { run, results, pause: if is_throttled { delay } else { 0 }, delay }).await?;
    }
    queue::send(context, run, unfinished, Duration::from_secs(delay.into())).await.ok()
}

#[derive(Default)]
struct Work {
    results: Vec<ItemResult>,
    unfinished: Vec<Item>,
    /// Seconds before the unfinished items are tried again.
    delay: u32,
    is_throttled: bool,
}

async fn work<B: ProxyBackend>(context: &Context<B>, mut waiting: VecDeque<Item>, deadline: Duration) -> Work {
    let mut work = Work::default();
    let mut under_way = FuturesUnordered::new();
    // The first goes alone, since it may have to probe main for all the others.
    let mut most = 1;
    let mut reserved = MESSAGE_COST - 1;
    loop {
        while under_way.len() < most
            && !work.is_throttled
            && context.backend.now() < deadline
            && waiting.front().is_some_and(|item| reserved + cost(context, item) <= context.subrequests_left())
            && let Some(mut item) = waiting.pop_front()
        {
            let cost = cost(context, &item);
            reserved += cost;
            under_way.push(async move { (carry(context, &mut item).await, item, cost) });
        }
        let Some((outcome, item, cost)) = under_way.next().await else { break };
        most = COPIES_AT_ONCE;
        reserved -= cost;
        work.note(&*context.backend, item, outcome);
    }
    // Those that have had their turn go last.
    work.unfinished = waiting.into_iter().chain(work.unfinished).collect();
    work
}

/// Subrequests, if nothing fails. The others under way seldom need all of theirs, which leaves room for retries.
fn cost<B: ProxyBackend>(context: &Context<B>, item: &Item) -> usize {
    let writing = &context.config().writing;
    if item.parts.is_some() || item.source.is_none() {
        PARTS_COST
    } else if item.size > SMALL_OBJECT {
        PARTS_COST / 2
    } else if writing.respect_deletes || item.may_be_there || item.replaces.is_some() {
        7
    } else {
        4
    }
}

async fn carry<B: ProxyBackend>(context: &Context<B>, item: &mut Item) -> Result<Copied, CopyError> {
    if !item.to_mirror {
        return copy(context, item).await;
    }
    mirror::repair(context, item).await.map_err(|error| count_failure(item, error))
}

fn count_failure(item: &mut Item, error: CopyError) -> CopyError {
    item.retries += 1;
    item.may_be_there = true;
    CopyError { is_transient: error.is_transient && item.retries <= MOST_RETRIES, ..error }
}

async fn copy<B: ProxyBackend>(context: &Context<B>, item: &mut Item) -> Result<Copied, CopyError> {
    let key = &Key::new(item.key.clone()).map_err(|reason| CopyError::permanent(&reason.to_string()))?;
    let chain = &context.config().routes.find(&item.host, key).ok_or_else(CopyError::no_chain)?;
    let listed = item.source.as_deref().map(|source| (source, item.size));
    let hints = Hints { may_be_there: item.may_be_there, listed, keeps_failing: item.retries > FEW_RETRIES };
    let replaces = item.replaces.clone();
    let copier = Copier::new(context, chain, key, replaces.as_ref()).await;
    let outcome = match &copier {
        Ok(copier) => copier.copy(hints, &mut item.parts).await,
        Err(error) => Err(error.clone()),
    };
    if let Ok(copier) = &copier {
        note_copy(&copier.writer.bucket, &item.host, key, &outcome).await;
    }
    let outcome = outcome.map_err(|error| count_failure(item, error));
    if let (Err(CopyError { is_transient: false, .. }), Ok(copier)) = (&outcome, copier) {
        Parts::abandon(&mut item.parts, &copier.writer, key).await;
    }
    outcome
}

impl Work {
    fn note(&mut self, backend: &impl ProxyBackend, item: Item, outcome: Result<Copied, CopyError>) {
        match outcome {
            Ok(Copied::Done(copy)) => self.results.push(ItemResult::Copied(item.id, copy.size)),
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
