//! A world of in-memory buckets, with faults on demand and a clock that only waiting moves.
//!
//! Every call yields once before it takes effect and once after, so that a scheduler can come between any two.

mod backend;
mod bucket;
mod cache;
mod site;
mod storage;
mod streams;
mod task;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::Poll;
use std::time::Duration;

pub use bucket::{FakeBucket, Injected, Object, Order, Start, etag_of};
use futures_util::future::LocalBoxFuture;
use http::HeaderMap;
pub use site::{Site, request};
pub use storage::Storage;
pub use streams::Body;
pub use task::Task;

use crate::api::App;
use crate::backend::{ProxyBackend, R2Error};
use crate::protocol::headers::HeaderMapExt;

/// The bucket `x` is at `https://x.test/root`, and also at `https://alias-x.test/root`.
#[derive(Default)]
pub struct Fake {
    buckets: RefCell<BTreeMap<String, FakeBucket>>,
    durable_object: RefCell<Option<Rc<App>>>,
    pub state: RefCell<Option<String>>,
    pub cache: cache::FakeCache,
    pub rows: RefCell<BTreeMap<(String, String), String>>,
    /// How many of the next sends the queue refuses.
    pub refused_sends: Cell<u32>,
    draws: Cell<u64>,
    pub alarm: Cell<Option<Duration>>,
    /// The number of rows written, as Cloudflare meters them. Deletes and alarms count too.
    pub rows_written: Cell<u64>,
    pub journal_alarm: Cell<Option<Duration>>,
    pub is_journal_down: Cell<bool>,
    /// Each message, and the time from which it may be delivered.
    pub queue: RefCell<Vec<(Duration, String)>>,
    pub elapsed: Cell<Duration>,
    pub subrequests: Cell<usize>,
    pub r2_error: Cell<Option<R2Error>>,
    pub background: RefCell<Vec<LocalBoxFuture<'static, ()>>>,
    pub logs: RefCell<Vec<String>>,
}

pub async fn pause() {
    let mut has_paused = false;
    poll_fn(|context| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut has_paused, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
}

impl Fake {
    pub fn bucket<T>(&self, name: &str, act: impl FnOnce(&mut FakeBucket) -> T) -> T {
        let mut buckets = self.buckets.borrow_mut();
        let bucket = buckets.entry(name.trim_start_matches("alias-").to_owned()).or_default();
        bucket.now = Duration::from_secs(self.now().as_secs().saturating_add_signed(bucket.skew));
        act(bucket)
    }

    pub fn put(&self, bucket: &str, key: &str, bytes: impl Into<Vec<u8>>) {
        self.put_scaled(bucket, key, bytes, 1);
    }

    pub fn put_scaled(&self, bucket: &str, key: &str, bytes: impl Into<Vec<u8>>, unit: usize) {
        self.bucket(bucket, |bucket| {
            let object = Object { bytes: bytes.into(), unit, metadata: HeaderMap::new(), modified: bucket.now };
            bucket.insert(key, object);
        });
    }

    /// Replaces an object's bytes and keeps its metadata, as a careful tool does.
    pub fn edit(&self, bucket: &str, key: &str, bytes: impl Into<Vec<u8>>) {
        self.bucket(bucket, |bucket| {
            let object = bucket.objects.get_mut(key).unwrap();
            object.bytes = bytes.into();
            object.modified = bucket.now;
        });
    }

    pub fn remove(&self, bucket: &str, key: &str) {
        self.bucket(bucket, |bucket| bucket.remove(key));
    }

    pub fn wait(&self, seconds: u64) {
        self.elapsed.update(|elapsed| elapsed + Duration::from_secs(seconds));
    }

    pub fn held(&self, bucket: &str, key: &str) -> Option<Vec<u8>> {
        self.bucket(bucket, |bucket| bucket.objects.get(key).map(|object| object.bytes.clone()))
    }

    pub fn asked(&self, bucket: &str) -> usize {
        self.bucket(bucket, |bucket| bucket.requests.len())
    }

    async fn call<T>(&self, effect: impl FnOnce() -> T) -> T {
        self.subrequests.update(|count| count + 1);
        pause().await;
        let result = effect();
        pause().await;
        result
    }
}

pub fn header_map(headers: &[(&str, impl AsRef<str>)]) -> HeaderMap {
    let mut map = HeaderMap::new();
    for (name, value) in headers {
        map.set(*name, value.as_ref());
    }
    map
}
