//! For how long an entry may be served, by the object's headers and the settings.

use std::time::Duration;

use http::header::{CACHE_CONTROL, VARY};

use super::entry::{Entry, Form};
use crate::config::{BucketConfig, Config, Location, YEAR};
use crate::protocol::cache_control::{forbids_sharing, shared_lifetime, stale_time};
use crate::protocol::headers::HeaderMapExt;

/// Seconds. The store drops what is not used much sooner.
pub const RETENTION: u32 = YEAR;

/// All in seconds.
pub struct Policy {
    pub lifetime: u32,
    /// Past the lifetime: while the bucket is being asked, and while it fails.
    pub while_revalidating: u32,
    pub if_error: u32,
    /// The age that the object had on arrival. A lifetime from the settings does not count it.
    pub initial_age: u32,
    can_revalidate: bool,
}

impl Policy {
    /// `None` if the entry is not one to keep.
    pub fn of(entry: &Entry, config: &Config, bucket: &BucketConfig, is_main: bool) -> Option<Self> {
        let own = entry.headers.text(CACHE_CONTROL).unwrap_or_default();
        let replaced = config.cache_control(bucket, is_main);
        let effective = replaced.unwrap_or(own);
        let policy = match entry.form {
            Form::Gone => return None,
            Form::Absent => Self {
                lifetime: bucket.miss_ttl,
                while_revalidating: 0,
                if_error: 0,
                initial_age: 0,
                can_revalidate: false,
            },
            _ if forbids_sharing(own) || forbids_sharing(effective) || bucket.edge_ttl == Some(0) => return None,
            _ if entry.headers.text(VARY).is_some_and(|names| names.contains('*')) => return None,
            _ => Self {
                lifetime: bucket.edge_ttl.unwrap_or_else(|| shared_lifetime(effective).min(YEAR)),
                while_revalidating: stale_time(effective, "stale-while-revalidate"),
                if_error: stale_time(effective, "stale-if-error").max(bucket.stale_ttl),
                initial_age: if bucket.edge_ttl.is_none() && replaced.is_none() { entry.age } else { 0 },
                // A binding's bytes cost no more than the question whether they have changed.
                can_revalidate: entry.etag().is_some() && matches!(bucket.location, Location::Remote(_)),
            },
        };
        (policy.can_revalidate || policy.outlives_its_request()).then_some(policy)
    }

    /// Else it is of use only to ask the bucket whether it is current.
    pub fn outlives_its_request(&self) -> bool {
        self.longest() > 0
    }

    pub fn retention(&self) -> u32 {
        if self.can_revalidate { RETENTION } else { self.longest() }
    }

    pub fn age(&self, entry: &Entry, now: Duration) -> Duration {
        now.saturating_sub(entry.asked) + Duration::from_secs(self.initial_age.into())
    }

    /// Whether the entry is within its lifetime and `grace`.
    pub fn allows(&self, entry: &Entry, grace: u32, now: Duration) -> bool {
        self.age(entry, now) < Duration::from_secs(u64::from(self.lifetime) + u64::from(grace))
    }

    fn longest(&self) -> u32 {
        self.lifetime.saturating_add(self.while_revalidating.max(self.if_error))
    }
}
