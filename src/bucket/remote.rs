//! Asking a bucket over HTTP.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::Duration;

use http::header::{ACCEPT_ENCODING, CONTENT_RANGE, ORIGIN, RANGE};
use http::{HeaderMap, HeaderName, Method, Response, StatusCode};

use super::{Answer, Bucket, Fault, Question};
use crate::backend::{Payload, ProxyBackend, Request};
use crate::config::Config;
use crate::protocol::error_document::ErrorDocument;
use crate::protocol::headers::{Headers, describes_object, is_cors};
use crate::protocol::key::{Key, encode_path};
use crate::protocol::range::{ByteRange, ContentRange};

/// Sent to every bucket, so that the Worker knows a request of its own under any host name.
pub const LOOP_HEADER: HeaderName = HeaderName::from_static("x-fallback-loop");

/// An error's code comes first in its document.
const ERROR_DOCUMENT_BYTES: usize = 4096;

/// Differs between deployments, because one may well be another's fallback.
pub fn loop_mark(config: &Config) -> String {
    let mut hasher = DefaultHasher::new();
    for bucket in &config.chain {
        bucket.address.root.hash(&mut hasher);
    }
    format!("{:x}", hasher.finish())
}

impl<B: ProxyBackend> Bucket<'_, B> {
    pub(super) async fn ask_remote(&self, key: &Key, question: Question<'_>) -> Result<Answer<B>, Fault> {
        let response = self.send(key, question).await?;
        if !question.head || !response.status().is_client_error() || is_hit(response.status()) {
            return self.interpret(response).await;
        }
        // A HEAD has no error document, and only that tells an absent key from a wrong key or bucket.
        let whole = Question { head: false, range: None, ..question };
        let first_byte = Question { range: Some(ByteRange::Closed { first: 0, last: 0 }), ..whole };
        match self.interpret(self.send(key, first_byte).await?).await? {
            Answer::Miss(cors) => Ok(Answer::Miss(cors)),
            // The object has just arrived, or this server allows GET alone.
            Answer::Hit(_) => self.interpret(self.send(key, whole).await?).await,
        }
    }

    /// Relays a CORS preflight. `headers` are the browser's own.
    pub(super) async fn preflight_remote(&self, key: &Key, headers: HeaderMap) -> Result<Response<()>, Fault> {
        let request = self.request(Method::OPTIONS, key, headers);
        let (mut head, _) = self.backend.fetch(&request, self.timeout()).await?.into_parts();
        let is_verdict = head.status.is_success() || matches!(head.status.as_u16(), 400..=405 | 501);
        if !is_verdict && let Some(fault) = Fault::diagnose(head.status, &head.headers, ErrorDocument::default(), &[]) {
            return Err(fault);
        }
        head.headers.keep_only(is_cors);
        Ok(Response::from_parts(head, ()))
    }

    async fn send(&self, key: &Key, question: Question<'_>) -> Result<Response<B::Body>, Fault> {
        let mut headers = HeaderMap::new();
        // Compression on the way would change the length, the ETag and what a range means.
        headers.set(ACCEPT_ENCODING, "identity");
        if let Some(range) = question.range {
            headers.set(RANGE, &range.to_string());
        }
        if let Some((name, value)) = question.conditions.revalidation() {
            headers.set(name, &value);
        }
        if let Some(origin) = question.origin {
            headers.set(ORIGIN, origin);
        }
        let method = if question.head { Method::HEAD } else { Method::GET };
        Ok(self.backend.fetch(&self.request(method, key, headers), self.timeout()).await?)
    }

    fn request(&self, method: Method, key: &Key, mut headers: HeaderMap) -> Request {
        headers.set(LOOP_HEADER, &self.shared.loop_mark);
        Request { method, url: format!("{}/{}", self.config.address.root, encode_path(key.as_str())), headers }
    }

    async fn interpret(&self, response: Response<B::Body>) -> Result<Answer<B>, Fault> {
        let (mut head, body) = response.into_parts();
        if head.status == StatusCode::RANGE_NOT_SATISFIABLE && !head.headers.contains_key(CONTENT_RANGE) {
            if let Some(size) = self.read_error(body).await.ok().and_then(|document| document.object_size) {
                head.headers.set(CONTENT_RANGE, &ContentRange::Unsatisfied { size }.to_string());
            }
            return Ok(Answer::Hit(Response::from_parts(head, Payload::Empty)));
        }
        if is_hit(head.status) {
            head.headers.keep_only(describes_object);
            return Ok(Answer::Hit(Response::from_parts(head, Payload::Stream(body))));
        }
        let document =
            if head.status.is_client_error() { self.read_error(body).await? } else { ErrorDocument::default() };
        if let Some(fault) = Fault::diagnose(head.status, &head.headers, document, &self.config.miss_on) {
            return Err(fault);
        }
        head.headers.keep_only(is_cors);
        Ok(Answer::Miss(head.headers))
    }

    async fn read_error(&self, body: B::Body) -> Result<ErrorDocument, Fault> {
        Ok(ErrorDocument::parse(&self.backend.read_start(body, ERROR_DOCUMENT_BYTES, self.timeout()).await?))
    }

    fn timeout(&self) -> Duration {
        self.shared.timeout
    }
}

fn is_hit(status: StatusCode) -> bool {
    matches!(status.as_u16(), 200 | 206 | 304 | 412 | 416)
}
