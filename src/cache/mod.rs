//! The edge cache around one bucket. It wraps a bucket and not the chain, so an upload to main shows at once.
//!
//! Bytes belong to a bucket, a key and an ETag. A new query, a new `Origin` or an expired entry costs the bucket a
//! conditional request, and not the bytes again. Start at `lookup`.

mod delivery;
mod entry;
mod generation;
mod lock;
mod lookup;
mod place;
mod policy;
mod refresh;
mod relay;
mod sample;
mod serve;
mod slices;
mod status;
mod store;

use std::cell::Cell;
use std::rc::Rc;

use delivery::Delivery;
pub use generation::evict;
pub use lock::lock;
use place::Place;
pub use place::Variant;
pub use sample::{keep_key, recall_key};
use serve::{CachedRead, Served};
pub use status::CacheStatus;

use crate::backend::ProxyBackend;
use crate::bucket::{Answer, Bucket, ReadOptions, Readable};
use crate::protocol::key::Key;

/// Subrequests for a read through the cache, with room for the buckets that are still to be asked.
const COST: usize = 16;

/// One read of a bucket, through the cache.
pub struct Cached<'a, B: ProxyBackend, Inner> {
    inner: Inner,
    /// Without one, the cache takes no part.
    variant: Option<Variant<'a>>,
    status: Cell<CacheStatus>,
    delivery: Cell<Option<Box<Delivery<B::Body>>>>,
}

impl<B: ProxyBackend, Inner: Readable<B>> Readable<B> for Cached<'_, B, Inner> {
    /// A hit may lack its body until `accept`.
    async fn read(&self, key: &Key, options: &ReadOptions<'_>) -> Answer<B::Body> {
        let bucket @ Bucket { context, config, .. } = self.bucket();
        let Some(variant) = self.variant.filter(|_| config.is_cached() && context.cache_calls_left() >= COST) else {
            return self.inner.read(key, options).await;
        };
        let place = Rc::new(Place::new(bucket, key, options.origin, variant).await);
        let Served { answer, status, delivery } =
            Box::pin(CachedRead { context, place, options }.read(&self.inner)).await;
        self.status.set(status);
        self.delivery.set(delivery.map(Box::new));
        answer
    }

    fn bucket(&self) -> &Bucket<'_, B> {
        self.inner.bucket()
    }
}

impl<'a, B: ProxyBackend, Inner: Readable<B>> Cached<'a, B, Inner> {
    pub fn new(inner: Inner, variant: Option<Variant<'a>>) -> Self {
        Self { inner, variant, status: Cell::new(CacheStatus::Bypass), delivery: Cell::new(None) }
    }

    /// The answer of `read` is the one that counts, so its bytes start to flow: to the visitor, and into the store.
    pub fn accept(&self, answer: &mut Answer<B::Body>, may_store: bool) -> CacheStatus {
        match (self.delivery.take(), answer) {
            (Some(delivery), Answer::Hit(object)) => {
                object.body = delivery.start(self.bucket().context, may_store).or(object.body.take());
            }
            (Some(delivery), Answer::Miss(_)) => _ = delivery.start(self.bucket().context, may_store),
            _ => {}
        }
        if self.status.get() == CacheStatus::Miss && !may_store { CacheStatus::Bypass } else { self.status.get() }
    }
}
