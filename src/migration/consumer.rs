//! Copying what the queue delivers, within one invocation's subrequests. What does not fit is queued again.

use std::collections::VecDeque;
use std::time::Duration;

use futures_util::future::join_all;
use serde::Deserialize;

use super::coordinator::{Command, News, Response, ask};
use super::log_setback;
use super::message::{self, Item, Message, VERSION};
use crate::backend::ProxyBackend;
use crate::bucket::Context;
use crate::overlay::{Copied, Copier, Known, Setback};
use crate::protocol::key::Key;

/// The platform lets six connections wait for headers.
const COPIES_AT_ONCE: usize = 5;

/// With pauses that double from 2 seconds, this outlasts an outage of eight minutes.
const MOST_SETBACKS: u32 = 8;
/// After more than these, the trouble is taken to be the key's own.
const FEW_SETBACKS: u32 = 2;
/// No copy starts later than this, so that its time-out still falls within the invocation's 15 minutes.
const LAST_START: Duration = Duration::from_mins(2);
const LONGEST_PAUSE: u32 = 300;

/// Subrequests: for a step of a copy in parts, and for a message's claim, report and resend.
const PARTS_COST: usize = 24;
const MESSAGE_COST: usize = 3;

#[derive(Deserialize)]
pub struct Delivery {
    pub body: String,
    pub attempts: u32,
}

/// For each delivery, whether it is dealt with. The queue must deliver the others again.
pub async fn consume<B: ProxyBackend>(context: &Context<'_, B>, deliveries: Vec<Delivery>) -> Vec<bool> {
    context.hurry();
    let mut handled = Vec::new();
    for delivery in deliveries {
        let has_room = context.subrequests_left() >= PARTS_COST + MESSAGE_COST;
        handled.push(has_room && handle(context, delivery).await.is_some());
    }
    handled
}

async fn handle<B: ProxyBackend>(context: &Context<'_, B>, delivery: Delivery) -> Option<()> {
    let message = serde_json::from_str(&delivery.body).ok().filter(|message: &Message| message.version == VERSION);
    let Some(Message { run, mut items, .. }) = message else {
        log_setback(context.backend, "", "A message on COPY_QUEUE is not in a form that this release knows.");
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

    let Work { mut news, unfinished, delay, is_throttled } = work(context, items.into()).await;
    if let Some(run) = run {
        news.extend(unfinished.iter().cloned().map(News::Unfinished));
        ask(context, &Command::Report { run, news, pause: if is_throttled { delay } else { 0 } }).await?;
    }
    message::send(context, run, unfinished, Duration::from_secs(delay.into())).await.ok()
}

#[derive(Default)]
struct Work {
    news: Vec<News>,
    unfinished: Vec<Item>,
    /// Seconds before the unfinished items are tried again.
    delay: u32,
    is_throttled: bool,
}

async fn work<B: ProxyBackend>(context: &Context<'_, B>, mut waiting: VecDeque<Item>) -> Work {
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
            work.note(context.backend, item, outcome);
        }
    }
    // Those that have had their turn go last.
    work.unfinished = waiting.into_iter().chain(work.unfinished).collect();
    work
}

/// Subrequests, if every bucket of the chain is asked twice.
fn cost<B>(context: &Context<B>, item: &Item) -> usize {
    let longest_chain = context.config().routes.all().map(|route| route.buckets.len()).max().unwrap_or(0);
    let marker = usize::from(context.config().writing.respect_deletes);
    if item.parts.is_some() { PARTS_COST } else { 2 * (longest_chain + marker) + 1 }
}

async fn copy<B: ProxyBackend>(context: &Context<'_, B>, item: &mut Item) -> Result<Copied, Setback> {
    let key = &Key::new(item.key.clone()).map_err(|reason| Setback::lasting(&reason.to_string()))?;
    let chain = &context.config().routes.find(&item.host, key);
    let known =
        Known { may_be_there: item.may_be_there, is_listed: item.id > 0, keeps_failing: item.setbacks > FEW_SETBACKS };
    let copier = Copier::new(context, chain, key).await;
    let mut outcome = match &copier {
        Ok(copier) => copier.copy(known, &mut item.parts).await,
        Err(setback) => Err(setback.clone()),
    };
    if let Err(setback) = &mut outcome {
        (item.setbacks, item.may_be_there) = (item.setbacks + 1, true);
        setback.may_pass &= item.setbacks <= MOST_SETBACKS;
        if let (false, Ok(copier)) = (setback.may_pass, copier) {
            copier.abandon(&mut item.parts).await;
        }
    }
    outcome
}

impl Work {
    fn note(&mut self, backend: &impl ProxyBackend, item: Item, outcome: Result<Copied, Setback>) {
        match outcome {
            Ok(Copied::Done(size)) => self.news.push(News::Copied(item.id, size)),
            Ok(Copied::Needless) => self.news.push(News::Needless(item.id)),
            Ok(Copied::Unfinished) => self.unfinished.push(item),
            Err(setback) if setback.may_pass => {
                let pause = setback.pause.unwrap_or(0).max(1 << item.setbacks).min(LONGEST_PAUSE);
                self.delay = self.delay.max(pause);
                self.is_throttled |= setback.pause.is_some() && item.setbacks <= FEW_SETBACKS;
                self.unfinished.push(item);
            }
            Err(setback) => {
                log_setback(backend, &item.key, &setback.reason);
                self.news.push(News::Failed(item.id, setback.reason));
            }
        }
    }
}
