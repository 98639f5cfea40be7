//! Putting answers into the edge cache, in the background.

use std::rc::Rc;

use http::HeaderMap;
use http::header::{CACHE_CONTROL, CONTENT_LENGTH, VARY};

use super::key::CacheKey;
use super::lock::{Lock, lock};
use super::{CacheStatus, TIMEOUT, entry};
use crate::backend::ProxyBackend;
use crate::bucket::{Answer, Bucket, MissReason, Object, ReadOptions, ReadStatus};
use crate::config::YEAR;
use crate::context::{BACKGROUND_TIME, SMALL_OBJECT};
use crate::protocol::cache_control::{forbids_sharing, shared_lifetime};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::time::millis;

/// A fill has 30 seconds, so this asks 4 MB a second of the bucket.
const LARGEST_CACHED: u64 = 100 << 20;

/// Seconds for which other isolates leave a fill to the one that began it.
const FILL_LOCK: u32 = 60;

enum Job<Body> {
    Put(HeaderMap, Option<Body>),
    /// Read the whole object anew: the visitor took a part, or it is too large to hold.
    Fill {
        ttl: u32,
    },
}

/// For an answer that the cache did not have.
pub fn store<B: ProxyBackend>(bucket: &Bucket<B>, cache_key: CacheKey, answer: &Answer<B::Body>) -> CacheStatus {
    let context = bucket.context;
    let claim = |bytes| context.claim(&cache_key.name, bytes).is_some();
    let job = match answer {
        Answer::Miss(miss) if bucket.config.miss_ttl > 0 && miss.reason != MissReason::VersionedDelete => {
            let mut entry = entry_for(bucket, &cache_key, bucket.config.miss_ttl, &miss.cors);
            entry.set(entry::MISS, "true");
            claim(0).then_some(Job::Put(entry, None))
        }
        Answer::Hit(object) => match (admit(bucket, &cache_key, object), &object.body) {
            (None, _) => return CacheStatus::Bypass,
            (Some(_), None) => None,
            (Some((ttl, size)), Some(body)) if object.status == ReadStatus::Whole && size <= SMALL_OBJECT => {
                claim(size).then(|| {
                    Job::Put(object_entry(bucket, &cache_key, ttl, object), Some(context.backend.duplicate(body)))
                })
            }
            // It holds no bytes. The claim keeps fills few.
            (Some((ttl, _)), Some(_)) => claim(SMALL_OBJECT).then_some(Job::Fill { ttl }),
        },
        _ => return CacheStatus::Bypass,
    };
    if let Some(job) = job {
        let (config, tenant) = (Rc::clone(bucket.config), bucket.tenant.map(str::to_owned));
        context.in_background(async move |context| match job {
            Job::Put(entry, body) => {
                _ = context.backend.cache_put(&cache_key.name, &entry, body, BACKGROUND_TIME).await;
            }
            Job::Fill { ttl } => fill(&Bucket::new(&context, &config, tenant.as_deref()), &cache_key, ttl).await,
        });
    }
    CacheStatus::Miss
}

async fn fill<B: ProxyBackend>(bucket: &Bucket<'_, B>, cache_key: &CacheKey, ttl: u32) {
    let backend = &*bucket.context.backend;
    // Where the cache keeps nothing, as on workers.dev, each range would cost a whole download.
    if lock(backend, &cache_key.name, FILL_LOCK.min(ttl)).await != Lock::Taken {
        return;
    }
    let whole = &ReadOptions { origin: cache_key.origin.as_deref(), ..ReadOptions::default() };
    if let Ok(Some(object)) = bucket.find(&cache_key.key, whole).await
        && let Some((ttl, _)) = admit(bucket, cache_key, &object)
        && let (mut entry, Some(body)) = (object_entry(bucket, cache_key, ttl, &object), object.body)
    {
        // A cache may keep a stream that was cut, so the bytes get a name that is made known once all are in.
        let body_name = entry::name(&[&cache_key.name, &millis(backend.now()).to_string()]);
        if backend.cache_put(&body_name, &entry, Some(body), BACKGROUND_TIME).await {
            entry.set(entry::BODY_NAME, &body_name);
            entry.remove(CONTENT_LENGTH);
            backend.cache_put(&cache_key.name, &entry, None, TIMEOUT).await;
        }
    }
}

/// The lifetime in seconds and the size of an object that may be cached. Without a size, a cut body could not be told
/// from a whole one.
fn admit<B: ProxyBackend>(bucket: &Bucket<B>, cache_key: &CacheKey, object: &Object<B::Body>) -> Option<(u32, u64)> {
    let size = if object.status == ReadStatus::NotModified { 0 } else { object.size()? };
    let own = object.headers.text(CACHE_CONTROL).unwrap_or_default();
    let effective = bucket.context.config().cache_control(bucket.config, cache_key.is_main).unwrap_or(own);
    let is_shareable = !forbids_sharing(own)
        && !forbids_sharing(effective)
        && !object.headers.text(VARY).is_some_and(|names| names.contains('*'));
    let ttl = bucket.config.edge_ttl.unwrap_or_else(|| shared_lifetime(effective).min(YEAR));
    (is_shareable && ttl > 0 && size <= LARGEST_CACHED).then_some((ttl, size))
}

fn object_entry<B: ProxyBackend>(
    bucket: &Bucket<B>,
    cache_key: &CacheKey,
    ttl: u32,
    object: &Object<B::Body>,
) -> HeaderMap {
    let mut entry = entry_for(bucket, cache_key, ttl, &object.headers);
    if object.is_copy {
        entry.set(entry::COPY, "true");
    }
    entry
}

fn entry_for<B: ProxyBackend>(bucket: &Bucket<B>, cache_key: &CacheKey, ttl: u32, own: &HeaderMap) -> HeaderMap {
    entry::wrap(entry::bare(ttl, bucket.context.backend.now()), own, &bucket.config.name, &cache_key.key)
}
