//! The name under which an answer is cached, and how a write evicts it.
//!
//! One key has an entry for each query and origin, and the cache cannot delete them all. So their names include a
//! *generation* of the key, and a write starts a new one. Even a read that began before it then fills only the old one.

use super::{TIMEOUT, entry};
use crate::backend::ProxyBackend;
use crate::bucket::Bucket;
use crate::config::{Location, YEAR};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::{Key, canonical_query};
use crate::protocol::time::millis;
use crate::protocol::url::Target;

const GENERATION: &str = "x-entry-generation";

/// What else of a request tells entries apart.
#[derive(Clone, Copy)]
pub struct Variant<'a> {
    pub host: &'a str,
    /// For its query, less a signature's parameters.
    pub target: &'a Target<'a>,
}

/// The place in the cache for one bucket's answer to one request.
pub struct CacheKey {
    pub name: String,
    pub key: Key,
    pub origin: Option<String>,
    pub is_main: bool,
}

impl CacheKey {
    pub async fn new<B: ProxyBackend>(
        bucket: &Bucket<'_, B>,
        key: &Key,
        origin: Option<&str>,
        variant: Variant<'_>,
        is_main: bool,
    ) -> Self {
        let (settings, config) = (bucket.context.config(), bucket.config);
        let is_written = is_main && settings.writing.evicts(config);
        let generation = if is_written { generation(bucket, key).await } else { String::new() };
        // A zone's Workers share one cache. Another may lack this key, or bind another bucket under this name.
        let reader = match &config.location {
            Location::Remote(remote) => remote.credentials.as_ref().map_or("", |credentials| &credentials.id),
            Location::R2(_) => variant.host,
        };
        // With the lifetimes in the name, a change to them takes effect at once.
        let lifetimes = format!("{} {}", config.edge_ttl.map_or(-1, i64::from), config.miss_ttl);
        let name = entry::name(&[
            &config.name,
            &bucket.address(),
            reader,
            &bucket.stored_key(key.as_str()),
            &canonical_query(variant.target.parameters().filter(|(name, _)| !name.starts_with("X-Amz-"))),
            origin.unwrap_or_default(),
            &lifetimes,
            &generation,
            // A miss that was harmless while a fallback stood behind main must not outlive the cut-over.
            &bucket.context.isolate.mark,
            settings.cache_control(config, is_main).unwrap_or_default(),
        ]);
        Self { name, key: key.clone(), origin: origin.map(str::to_owned), is_main }
    }
}

/// Makes this location forget a key that has been written, under every query and origin.
pub async fn evict<B: ProxyBackend>(main: &Bucket<'_, B>, key: &Key) {
    if main.config.is_cached() && main.context.config().writing.evicts(main.config) {
        start_generation(main, key, "write").await;
    }
}

/// Where the cache shows none, one starts now: it may have lost the record of a write.
async fn generation<B: ProxyBackend>(bucket: &Bucket<'_, B>, key: &Key) -> String {
    match bucket.context.backend.cache_match(&generation_name(bucket, key), None, TIMEOUT).await {
        Some(found) => found.headers().text(GENERATION).unwrap_or_default().to_owned(),
        None => start_generation(bucket, key, "read").await,
    }
}

/// `cause` tells a write from a read in the same millisecond.
async fn start_generation<B: ProxyBackend>(bucket: &Bucket<'_, B>, key: &Key, cause: &str) -> String {
    let now = bucket.context.backend.now();
    let (generation, mut entry) = (format!("{cause} {}", millis(now)), entry::bare(YEAR, now));
    entry.set(GENERATION, &generation);
    bucket.context.subrequest().cache_put(&generation_name(bucket, key), &entry, None, TIMEOUT).await;
    generation
}

fn generation_name<B: ProxyBackend>(bucket: &Bucket<B>, key: &Key) -> String {
    entry::name(&[&bucket.address(), &bucket.stored_key(key.as_str())])
}
