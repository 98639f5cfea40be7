//! The edge cache around one bucket. It wraps a bucket and not the chain, so an upload to main shows at once.

mod entry;
mod store;

use std::time::Duration;

use entry::Entry;
pub use store::{CacheChore, Lock};

use super::{Answer, Bucket, Question, conform};
use crate::backend::{Payload, ProxyBackend};
use crate::config::{Location, YEAR};
use crate::protocol::cache_control::{forbids_sharing, shared_lifetime};
use crate::protocol::headers::{AGE, CACHE_CONTROL, Headers, VARY};
use crate::protocol::key::{Key, canonical_query};
use crate::protocol::range::{ByteRange, Selection};
use crate::protocol::request::Target;
use crate::protocol::response::Response;
use crate::protocol::time::millis;

/// A cache that is slower than this is no help.
const PATIENCE: Duration = Duration::from_secs(1);

/// What else of a request tells entries apart.
#[derive(Clone, Copy)]
pub struct Variant<'a> {
    pub host: &'a str,
    /// For its query, less a signature's parameters.
    pub target: &'a Target<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CacheStatus {
    Hit,
    Miss,
    Bypass,
}

impl CacheStatus {
    pub fn word(self) -> &'static str {
        match self {
            Self::Hit => "HIT",
            Self::Miss => "MISS",
            Self::Bypass => "BYPASS",
        }
    }
}

/// The place in the cache for one bucket's answer to one request.
pub struct Slot {
    name: String,
    key: Key,
    origin: Option<String>,
    is_main: bool,
}

impl<B: ProxyBackend> Bucket<'_, B> {
    pub async fn slot(&self, key: &Key, origin: Option<&str>, variant: Variant<'_>, is_main: bool) -> Slot {
        let config = self.config;
        // A write starts a new generation of its key. Even a read that began before it then fills only the old one.
        let is_written = is_main && self.context.config().writing.evicts(config);
        let generation = if is_written { self.generation(key).await } else { String::new() };
        // A zone's Workers share one cache. Another may lack this key, or bind another bucket under this name.
        let reader = match &config.location {
            Location::Remote(remote) => remote.credentials.as_ref().map_or("", |credentials| &credentials.id),
            Location::R2(_) => variant.host,
        };
        // With the lifetimes in the name, a change to them takes effect at once.
        let lifetimes = format!("{} {}", config.edge_ttl.map_or(-1, i64::from), config.miss_ttl);
        let name = entry::name(&[
            &config.name,
            &self.for_tenant(config.address()),
            reader,
            &self.stored_key(key.as_str()),
            &canonical_query(variant.target.parameters().filter(|(name, _)| !name.starts_with("X-Amz-"))),
            origin.unwrap_or_default(),
            &lifetimes,
            &generation,
            self.context.config().cache_control(config, is_main).unwrap_or_default(),
        ]);
        Slot { name, key: key.clone(), origin: origin.map(str::to_owned), is_main }
    }

    /// Where the cache shows none, one starts now: it may have lost the record of a write.
    async fn generation(&self, key: &Key) -> String {
        match self.backend().cache_match(&self.generation_name(key), None, PATIENCE).await {
            Some(found) => entry::generation(&found.headers).to_owned(),
            None => self.start_generation(key, "read").await,
        }
    }

    /// `cause` tells a write from a read in the same millisecond.
    async fn start_generation(&self, key: &Key, cause: &str) -> String {
        let now = self.backend().now();
        let (generation, mut entry) = (format!("{cause} {}", millis(now)), entry::bare(YEAR, now));
        entry::set_generation(&mut entry, &generation);
        self.context.spend().cache_put(&self.generation_name(key), &entry, None).await;
        generation
    }

    fn generation_name(&self, key: &Key) -> String {
        entry::name(&[&self.for_tenant(self.config.address()), &self.stored_key(key.as_str())])
    }

    pub async fn recall(&self, slot: &Slot, question: &Question<'_>) -> Option<Answer<B>> {
        let (entry, found) = self.look_up(&slot.name, None).await?;
        let Entry::Object { stored_at, body_name } = entry else { return Some(Answer::Miss(found.map(drop))) };
        let range = question.range.filter(|_| question.conditions.allows_range(&found.headers));
        // Spelt out, because caches differ on suffixes and on ranges that overshoot.
        let part = match range.zip(found.headers.content_length()).map(|(range, size)| range.select(size)) {
            Some(Selection::Part { first, last }) => Some(ByteRange::Closed { first, last }),
            _ => None,
        };
        let mut reply = conform::conform(question, found.map(Payload::Stream)).ok()?;
        if matches!(&reply.body, Payload::Stream(_)) && (part.is_some() || body_name.is_some()) {
            let (entry, found) = self.look_up(body_name.as_ref().unwrap_or(&slot.name), part).await?;
            if entry != (Entry::Object { stored_at, body_name: None }) {
                return None;
            }
            reply = conform::conform(question, found.map(Payload::Stream)).ok()?;
        }
        // An operator's own lifetime may be longer than `max-age`, and browsers would then take every hit for stale.
        if self.config.edge_ttl.is_none() && !reply.status.is_client_error() {
            reply.headers.set(AGE, &self.backend().now().saturating_sub(stored_at).as_secs().to_string());
        }
        Some(Answer::Hit(reply))
    }

    async fn look_up(&self, name: &str, range: Option<ByteRange>) -> Option<(Entry, Response<B::Body>)> {
        let mut found = self.backend().cache_match(name, range, PATIENCE).await?;
        Some((entry::open(&mut found)?, found))
    }

    /// Seconds for which an object with these headers may be cached.
    fn lifetime(&self, slot: &Slot, object: &Headers) -> u32 {
        let own = object.get(CACHE_CONTROL).unwrap_or_default();
        let effective = self.context.config().cache_control(self.config, slot.is_main).unwrap_or(own);
        if forbids_sharing(own)
            || forbids_sharing(effective)
            || object.get(VARY).is_some_and(|names| names.contains('*'))
        {
            return 0;
        }
        self.config.edge_ttl.unwrap_or_else(|| shared_lifetime(effective).min(YEAR))
    }
}
