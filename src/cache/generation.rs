//! How a write evicts, at its own location and under its own host. Everywhere else, the entries expire by `rules::policy`.
//!
//! One key has many entries and slices, and the store cannot delete them all. So their names include a *generation* of
//! the key, and a write starts a new one. Even a read that began before it then fills only the old one.
//!
//! That costs a subrequest for each key, which a large delete cannot afford. So the whole bucket has a generation too.
//! Each entry records it, and counts as expired once it has changed. The bytes stay, and are revalidated.

use futures_util::future::{join, join_all};

use super::store;
use crate::backend::ProxyBackend;
use crate::bucket::Bucket;
use crate::context::costs;
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::key::Key;

const GENERATION: &str = "x-entry-generation";

/// This many keys are always evicted one by one. Up to `MOST_EVICTED_SINGLY` are too, if subrequests are plentiful.
const ALWAYS_EVICTED_SINGLY: usize = 2;
const MOST_EVICTED_SINGLY: usize = 100;

/// Both are empty for a bucket that the Worker never writes.
#[derive(Default)]
pub struct Generations {
    pub key: String,
    pub bucket: String,
}

pub async fn evict<B: ProxyBackend>(bucket: &Bucket<'_, B>, host: &str, key: &Key) {
    evict_all(bucket, host, std::slice::from_ref(key)).await;
}

/// Takes two subrequests, or more if that leaves the caller two for each key and a reserve.
pub async fn evict_all<B: ProxyBackend>(bucket: &Bucket<'_, B>, host: &str, keys: &[Key]) {
    // A migration's copy has no host.
    if host.is_empty() || !bucket.config.is_cached() || !bucket.context.config().writing.evicts(bucket.config) {
        return;
    }
    let can_afford = bucket.context.cache_calls_left() >= 3 * keys.len() + costs::CACHED_READ;
    if keys.len() > if can_afford { MOST_EVICTED_SINGLY } else { ALWAYS_EVICTED_SINGLY } {
        start(bucket, &url(bucket, host, "")).await;
    } else {
        join_all(keys.iter().map(async |key| start(bucket, &url(bucket, host, key.as_str())).await)).await;
    }
}

pub async fn current<B: ProxyBackend>(bucket: &Bucket<'_, B>, host: &str, key: &Key) -> Generations {
    let [of_key, of_bucket] = &[key.as_str(), ""].map(|name| url(bucket, host, name));
    let (key, bucket) = join(recall_or_start(bucket, of_key), recall_or_start(bucket, of_bucket)).await;
    Generations { key, bucket }
}

/// If the store has no generation, a new one starts, because the store may have lost the record of a write.
async fn recall_or_start<B: ProxyBackend>(bucket: &Bucket<'_, B>, url: &str) -> String {
    let recall = async || Some(store::recall(bucket.context, url).await?.text(GENERATION)?.to_owned());
    let was_starting = bucket.context.join_waiters(url);
    if let Some(generation) = recall().await {
        return generation;
    }
    // Visitors who come together must get the same one, or none of them would find another's entry.
    if was_starting || bucket.context.join_waiters(url) {
        bucket.context.wait_for_lock(url, bucket.context.backend.now() + store::MATCH_TIMEOUT).await;
        if let Some(generation) = recall().await {
            return generation;
        }
    }
    let _starting = bucket.context.try_lock(url);
    start(bucket, url).await
}

async fn start<B: ProxyBackend>(bucket: &Bucket<'_, B>, url: &str) -> String {
    let generation = bucket.context.backend.random().to_string();
    store::keep(bucket.context, url, header_map([(GENERATION, &*generation)]), None, store::LONGEST_RETENTION).await;
    generation
}

/// The empty key stands for the whole bucket.
fn url<B: ProxyBackend>(bucket: &Bucket<B>, host: &str, key: &str) -> String {
    store::url(host, &[&bucket.place_of(""), key])
}
