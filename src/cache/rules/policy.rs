//! Whether an entry may be cached and for how long, by the object's headers and the bucket's settings.
//!
//! A new rule of this kind goes into `Settings::object_policy`. If it keeps objects out of the cache, give it a reason
//! in `Uncacheable`, and a row in docs/caching.md.

use std::time::Duration;

use http::header::{CACHE_CONTROL, EXPIRES, VARY};

use crate::cache::entry::{Entry, Meta};
use crate::cache::status::Uncacheable;
use crate::config::{BucketConfig, Config, Location, YEAR};
use crate::protocol::cache_control::{forbids_sharing, is_immutable, shared_lifetime, stale_time};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::time::parse_http_date;

/// The seconds after which a write through the Worker shows at every location.
const WRITES_SHOW_WITHIN: u32 = 60;

/// One bucket's settings, as far as the cache needs them. Times are in seconds.
#[derive(Clone, Copy, Default)]
pub struct Settings<'a> {
    /// What `X_CACHE_CONTROL` or `CACHE_FALLBACK` puts in place of each object's own header.
    pub cache_control: Option<&'a str>,
    pub edge_ttl: Option<u32>,
    pub miss_ttl: u32,
    pub stale_ttl: u32,
    /// This is false for an R2 binding. R2 charges nothing for egress, so a revalidation costs the same as a full read.
    pub revalidation_saves_bytes: bool,
    /// Whether the bucket is a main that takes writes through the Worker. Those evict only at their own location.
    pub takes_writes: bool,
}

/// For how long one entry may be served. Times are in seconds.
pub struct Policy {
    /// The entry is *fresh* for this long: it is served without asking the bucket.
    lifetime: u32,
    /// After its lifetime, it may be served for this much longer while a refresh runs in the background.
    while_revalidating: u32,
    /// After its lifetime, it may be served for this much longer while the bucket is failing.
    if_error: u32,
    /// The age that the object already had when it arrived.
    initial_age: u32,
    validated_at: Duration,
    can_revalidate: bool,
}

impl<'a> Settings<'a> {
    pub fn of(config: &'a Config, bucket: &'a BucketConfig, is_main: bool) -> Self {
        Self {
            cache_control: config.cache_control(bucket, is_main),
            edge_ttl: bucket.edge_ttl,
            miss_ttl: bucket.miss_ttl,
            stale_ttl: bucket.stale_ttl,
            revalidation_saves_bytes: matches!(bucket.location, Location::Remote(_)),
            takes_writes: is_main && config.takes_writes(),
        }
    }

    pub fn policy(self, entry: &Entry) -> Result<Policy, Uncacheable> {
        match entry {
            Entry::Object(meta) => self.object_policy(meta),
            Entry::Negative { validated_at, .. } if self.miss_ttl > 0 => Ok(Policy {
                lifetime: self.miss_ttl,
                while_revalidating: 0,
                if_error: 0,
                initial_age: 0,
                validated_at: *validated_at,
                can_revalidate: false,
            }),
            Entry::Negative { .. } | Entry::Tombstone => Err(Uncacheable::NotFound),
        }
    }

    pub fn object_policy(self, meta: &Meta) -> Result<Policy, Uncacheable> {
        let stored = meta.headers.text(CACHE_CONTROL).unwrap_or_default();
        let effective = self.cache_control.unwrap_or(stored);
        if self.edge_ttl == Some(0) {
            return Err(Uncacheable::Disabled);
        }
        if forbids_sharing(stored) || forbids_sharing(effective) {
            return Err(Uncacheable::Private);
        }
        if meta.headers.text(VARY).is_some_and(|names| names.contains('*')) {
            return Err(Uncacheable::VaryAny);
        }
        let own_lifetime =
            || shared_lifetime(effective).or_else(|| self.lifetime_by_expires(meta)).unwrap_or(0).min(YEAR);
        let mut policy = Policy {
            lifetime: self.edge_ttl.unwrap_or_else(own_lifetime),
            while_revalidating: stale_time(effective, "stale-while-revalidate").min(YEAR),
            if_error: stale_time(effective, "stale-if-error").max(self.stale_ttl).min(YEAR),
            // A lifetime from the settings starts when the object arrives, however old it is by then.
            initial_age: if self.sets_lifetime() { 0 } else { meta.age },
            validated_at: meta.validated_at,
            can_revalidate: meta.validator().is_some() && self.revalidation_saves_bytes,
        };
        if self.takes_writes && !self.sets_lifetime() && !is_immutable(stored) {
            policy.revalidate_within(WRITES_SHOW_WITHIN);
        }
        if policy.can_revalidate || policy.allows_reuse() { Ok(policy) } else { Err(Uncacheable::NoLifetime) }
    }

    /// `Expires` is a moment, so the age that the object already had is no part of what is left.
    fn lifetime_by_expires(self, meta: &Meta) -> Option<u32> {
        let expires = parse_http_date(meta.headers.text(EXPIRES).filter(|_| self.cache_control.is_none())?)?;
        let left = expires.checked_sub(meta.validated_at).filter(|_| !meta.validated_at.is_zero())?;
        Some(u32::try_from(left.as_secs()).unwrap_or(YEAR).saturating_add(meta.age))
    }

    /// Whether the settings decide each object's lifetime, in place of its own headers.
    pub fn sets_lifetime(self) -> bool {
        self.edge_ttl.is_some() || self.cache_control.is_some()
    }
}

impl Policy {
    pub fn age(&self, now: Duration) -> Duration {
        now.saturating_sub(self.validated_at) + Duration::from_secs(self.initial_age.into())
    }

    pub fn is_fresh(&self, now: Duration) -> bool {
        self.is_within(0, now)
    }

    pub fn allows_stale_while_revalidating(&self, now: Duration) -> bool {
        self.is_within(self.while_revalidating, now)
    }

    pub fn allows_stale_if_error(&self, now: Duration) -> bool {
        self.is_within(self.if_error, now)
    }

    /// Whether the entry can ever be served without revalidation. If it cannot, every read asks the bucket, and the
    /// entry saves only the bytes.
    pub fn allows_reuse(&self) -> bool {
        self.longest_use() > 0
    }

    /// The seconds for which the store should keep the entry. One that can be revalidated never ceases to be useful.
    pub fn retention(&self, longest: u32) -> u32 {
        if self.can_revalidate { longest } else { self.longest_use() }
    }

    /// Has the entry served for at most this long after a validation. While its bucket is down, it may still be served for
    /// as long as its own headers allow.
    fn revalidate_within(&mut self, seconds: u32) {
        let longest = self.initial_age.saturating_add(seconds);
        self.if_error = self.if_error.saturating_add(self.lifetime.saturating_sub(longest));
        self.lifetime = self.lifetime.min(longest);
        self.while_revalidating = self.while_revalidating.min(longest - self.lifetime);
    }

    fn is_within(&self, grace: u32, now: Duration) -> bool {
        self.age(now) < Duration::from_secs(u64::from(self.lifetime) + u64::from(grace))
    }

    fn longest_use(&self) -> u32 {
        self.lifetime.saturating_add(self.while_revalidating.max(self.if_error))
    }
}
