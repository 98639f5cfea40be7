//! What comes of asking a chain, and the record of each bucket's part in it.

use std::time::Duration;

use http::StatusCode;

use crate::backend::{ProxyBackend, Reply};
use crate::bucket::{Answer, CacheStatus, Context, Fault};
use crate::config::BucketConfig;
use crate::protocol::headers::Headers;

pub type Failure<'a> = (&'a BucketConfig, Fault);

/// What came of asking a chain.
pub enum Found<'a, B: ProxyBackend> {
    Object(Reply<B>, Source<'a>),
    /// With the CORS headers of the first bucket that gave any.
    Nothing(Headers),
    Failure(&'a BucketConfig, Fault),
}

/// Why a chain shows nothing for a key.
pub enum Absence<'a> {
    Deleted,
    /// This fallback answered 403.
    Denied(&'a BucketConfig),
    Plain,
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
    /// A miss by 403, which S3 also gives for an object that may not be read.
    Denied,
    /// A delete marker in main hides whatever this bucket has.
    Deleted,
    Failure(Fault),
}

impl Outcome {
    pub fn of<B: ProxyBackend>(answer: &Result<Answer<B>, Fault>) -> Self {
        match answer {
            Ok(Answer::Hit(_)) => Self::Hit,
            Ok(Answer::Miss(miss)) if miss.status == StatusCode::FORBIDDEN => Self::Denied,
            Ok(Answer::Miss(_)) => Self::Miss,
            Err(fault) => Self::Failure(fault.clone()),
        }
    }

    pub fn word(&self) -> &'static str {
        match self {
            Self::Hit => "hit",
            Self::Miss | Self::Denied => "miss",
            Self::Deleted => "deleted",
            Self::Failure(_) => "failure",
        }
    }
}
