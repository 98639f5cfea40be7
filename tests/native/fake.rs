//! A world of in-memory buckets, with faults on demand and a clock that only waiting moves.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use futures_executor::block_on;
use http::{HeaderMap, HeaderName, Method, Response};
use percent_encoding::percent_decode_str;
use serde_json::{Value, json};

use crate::api::App;
use crate::backend::{
    Bodies, DataPoint, EdgeCache, NetworkError, Payload, ProxyBackend, R2Bindings, R2Error, R2Object, Severity,
};
use crate::config::Environment;
use crate::protocol::headers::Headers;
use crate::protocol::range::ByteRange;
use crate::protocol::request::Request;

/// What a bucket does instead of answering properly.
#[derive(Clone, Debug)]
pub enum Injected {
    Network(NetworkError),
    Reply(u16, Vec<(&'static str, String)>, String),
}

impl Injected {
    pub fn s3(status: u16, code: &str) -> Self {
        Self::Reply(status, vec![], format!("<Error><Code>{code}</Code><Message>bucket-detail</Message></Error>"))
    }
}

#[derive(Default)]
pub struct FakeBucket {
    pub objects: BTreeMap<String, Vec<u8>>,
    /// For the next requests, one each.
    pub next: VecDeque<Injected>,
    pub always: Option<Injected>,
    pub ignores_ranges: bool,
    pub requests: Vec<Request>,
}

/// The bucket `x` is at `https://x.test/root`.
#[derive(Default)]
pub struct Fake {
    buckets: RefCell<BTreeMap<String, FakeBucket>>,
    pub elapsed: Cell<Duration>,
    pub r2_error: Cell<Option<R2Error>>,
    pub logs: RefCell<Vec<String>>,
}

impl Bodies for Fake {
    type Body = Vec<u8>;

    async fn read_start(&self, mut body: Vec<u8>, limit: usize, _: Duration) -> Result<String, NetworkError> {
        body.truncate(limit);
        Ok(String::from_utf8_lossy(&body).into_owned())
    }

    fn duplicate(&self, body: &Vec<u8>) -> Vec<u8> {
        body.clone()
    }
}

/// A cache that keeps nothing, as on workers.dev. One that works is tested in workerd.
impl EdgeCache for Fake {
    async fn cache_match(&self, _: &str, _: Option<ByteRange>, _: Duration) -> Option<Response<Vec<u8>>> {
        None
    }

    async fn cache_put(&self, _: &str, _: &HeaderMap, _: Option<Vec<u8>>) -> bool {
        true
    }
}

/// Every binding fails with `r2_error`. One that works is tested in workerd.
impl R2Bindings for Fake {
    async fn r2_head(&self, _: &str, _: &str, _: Duration) -> Result<Option<R2Object>, R2Error> {
        Err(self.r2_error.get().unwrap())
    }

    async fn r2_get(
        &self,
        _: &str,
        _: &str,
        _: Option<ByteRange>,
        _: Duration,
    ) -> Result<Option<(R2Object, Vec<u8>)>, R2Error> {
        Err(self.r2_error.get().unwrap())
    }
}

impl ProxyBackend for Fake {
    async fn fetch(&self, request: &Request, timeout: Duration) -> Result<Response<Vec<u8>>, NetworkError> {
        // Parsed as `fetch` parses it, so that a key which escapes its bucket fails the test.
        let url = url::Url::parse(&request.url).unwrap();
        assert_eq!((url.query(), url.fragment()), (None, None), "{url}");
        let key = percent_decode_str(url.path().strip_prefix("/root/").unwrap()).decode_utf8().unwrap();
        let name = url.host_str().unwrap().strip_suffix(".test").unwrap();
        let answer = self.bucket(name, |bucket| bucket.answer(request, &key));
        if matches!(answer, Err(NetworkError::TimedOut)) {
            self.sleep(timeout).await;
        }
        answer.map(|response| response.map(|body| if request.method == Method::HEAD { vec![] } else { body }))
    }

    async fn sleep(&self, time: Duration) {
        self.elapsed.set(self.elapsed.get() + time);
    }

    fn now(&self) -> Duration {
        Duration::from_hours(499_392) + self.elapsed.get()
    }

    async fn is_over_limit(&self, _: &str) -> bool {
        false
    }

    fn log(&self, _: Severity, line: &str) {
        self.logs.borrow_mut().push(line.to_owned());
    }

    fn measure(&self, _: &DataPoint) {}
}

impl Fake {
    pub fn bucket<T>(&self, name: &str, act: impl FnOnce(&mut FakeBucket) -> T) -> T {
        act(self.buckets.borrow_mut().entry(name.to_owned()).or_default())
    }

    pub fn put(&self, bucket: &str, key: &str, bytes: impl Into<Vec<u8>>) {
        self.bucket(bucket, |bucket| bucket.objects.insert(key.to_owned(), bytes.into()));
    }

    pub fn asked(&self, bucket: &str) -> usize {
        self.bucket(bucket, |bucket| bucket.requests.len())
    }
}

impl FakeBucket {
    fn answer(&mut self, request: &Request, key: &str) -> Result<Response<Vec<u8>>, NetworkError> {
        self.requests.push(request.clone());
        let injected = self.next.pop_front().or_else(|| self.always.clone());
        match (injected, self.objects.get(key)) {
            (None, Some(bytes)) => Ok(serve(bytes, request.headers.text("range").filter(|_| !self.ignores_ranges))),
            (injected, _) => match injected.unwrap_or_else(|| Injected::s3(403, "AccessDenied")) {
                Injected::Network(error) => Err(error),
                Injected::Reply(status, headers, body) => Ok(response(status, &headers, body.into())),
            },
        }
    }
}

pub fn etag_of(bytes: &[u8]) -> String {
    let mut hasher = DefaultHasher::new();
    bytes.hash(&mut hasher);
    format!("\"{:x}\"", hasher.finish())
}

/// Written apart from `protocol::range`, so that one mistake cannot hide in both.
fn serve(bytes: &[u8], range: Option<&str>) -> Response<Vec<u8>> {
    let size = bytes.len();
    let Some((from, to)) = range.and_then(|range| range.strip_prefix("bytes=")?.split_once('-')) else {
        return response(200, &[("etag", etag_of(bytes)), ("content-length", size.to_string())], bytes.to_vec());
    };
    let (start, end) = match (from.parse::<usize>(), to.parse::<usize>()) {
        (Ok(from), Ok(to)) => (from, size.min(to + 1)),
        (Ok(from), _) => (from, size),
        (_, length) => (size.saturating_sub(length.unwrap()), size),
    };
    if start >= end {
        return response(416, &[], b"<Error><Code>InvalidRange</Code></Error>".to_vec());
    }
    let headers = [("etag", etag_of(bytes)), ("content-range", format!("bytes {start}-{}/{size}", end - 1))];
    response(206, &headers, bytes[start..end].to_vec())
}

fn response(status: u16, headers: &[(&str, String)], body: Vec<u8>) -> Response<Vec<u8>> {
    let mut response = Response::builder().status(status).body(body).unwrap();
    *response.headers_mut() = header_map(headers);
    response
}

pub fn header_map(headers: &[(&str, impl AsRef<str>)]) -> HeaderMap {
    let mut map = HeaderMap::new();
    for (name, value) in headers {
        map.set(HeaderName::try_from(*name).unwrap(), value.as_ref());
    }
    map
}

/// The Worker at `https://media.test`, over a `Fake`.
pub struct Site {
    app: App,
    pub fake: Fake,
}

pub struct Seen {
    pub status: u16,
    pub headers: HeaderMap,
    pub bytes: Vec<u8>,
}

impl Site {
    /// `main` over `readonly`, with `settings` on top.
    pub fn new(settings: &Value) -> Self {
        let mut variables =
            json!({ "MAIN_BUCKET_URL": "https://main.test/root", "READONLY_BUCKET_URL": "https://readonly.test/root" });
        let variables = variables.as_object_mut().unwrap();
        variables.extend(settings.as_object().unwrap().clone());
        let bindings = vec!["MEDIA".to_owned()];
        let environment = Environment { variables: variables.clone(), r2_bindings: bindings.clone(), bindings };
        Self { app: App::new(&environment), fake: Fake::default() }
    }

    pub fn plain() -> Self {
        Self::new(&json!({}))
    }

    pub fn get(&self, path: &str) -> Seen {
        self.send(Method::GET, path, &[])
    }

    /// `target` is a path, or a whole URL.
    pub fn send(&self, method: Method, target: &str, headers: &[(&str, &str)]) -> Seen {
        let url = if target.starts_with('/') { format!("https://media.test{target}") } else { target.to_owned() };
        let request = Request { method, url, headers: header_map(headers) };
        let (reply, chores) = block_on(self.app.handle(&self.fake, &request));
        block_on(self.app.finish(&self.fake, chores));
        let (head, payload) = reply.into_parts();
        let bytes = match payload {
            Payload::Empty => vec![],
            Payload::Text(text) => text.into(),
            Payload::Stream(bytes) => bytes,
        };
        Seen { status: head.status.as_u16(), headers: head.headers, bytes }
    }
}

impl Seen {
    pub fn text(&self) -> &str {
        str::from_utf8(&self.bytes).unwrap()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.text(name)
    }
}
