//! The chain: which bucket answers for a key.

mod chores;

use std::time::Duration;

pub use chores::Chore;
use futures_util::StreamExt;
use futures_util::stream::FuturesOrdered;
use http::HeaderMap;
use http::header::ACCESS_CONTROL_ALLOW_ORIGIN;

use crate::backend::{Payload, ProxyBackend, Reply};
use crate::bucket::{Answer, CacheStatus, Context, Fault, Question, Slot, Variant};
use crate::config::{BucketConfig, Chain};
use crate::protocol::key::Key;

/// What came of asking a chain.
pub enum Found<'a, B: ProxyBackend> {
    Object(Reply<B>, Source<'a>),
    /// With the CORS headers of the first bucket that gave any.
    Nothing(HeaderMap),
    Failure(&'a BucketConfig, Fault),
}

#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub bucket: &'a BucketConfig,
    pub is_main: bool,
    /// A bucket above this one failed, and may hold something newer.
    pub is_past_failure: bool,
}

/// One bucket's part in a request.
pub struct Step<'a> {
    pub bucket: &'a BucketConfig,
    pub outcome: Outcome,
    pub cache: CacheStatus,
    pub time: Duration,
}

impl<'a> Step<'a> {
    pub fn since<B: ProxyBackend>(
        started: Duration,
        context: &Context<B>,
        bucket: &'a BucketConfig,
        outcome: Outcome,
    ) -> Self {
        Self { bucket, outcome, cache: CacheStatus::Bypass, time: context.backend.now().saturating_sub(started) }
    }
}

pub enum Outcome {
    Hit,
    Miss,
    Failure(Fault),
}

impl Outcome {
    pub fn of<B: ProxyBackend>(answer: &Result<Answer<B>, Fault>) -> Self {
        match answer {
            Ok(Answer::Hit(_)) => Self::Hit,
            Ok(Answer::Miss(_)) => Self::Miss,
            Err(fault) => Self::Failure(fault.clone()),
        }
    }

    pub fn word(&self) -> &'static str {
        match self {
            Self::Hit => "hit",
            Self::Miss => "miss",
            Self::Failure(_) => "failure",
        }
    }
}

/// One request's way through the buckets, the record of it, and what it leaves to be done.
pub struct Overlay<'a, B: ProxyBackend> {
    pub context: &'a Context<'a, B>,
    pub steps: Vec<Step<'a>>,
    pub chores: Vec<Chore<B::Body>>,
}

/// One bucket's answer.
struct Asked<'a, B: ProxyBackend> {
    step: Step<'a>,
    answer: Result<Answer<B>, Fault>,
    /// Where the answer could be cached, if it did not come from there.
    slot: Option<Slot>,
}

impl<'a, B: ProxyBackend> Overlay<'a, B> {
    pub fn new(context: &'a Context<'a, B>) -> Self {
        Self { context, steps: Vec::new(), chores: Vec::new() }
    }

    /// Without a `variant`, the edge cache takes no part.
    pub async fn read(
        &mut self,
        chain: &Chain<'a>,
        key: &Key,
        question: Question<'_>,
        variant: Option<Variant<'_>>,
    ) -> Found<'a, B> {
        let (context, buckets, tenant) = (self.context, chain.buckets(), chain.tenant.as_deref());
        let fails_over = context.config().failover && buckets.len() > 1;
        let mut asks = buckets.iter().enumerate().map(|(position, config)| async move {
            let started = context.backend.now();
            let bucket = context.bucket(config, tenant);
            let slot = variant.and_then(|variant| bucket.slot(key, question.origin, variant, position == 0));
            let recalled = if let Some(slot) = &slot { Box::pin(bucket.recall(slot, question)).await } else { None };
            let (answer, cache, slot) = match recalled {
                Some(answer) => (Ok(answer), CacheStatus::Hit, None),
                None if fails_over => {
                    (Box::pin(bucket.read_unless_failing(key, question)).await, CacheStatus::Bypass, slot)
                }
                None => (bucket.read(key, question).await, CacheStatus::Bypass, slot),
            };
            Asked { step: Step { cache, ..Step::since(started, context, config, Outcome::of(&answer)) }, answer, slot }
        });
        // Answers come in chain order. Dropping the rest cancels the buckets below the winner.
        let mut at_once = context.config().parallel_lookup.then(|| asks.by_ref().collect::<FuturesOrdered<_>>());

        let mut cors = HeaderMap::new();
        let mut failure = None;
        for (position, config) in buckets.iter().enumerate() {
            let asked = match (asks.next(), &mut at_once) {
                (Some(ask), _) => Some(ask.await),
                (None, Some(answers)) => answers.next().await,
                (None, None) => None,
            };
            let Some(Asked { mut step, answer, slot }) = asked else { break };
            if let (Some(slot), Ok(answer), None) = (slot, &answer, &failure) {
                let (status, chore) = context.bucket(config, tenant).plan_caching(slot, answer);
                self.chores.extend(chore.map(|chore| Chore::caching(config, tenant, chore)));
                step.cache = status;
            }
            self.steps.push(step);
            match answer {
                Ok(Answer::Hit(reply)) => {
                    let source = Source { bucket: config, is_main: position == 0, is_past_failure: failure.is_some() };
                    return Found::Object(reply, source);
                }
                Ok(Answer::Miss(miss)) if !cors.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN) => {
                    cors = miss.into_parts().0.headers;
                }
                Ok(Answer::Miss(_)) => {}
                Err(fault) if fails_over => failure = failure.or(Some(Found::Failure(config, fault))),
                Err(fault) => return Found::Failure(config, fault),
            }
        }
        failure.unwrap_or(Found::Nothing(cors))
    }

    /// Only main is asked: a fallback receives nothing but GET and HEAD.
    pub async fn preflight(&mut self, chain: &Chain<'a>, key: &Key, headers: &HeaderMap) -> Found<'a, B> {
        let Some(main) = chain.buckets().first() else { return Found::Nothing(HeaderMap::new()) };
        let started = self.context.backend.now();
        let verdict = self.context.bucket(main, chain.tenant.as_deref()).preflight(key, headers).await;
        let outcome = verdict.as_ref().err().cloned().map_or(Outcome::Hit, Outcome::Failure);
        self.steps.push(Step::since(started, self.context, main, outcome));
        let source = Source { bucket: main, is_main: true, is_past_failure: false };
        match verdict {
            Ok(verdict) => Found::Object(verdict.map(|()| Payload::Empty), source),
            Err(fault) => Found::Failure(main, fault),
        }
    }
}
