//! The chain: which bucket answers for a key.

mod chores;
mod copy;
mod deletes;
mod list;
mod outcome;

pub use chores::Chore;
pub use copy::{Copied, Copier, Known, Parts, Setback};
use deletes::MarkerLookup;
pub use deletes::delete;
use futures_util::StreamExt;
use futures_util::stream::FuturesOrdered;
pub use list::{Listed, Listing};
pub use outcome::{Absence, Failure, Found, Outcome, Source, Step};

use crate::backend::{Payload, ProxyBackend, Reply};
use crate::bucket::{Answer, Bucket, CacheStatus, Context, Fault, Question, Slot, Variant, VersionedDelete, is_copy};
use crate::config::{BucketConfig, Chain};
use crate::protocol::headers::{ACCESS_CONTROL_ALLOW_ORIGIN, Headers};
use crate::protocol::key::Key;
use crate::rarely::rarely;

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
        question: &Question<'_>,
        variant: Option<Variant<'_>>,
    ) -> Found<'a, B> {
        let (context, buckets, tenant) = (self.context, chain.buckets, chain.tenant.as_deref());
        let fails_over = context.config().failover && buckets.len() > 1;
        let respects_deletes = context.config().writing.respect_deletes;
        let ask_at = |position, config: &'a BucketConfig| {
            let variant = variant.filter(|_| config.is_cached());
            ask(context.bucket(config, tenant), config, key, question, variant, position == 0, fails_over)
        };
        // Answers come in chain order. Dropping the rest cancels the buckets below the winner.
        let mut at_once: Option<FuturesOrdered<_>> = context
            .config()
            .parallel_lookup
            .then(|| buckets.iter().enumerate().map(|(position, config)| rarely(ask_at(position, config))).collect());

        let mut marker = respects_deletes.then(|| MarkerLookup::new(context, chain, key));
        let mut cors = Headers::new();
        let mut failure = None;
        for (position, config) in buckets.iter().enumerate() {
            let asked = match (&mut at_once, &mut marker) {
                (Some(answers), Some(marker)) if buckets.len() > 1 => marker.beside(answers.next()).await,
                (Some(answers), _) => answers.next().await,
                (None, Some(marker)) if position == 1 => Some(marker.beside(rarely(ask_at(position, config))).await),
                (None, _) => Some(ask_at(position, config).await),
            };
            let Some(Asked { mut step, answer, slot }) = asked else { break };
            let is_deleted = match (&mut marker, &answer, position) {
                (Some(marker), _, 1) => marker.is_marked().await,
                // A copy stands for the object below it, so a delete that raced it hides it too.
                (Some(marker), Ok(Answer::Hit(reply)), 0) if is_copy(reply) => marker.is_marked().await,
                (Some(_), Ok(Answer::Miss(miss)), 0) => Ok(miss.notes.get::<VersionedDelete>().is_some()),
                _ => Ok(false),
            };
            if let (Some(slot), Ok(answer), None, Ok(false)) = (slot, &answer, &failure, &is_deleted) {
                let (status, chore) = context.bucket(config, tenant).plan_caching(slot, answer);
                self.chores.extend(chore.map(|chore| Chore::caching(config, tenant, chore)));
                step.cache = status;
            }
            if is_deleted == Ok(true) {
                step.outcome = Outcome::Deleted;
            }
            self.steps.push(step);
            match (answer, is_deleted) {
                (_, Ok(true)) => return Found::Nothing(cors),
                (_, Err(fault)) => return Found::Failure(buckets.first().unwrap_or(config), fault),
                (Ok(Answer::Hit(reply)), _) => {
                    let source = Source { bucket: config, is_main: position == 0, is_past_failure: failure.is_some() };
                    return Found::Object(reply, source);
                }
                (Ok(Answer::Miss(miss)), _) if !cors.contains(ACCESS_CONTROL_ALLOW_ORIGIN) => {
                    cors = miss.headers;
                }
                (Ok(Answer::Miss(_)), _) => {}
                (Err(fault), _) if fails_over => failure = failure.or(Some(Found::Failure(config, fault))),
                (Err(fault), _) => return Found::Failure(config, fault),
            }
        }
        failure.unwrap_or(Found::Nothing(cors))
    }

    /// As `read`, for a decision that a write rests on: no cache, and no answer past a failure.
    pub async fn read_for_certain(
        context: &'a Context<'a, B>,
        chain: &Chain<'a>,
        key: &Key,
        question: &Question<'_>,
    ) -> Result<Option<(Reply<B>, Source<'a>)>, Failure<'a>> {
        Ok(Self::read_or_explain(context, chain, key, question).await?.ok())
    }

    /// As `read_for_certain`, for a key that a listing has shown.
    pub async fn read_or_explain(
        context: &'a Context<'a, B>,
        chain: &Chain<'a>,
        key: &Key,
        question: &Question<'_>,
    ) -> Result<Result<(Reply<B>, Source<'a>), Absence<'a>>, Failure<'a>> {
        let mut overlay = Self::new(context);
        let found = rarely(overlay.read(chain, key, question, None)).await;
        let mut absence = Absence::Plain;
        for Step { bucket, outcome, .. } in overlay.steps {
            match outcome {
                Outcome::Failure(fault) => return Err((bucket, fault)),
                Outcome::Deleted => absence = Absence::Deleted,
                Outcome::Denied if chain.route.buckets.first().is_some_and(|main| main.name != bucket.name) => {
                    absence = Absence::Denied(bucket);
                }
                _ => {}
            }
        }
        match found {
            Found::Object(reply, source) => Ok(Ok((reply, source))),
            Found::Nothing(_) => Ok(Err(absence)),
            Found::Failure(bucket, fault) => Err((bucket, fault)),
        }
    }

    /// Only main is asked: a fallback receives nothing but GET and HEAD.
    pub async fn preflight(&mut self, chain: &Chain<'a>, key: &Key, headers: &Headers) -> Found<'a, B> {
        let Some(main) = chain.buckets.first() else { return Found::Nothing(Headers::new()) };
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

async fn ask<'a, B: ProxyBackend>(
    bucket: Bucket<'_, B>,
    config: &'a BucketConfig,
    key: &Key,
    question: &Question<'_>,
    variant: Option<Variant<'_>>,
    is_main: bool,
    fails_over: bool,
) -> Asked<'a, B> {
    let started = bucket.context.backend.now();
    let (slot, recalled) = match variant {
        Some(variant) => {
            rarely(async {
                let slot = bucket.slot(key, question.origin, variant, is_main).await;
                let recalled = bucket.recall(&slot, question).await;
                (recalled.is_none().then_some(slot), recalled)
            })
            .await
        }
        None => (None, None),
    };
    let (answer, cache) = match recalled {
        Some(answer) => (Ok(answer), CacheStatus::Hit),
        None if fails_over => (rarely(bucket.read_unless_failing(key, question)).await, CacheStatus::Bypass),
        None => (bucket.read(key, question).await, CacheStatus::Bypass),
    };
    Asked { step: Step { cache, ..Step::since(started, bucket.context, config, Outcome::of(&answer)) }, answer, slot }
}
