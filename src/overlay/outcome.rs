//! What comes of reading a chain, and the record of each bucket's part in it.

use std::rc::Rc;
use std::time::Duration;

use http::HeaderMap;

use crate::bucket::{Answer, BucketError, MissReason, Object};
use crate::cache::{CacheStatus, Uncacheable};
use crate::config::BucketConfig;

pub enum Found<Body> {
    Object(Object<Body>, Source),
    /// No bucket has the key, or the key is deleted. The value holds the CORS headers of the first bucket that gave
    /// any.
    Nothing(HeaderMap),
    Failure(BucketError),
}

/// The bucket that an object comes from.
pub struct Source {
    pub bucket: Rc<BucketConfig>,
    pub is_main: bool,
    /// Whether a bucket above this one failed. That bucket may hold a newer object.
    pub is_past_failure: bool,
    /// Whether the body is sent in the cache's slices.
    pub is_sliced: bool,
}

/// One bucket's part in a request, for `Server-Timing` and the log.
pub struct Step {
    pub bucket: Rc<BucketConfig>,
    pub outcome: Outcome,
    pub cache: CacheStatus,
    pub time: Duration,
}

impl Step {
    pub fn new(bucket: &Rc<BucketConfig>, outcome: Outcome, time: Duration) -> Self {
        // A fallback's turn fails too when main cannot say whether the key is deleted.
        let bucket = if let Outcome::Failure(failure) = &outcome { &failure.bucket } else { bucket };
        Self { bucket: Rc::clone(bucket), outcome, cache: CacheStatus::Bypass(Uncacheable::DirectRead), time }
    }
}

/// An `Answer` without its object.
pub enum Outcome {
    Hit,
    Miss(MissReason),
    Deleted,
    Failure(BucketError),
}

impl Outcome {
    pub fn of<Body>(answer: &Answer<Body>) -> Self {
        match answer {
            Answer::Hit(_) => Self::Hit,
            Answer::Miss(miss) => Self::Miss(miss.reason),
            Answer::Deleted => Self::Deleted,
            Answer::Failure(failure) => Self::Failure(failure.clone()),
        }
    }

    pub fn as_str(&self) -> &'static str {
        match self {
            Self::Hit => "hit",
            Self::Miss(_) => "miss",
            Self::Deleted => "deleted",
            Self::Failure(_) => "failure",
        }
    }
}
