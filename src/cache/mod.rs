//! The edge cache around one bucket. It wraps a bucket and not the chain, so an upload to main shows at once.
//!
//! Bytes belong to a bucket, a key and an ETag. A new query, a new `Origin` or an expired entry costs the bucket a
//! conditional request, and not the bytes again.
//!
//! A read goes through three steps:
//!
//! 1. `driver` reads the store and asks the bucket. Its main decisions come from `rules`: `before_fetch` says whether to
//!    serve, wait or fetch, and `after_fetch` says what to do with the bucket's answer.
//! 2. `response` builds the status and the headers from the entry, for the visitor's range and conditions.
//! 3. The result is a `Pending`. Once the chain has chosen this bucket, `Pending::commit` starts the bytes on their way
//!    to the visitor and into the store. An object that arrives whole and has at most 4 MiB is stored *inline*, as the
//!    body of its entry. Any other is stored in `slices`. Both kinds go through `tee`.
//!
//! To add a rule about what may be cached or for how long, start at `rules::policy`. What browsers are told is another
//! matter, and is decided in `api::present`.
//!
//! The *store* is the platform's cache, and an `Entry` is one record in it. `keys` explains the two entries that a
//! request can meet: its *variant* and the key's *primary*.

mod debounce;
mod driver;
mod entry;
mod generation;
mod keys;
mod pending;
mod predictor;
mod response;
mod rules;
mod sample;
mod slices;
mod status;
mod store;
mod tee;

use std::rc::Rc;

pub use debounce::debounce;
use driver::Driver;
pub use generation::{evict, evict_all};
use keys::CacheKeys;
pub use keys::Scope;
pub use pending::{Pending, Storing};
pub use sample::{keep_key, recall_key};
pub use status::{CacheStatus, Uncacheable};

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, ReadOptions, Readable};
use crate::context::costs;
use crate::protocol::key::Key;

/// Reads a key of one bucket through the cache. Without a `scope`, the cache takes no part.
pub async fn read<B: ProxyBackend>(
    source: &impl Readable<B>,
    key: &Key,
    options: &ReadOptions<'_>,
    scope: Option<Scope<'_>>,
) -> Pending<B::Body> {
    let bucket @ Bucket { context, config, .. } = source.bucket();
    let reason = match scope {
        None => Uncacheable::DirectRead,
        Some(_) if !config.is_cached() || !context.backend.has_cache() => Uncacheable::Disabled,
        Some(_) if context.cache_calls_left() < costs::CACHED_READ => Uncacheable::SubrequestLimit,
        Some(scope) => {
            let keys = Rc::new(CacheKeys::new(bucket, key, options.origin, scope).await);
            // Without the box, the futures nest deeper than the compiler allows.
            return Box::pin(Driver::new(source, keys, options).read()).await;
        }
    };
    Pending::uncached(source.read(key, options).await, reason)
}
