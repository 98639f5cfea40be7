//! The chain: which bucket answers for a key.

use std::time::Duration;

use http::HeaderMap;
use http::header::ACCESS_CONTROL_ALLOW_ORIGIN;

use crate::backend::{Payload, ProxyBackend, Reply};
use crate::bucket::{Answer, Context, Fault, Question};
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
    pub time: Duration,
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

/// One request's way through the buckets, and the record of it.
pub struct Overlay<'a, B> {
    pub context: &'a Context<'a, B>,
    pub steps: Vec<Step<'a>>,
}

impl<'a, B: ProxyBackend> Overlay<'a, B> {
    pub fn new(context: &'a Context<'a, B>) -> Self {
        Self { context, steps: Vec::new() }
    }

    pub async fn read(&mut self, chain: &Chain<'a>, key: &Key, question: Question<'_>) -> Found<'a, B> {
        let fails_over = self.context.config().failover && chain.buckets().len() > 1;
        let mut cors = HeaderMap::new();
        let mut failure = None;
        for (position, config) in chain.buckets().iter().enumerate() {
            let started = self.context.backend.now();
            let bucket = self.context.bucket(config, chain.tenant.as_deref());
            let answer = if fails_over {
                bucket.read_unless_failing(key, question).await
            } else {
                bucket.read(key, question).await
            };
            self.record(config, Outcome::of(&answer), started);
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
        self.record(main, verdict.as_ref().err().cloned().map_or(Outcome::Hit, Outcome::Failure), started);
        let source = Source { bucket: main, is_main: true, is_past_failure: false };
        match verdict {
            Ok(verdict) => Found::Object(verdict.map(|()| Payload::Empty), source),
            Err(fault) => Found::Failure(main, fault),
        }
    }

    fn record(&mut self, bucket: &'a BucketConfig, outcome: Outcome, started: Duration) {
        self.steps.push(Step { bucket, outcome, time: self.context.backend.now().saturating_sub(started) });
    }
}
