//! The chain: which bucket answers for a key.

use std::time::Duration;

use http::HeaderMap;

use crate::backend::{ProxyBackend, Reply};
use crate::bucket::{Answer, Bucket, Fault, Question, Shared};
use crate::config::BucketConfig;
use crate::protocol::key::Key;

/// What came of asking a chain.
pub enum Found<'a, B: ProxyBackend> {
    Object {
        reply: Reply<B>,
        bucket: &'a BucketConfig,
        is_main: bool,
    },
    /// With the CORS headers of the first bucket that gave any.
    Nothing(HeaderMap),
    Failure(&'a BucketConfig, Fault),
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
    backend: &'a B,
    shared: &'a Shared,
    pub steps: Vec<Step<'a>>,
}

impl<'a, B: ProxyBackend> Overlay<'a, B> {
    pub fn new(backend: &'a B, shared: &'a Shared) -> Self {
        Self { backend, shared, steps: Vec::new() }
    }

    pub async fn read(&mut self, chain: &'a [BucketConfig], key: &Key, question: Question<'_>) -> Found<'a, B> {
        let mut cors = HeaderMap::new();
        for (position, config) in chain.iter().enumerate() {
            let started = self.backend.now();
            let answer = self.bucket(config).read(key, question).await;
            let outcome = match &answer {
                Ok(Answer::Hit(_)) => Outcome::Hit,
                Ok(Answer::Miss(_)) => Outcome::Miss,
                Err(fault) => Outcome::Failure(fault.clone()),
            };
            self.record(config, outcome, started);
            match answer {
                Ok(Answer::Hit(reply)) => return Found::Object { reply, bucket: config, is_main: position == 0 },
                Ok(Answer::Miss(headers)) if !cors.contains_key("access-control-allow-origin") => cors = headers,
                Ok(Answer::Miss(_)) => {}
                Err(fault) => return Found::Failure(config, fault),
            }
        }
        Found::Nothing(cors)
    }

    /// Only main is asked: a fallback receives nothing but GET and HEAD.
    pub async fn preflight(&mut self, chain: &'a [BucketConfig], key: &Key, headers: &HeaderMap) -> Found<'a, B> {
        let Some(main) = chain.first() else { return Found::Nothing(HeaderMap::new()) };
        let started = self.backend.now();
        match self.bucket(main).preflight(key, headers).await {
            Ok(verdict) => {
                self.record(main, Outcome::Hit, started);
                Found::Object { reply: verdict.map(|()| crate::backend::Payload::Empty), bucket: main, is_main: true }
            }
            Err(fault) => {
                self.record(main, Outcome::Failure(fault.clone()), started);
                Found::Failure(main, fault)
            }
        }
    }

    fn bucket(&self, config: &'a BucketConfig) -> Bucket<'a, B> {
        Bucket { config, shared: self.shared, backend: self.backend }
    }

    fn record(&mut self, bucket: &'a BucketConfig, outcome: Outcome, started: Duration) {
        self.steps.push(Step { bucket, outcome, time: self.backend.now().saturating_sub(started) });
    }
}
