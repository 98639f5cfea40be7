//! Putting answers into the edge cache, after the visitor has been served.

use http::StatusCode;

use super::{CacheStatus, PATIENCE, Slot, entry};
use crate::backend::{Payload, ProxyBackend, Reply};
use crate::bucket::{Answer, Bucket, Context, Question, SMALL_OBJECT, VersionedDelete, object_size};
use crate::protocol::headers::{CONTENT_LENGTH, Headers};
use crate::protocol::key::Key;
use crate::protocol::response::Response;
use crate::protocol::time::millis;

/// A fill has 30 seconds, so this asks 4 MB a second of the bucket.
const LARGEST_CACHED: u64 = 100 << 20;

/// Seconds for which other isolates leave a fill to the one that began it.
const FILL_LOCK: u32 = 60;

pub struct CacheChore<Body> {
    slot: Slot,
    work: Work<Body>,
}

#[derive(PartialEq, Eq)]
pub enum Lock {
    Taken,
    Busy,
    NoCache,
}

enum Work<Body> {
    Put(Headers, Option<Body>),
    /// Read the whole object anew: the visitor took a part, or it is too large to hold.
    Fill {
        ttl: u32,
    },
}

impl<B: ProxyBackend> Bucket<'_, B> {
    /// What is to be done with an answer that the cache did not have.
    pub fn plan_caching(&self, slot: Slot, answer: &Answer<B>) -> (CacheStatus, Option<CacheChore<B::Body>>) {
        let claim = |bytes| self.context.deployment.claims.take(&slot.name, bytes, self.backend().now());
        let work = match answer {
            Answer::Miss(miss) if self.config.miss_ttl > 0 && miss.notes.get::<VersionedDelete>().is_none() => claim(0)
                .then(|| {
                    let mut entry = self.entry(&slot, self.config.miss_ttl, miss);
                    entry::mark_as_miss(&mut entry);
                    Work::Put(entry, None)
                }),
            Answer::Hit(reply) => match (self.admit(&slot, reply), &reply.body) {
                (None, _) => return (CacheStatus::Bypass, None),
                (Some((ttl, size)), Payload::Stream(body))
                    if reply.status == StatusCode::OK && size <= SMALL_OBJECT =>
                {
                    claim(size).then(|| Work::Put(self.entry(&slot, ttl, reply), Some(self.backend().duplicate(body))))
                }
                // It holds no bytes. The claim keeps fills few.
                (Some((ttl, _)), Payload::Stream(_)) => claim(SMALL_OBJECT).then_some(Work::Fill { ttl }),
                _ => None,
            },
            Answer::Miss(_) => return (CacheStatus::Bypass, None),
        };
        (CacheStatus::Miss, work.map(|work| CacheChore { slot, work }))
    }

    pub async fn do_caching(&self, CacheChore { slot, work }: CacheChore<B::Body>) {
        match work {
            Work::Put(entry, body) => _ = self.backend().cache_put(&slot.name, &entry, body).await,
            Work::Fill { ttl } => self.fill(&slot, ttl).await,
        }
        self.context.deployment.claims.release(&slot.name);
    }

    /// Makes this location forget a key that has been written, under every query and origin.
    pub async fn evict(&self, key: &Key) {
        if self.config.is_cached() && self.context.config().writing.evicts(self.config) {
            self.start_generation(key, "write").await;
        }
    }

    async fn fill(&self, slot: &Slot, ttl: u32) {
        let backend = self.backend();
        // Where the cache keeps nothing, as on workers.dev, each range would cost a whole download.
        if self.context.lock(&slot.name, FILL_LOCK.min(ttl)).await != Lock::Taken {
            return;
        }
        let whole = &Question { origin: slot.origin.as_deref(), ..Question::default() };
        if let Ok(Answer::Hit(reply)) = self.read(&slot.key, whole).await
            && let Some((ttl, _)) = self.admit(slot, &reply)
            && let (mut entry, Payload::Stream(body)) = (self.entry(slot, ttl, &reply), reply.body)
        {
            // A cache may keep a stream that was cut, so the bytes get a name that is made known once all are in.
            let body_name = entry::name(&[&slot.name, &millis(backend.now()).to_string()]);

            if backend.cache_put(&body_name, &entry, Some(body)).await {
                entry::point_to_body(&mut entry, &body_name);
                backend.cache_put(&slot.name, &entry, None).await;
            }
        }
    }

    /// The lifetime and size of an object that may be cached. Without a size, a cut body could not be told from a
    /// whole one.
    fn admit(&self, slot: &Slot, reply: &Reply<B>) -> Option<(u32, u64)> {
        let size = if reply.status == StatusCode::NOT_MODIFIED { 0 } else { object_size(reply)? };
        Some((self.lifetime(slot, &reply.headers), size)).filter(|(ttl, size)| *ttl > 0 && *size <= LARGEST_CACHED)
    }

    fn entry<Body>(&self, slot: &Slot, ttl: u32, own: &Response<Body>) -> Headers {
        let mut entry = entry::wrap(entry::bare(ttl, self.backend().now()), own, &self.config.name, slot.key.as_str());
        entry.set(CONTENT_LENGTH, &own.headers.content_length().unwrap_or(0).to_string());
        entry
    }
}

impl<B: ProxyBackend> Context<'_, B> {
    /// Asks this location's other isolates to leave some work alone for a time. It is a hint, and saves only effort.
    pub async fn lock(&self, work: &str, seconds: u32) -> Lock {
        let (backend, name) = (self.backend, entry::name(&[work, "lock"]));
        let is_locked = async || backend.cache_match(&name, None, PATIENCE).await.is_some();
        if is_locked().await {
            return Lock::Busy;
        }
        backend.cache_put(&name, &entry::bare(seconds, backend.now()), None).await;
        if is_locked().await { Lock::Taken } else { Lock::NoCache }
    }
}
