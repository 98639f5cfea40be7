//! How a write evicts a key.
//!
//! One key has many entries and slices, and the store cannot delete them all. So their names include a *generation* of
//! the key, and a write starts a new one. Even a read that began before it then fills only the old one.

use super::store;
use crate::backend::ProxyBackend;
use crate::bucket::Bucket;
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::key::Key;

const GENERATION: &str = "x-entry-generation";

/// Each host has entries of its own, and each eviction is a subrequest.
const MOST_OTHER_HOSTS: usize = 2;
const MOST_HOSTS_KNOWN: usize = 64;

/// Makes this location forget a key of main: under the host that wrote it, and those under which it was lately read.
pub async fn evict<B: ProxyBackend>(bucket: &Bucket<'_, B>, host: &str, key: &Key) {
    if !bucket.config.is_cached() || !bucket.context.config().writing.evicts(bucket.config) {
        return;
    }
    let place = bucket.place_of("");
    let known = bucket.context.isolate.cached_hosts.borrow().clone();
    let others = known.iter().filter(|(other, name)| *other == place && name != host).map(|(_, name)| name.as_str());
    for host in others.take(MOST_OTHER_HOSTS).chain(Some(host).filter(|host| !host.is_empty())) {
        start(bucket, host, key).await;
    }
}

/// Returns the key's generation. If the store has none, a new one starts, because it may have lost the record of a write.
pub async fn current<B: ProxyBackend>(bucket: &Bucket<'_, B>, host: &str, key: &Key) -> String {
    note_host(bucket, host);
    let url = &url(bucket, host, key);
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
    start(bucket, host, key).await
}

async fn start<B: ProxyBackend>(bucket: &Bucket<'_, B>, host: &str, key: &Key) -> String {
    let generation = bucket.context.backend.random().to_string();
    store::keep(
        bucket.context,
        &url(bucket, host, key),
        header_map([(GENERATION, &*generation)]),
        None,
        store::LONGEST_RETENTION,
    )
    .await;
    generation
}

fn note_host<B: ProxyBackend>(bucket: &Bucket<'_, B>, host: &str) {
    let seen = (bucket.place_of(""), host.to_owned());
    let mut known = bucket.context.isolate.cached_hosts.borrow_mut();
    known.retain(|other| *other != seen);
    known.truncate(MOST_HOSTS_KNOWN);
    known.push_front(seen);
}

fn url<B: ProxyBackend>(bucket: &Bucket<B>, host: &str, key: &Key) -> String {
    store::url(host, &[&bucket.place_of(key.as_str())])
}
