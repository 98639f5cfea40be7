//! The edge cache around one bucket. It wraps a bucket and not the chain, so an upload to main shows at once.

mod entry;
mod key;
mod lock;
mod lookup;
mod store;

use std::cell::Cell;
use std::time::Duration;

use key::CacheKey;
pub use key::{Variant, evict};
pub use lock::{Lock, lock};

use crate::backend::ProxyBackend;
use crate::bucket::{Answer, Bucket, ReadOptions, Readable};
use crate::protocol::key::Key;

/// A cache that is slower than this is no help.
const TIMEOUT: Duration = Duration::from_secs(1);

/// One read of a bucket, through the cache.
pub struct Cached<'a, Inner> {
    inner: Inner,
    /// Without one, the cache takes no part.
    variant: Option<Variant<'a>>,
    is_main: bool,
    status: Cell<CacheStatus>,
    /// Where the cache was asked in vain.
    missed: Cell<Option<CacheKey>>,
}

impl<B: ProxyBackend, Inner: Readable<B>> Readable<B> for Cached<'_, Inner> {
    async fn read(&self, key: &Key, options: &ReadOptions<'_>) -> Answer<B::Body> {
        let bucket = self.bucket();
        if let Some(variant) = self.variant.filter(|_| bucket.config.is_cached()) {
            let cache_key = CacheKey::new(bucket, key, options.origin, variant, self.is_main).await;
            if let Some(answer) = lookup::look_up(bucket, &cache_key, options).await {
                self.status.set(CacheStatus::Hit);
                return answer;
            }
            self.missed.set(Some(cache_key));
        }
        self.inner.read(key, options).await
    }

    fn bucket(&self) -> &Bucket<'_, B> {
        self.inner.bucket()
    }
}

impl<'a, Inner> Cached<'a, Inner> {
    pub fn new(inner: Inner, variant: Option<Variant<'a>>, is_main: bool) -> Self {
        Self { inner, variant, is_main, status: Cell::new(CacheStatus::Bypass), missed: Cell::new(None) }
    }

    /// Stores what `read` gave, in the background. It is a step of its own because only the chain knows whether the
    /// answer is wanted: storing that of a bucket which lost a parallel lookup would download it for nothing.
    pub fn store<B: ProxyBackend>(&self, answer: &Answer<B::Body>)
    where
        Inner: Readable<B>,
    {
        if let Some(cache_key) = self.missed.take() {
            self.status.set(store::store(self.inner.bucket(), cache_key, answer));
        }
    }

    pub fn status(&self) -> CacheStatus {
        self.status.get()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CacheStatus {
    Hit,
    Miss,
    /// The answer is not one for the cache.
    Bypass,
}

impl CacheStatus {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Hit => "HIT",
            Self::Miss => "MISS",
            Self::Bypass => "BYPASS",
        }
    }
}
