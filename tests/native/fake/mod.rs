//! A world of in-memory buckets, with faults on demand and a clock that only waiting moves.
//!
//! Every call yields once before it takes effect and once after, so that a scheduler can come between any two.

mod bucket;
mod cache;
mod r2;
mod site;
mod storage;
mod streams;
mod task;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

pub use bucket::{FakeBucket, Injected, Object, Order, Start, etag_of};
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use http::{HeaderMap, Method, Request, Response};
use percent_encoding::percent_decode_str;
pub use site::{Site, request};
use storage::Storage;
pub use streams::Body;
pub use task::Task;

use crate::api::App;
use crate::backend::{Bodies, MigrationBindings, NetworkError, Payload, ProxyBackend, R2Error, Severity, Upload};
use crate::protocol::checksum::Algorithm;
use crate::protocol::headers::HeaderMapExt;

/// The bucket `x` is at `https://x.test/root`, and also at `https://alias-x.test/root`.
#[derive(Default)]
pub struct Fake {
    buckets: RefCell<BTreeMap<String, FakeBucket>>,
    durable_object: Option<App>,
    pub state: RefCell<Option<String>>,
    pub cache: cache::FakeCache,
    pub rows: RefCell<BTreeMap<(String, String), String>>,
    /// How many of the next sends the queue refuses.
    pub refused_sends: Cell<u32>,
    draws: Cell<u64>,
    pub alarm: Cell<Option<Duration>>,
    /// As Cloudflare meters them, with deletes and alarms.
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
            bucket.objects.insert(key.to_owned(), object);
        });
    }

    /// New bytes under the old metadata, as a careful tool writes them.
    pub fn edit(&self, bucket: &str, key: &str, bytes: impl Into<Vec<u8>>) {
        self.bucket(bucket, |bucket| {
            let object = bucket.objects.get_mut(key).unwrap();
            (object.bytes, object.modified) = (bytes.into(), bucket.now);
        });
    }

    pub fn remove(&self, bucket: &str, key: &str) {
        self.bucket(bucket, |bucket| bucket.objects.remove(key));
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

impl Bodies for Fake {
    type Body = Body;

    async fn read_start(&self, body: Body, limit: usize, _: Duration) -> Result<String, NetworkError> {
        let mut bytes = body.bytes().await.ok_or(NetworkError::Broken)?;
        bytes.truncate(limit);
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    async fn md5(&self, body: Body, _: Duration) -> Result<[u8; 16], NetworkError> {
        Ok(u128::from_str_radix(etag_of(&body.bytes().await.ok_or(NetworkError::Broken)?).trim_matches('"'), 16)
            .unwrap()
            .to_be_bytes())
    }

    fn framed(&self, _: Body, _: u64, _: u64, _: Algorithm) -> Body {
        panic!("no fake bucket demands a checksum")
    }
}

impl ProxyBackend for Fake {
    async fn fetch(&self, request: Request<Upload<Body>>, timeout: Duration) -> Result<Response<Body>, NetworkError> {
        let (request, upload) = request.into_parts();
        let (bytes, unit) = match upload.payload {
            Payload::Empty => (vec![], 1),
            Payload::Text(text) => (text.into(), 1),
            Payload::Stream(body) => (body.bytes().await.ok_or(NetworkError::Broken)?, body.unit()),
        };
        if (bytes.len() * unit) as u64 != upload.length {
            return Err(NetworkError::Broken);
        }
        // Parsed as `fetch` parses it, so that a key which escapes its bucket fails the test.
        let url = url::Url::parse(&request.uri.to_string()).unwrap();
        assert_eq!(url.fragment(), None, "{url}");
        let key = percent_decode_str(url.path().strip_prefix("/root/").unwrap()).decode_utf8().unwrap();
        let (name, query) =
            (url.host_str().unwrap().strip_suffix(".test").unwrap(), url.query_pairs().into_owned().collect());
        let sent = Object { bytes, unit, metadata: HeaderMap::new(), modified: Duration::ZERO };
        let ask = |bucket: &mut FakeBucket| {
            (bucket.answer(&request, &key, &query, sent), bucket.objects.get(&*key).map_or(1, |object| object.unit))
        };
        let (answer, unit) = self.call(|| self.bucket(name, ask)).await;
        if matches!(answer, Err(NetworkError::TimedOut)) {
            self.elapsed.update(|elapsed| elapsed + timeout);
        }
        let (head, bytes) = answer?.into_parts();
        let is_cut = head.headers.content_length().is_some_and(|length| length > (bytes.len() * unit) as u64);
        let body = if request.method == Method::HEAD { Body::of(vec![]) } else { Body::scaled(bytes, unit, is_cut) };
        Ok(Response::from_parts(head, body))
    }

    fn wait_until(&self, work: impl Future<Output = ()> + 'static) {
        self.background.borrow_mut().push(work.boxed_local());
    }

    async fn sleep(&self, time: Duration) {
        // A long sleep stands beside other work, and must not hurry the clock for it.
        if time >= Duration::from_secs(1) {
            return pause().await;
        }
        self.elapsed.update(|elapsed| elapsed + time);
        pause().await;
    }

    fn now(&self) -> Duration {
        Duration::from_hours(499_392) + self.elapsed.get()
    }

    fn random(&self) -> u64 {
        self.draws.replace(self.draws.get() + 1)
    }

    async fn is_over_limit(&self, _: &str) -> bool {
        false
    }

    fn log(&self, _: Severity, line: &str) {
        self.logs.borrow_mut().push(line.to_owned());
    }

    fn write_data_point(&self, _: &str, _: &[&str], _: &[u64]) {}
}

impl MigrationBindings for Fake {
    async fn enqueue(&self, messages: &[String], delay: Duration) -> Result<(), NetworkError> {
        assert!(
            messages.len() <= 100
                && messages.concat().len() <= 256_000
                && messages.iter().all(|text| text.len() <= 128_000)
        );
        if self.refused_sends.replace(self.refused_sends.get().saturating_sub(1)) > 0 {
            return self.call(|| Err(NetworkError::Broken)).await;
        }
        self.call(|| {
            self.queue.borrow_mut().extend(messages.iter().map(|text| (self.elapsed.get() + delay, text.clone())));
        })
        .await;
        Ok(())
    }

    async fn call_migration(&self, instance: &str, command: &str) -> Result<String, NetworkError> {
        let storage = &Storage { fake: self, is_journal: instance == "mirror" };
        let object = self.durable_object.as_ref().filter(|_| !(storage.is_journal && self.is_journal_down.get()));
        self.call(|| object?.coordinate(self, storage, command)).await.ok_or(NetworkError::Broken)
    }
}

pub fn header_map(headers: &[(&str, impl AsRef<str>)]) -> HeaderMap {
    let mut map = HeaderMap::new();
    for (name, value) in headers {
        map.set(*name, value.as_ref());
    }
    map
}
