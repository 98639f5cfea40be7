//! Asking a bucket over HTTP.

use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_RANGE, CONTENT_TYPE, ORIGIN, RANGE};
use http::{HeaderMap, Method, Response, StatusCode};

use super::{Answer, Bucket, Fault, LOOP_HEADER, Question};
use crate::backend::{Payload, ProxyBackend};
use crate::config::Remote;
use crate::protocol::error_document::ErrorDocument;
use crate::protocol::headers::{Headers, describes_object, is_cors};
use crate::protocol::key::encode_path;
use crate::protocol::range::{ByteRange, ContentRange};
use crate::protocol::request::Request;
use crate::protocol::sigv4::sign;

/// An error's code comes first in its document.
const ERROR_DOCUMENT_BYTES: usize = 4096;

impl<B: ProxyBackend> Bucket<'_, B> {
    pub(super) async fn ask_remote(
        &self,
        remote: &Remote,
        key: &str,
        question: Question<'_>,
    ) -> Result<Answer<B>, Fault> {
        let response = self.send(remote, key, question).await?;
        if !question.head || !is_ambiguous(response.status()) {
            return self.interpret(response).await;
        }
        drop(response);
        Box::pin(self.settle_head(remote, key, question)).await
    }

    /// A HEAD has no error document, and only that tells an absent key from a wrong key or bucket.
    async fn settle_head(&self, remote: &Remote, key: &str, question: Question<'_>) -> Result<Answer<B>, Fault> {
        let whole = Question { head: false, range: None, ..question };
        let first_byte = Question { range: Some(ByteRange::Closed { first: 0, last: 0 }), ..whole };
        match self.interpret(self.send(remote, key, first_byte).await?).await? {
            miss @ Answer::Miss(_) => Ok(miss),
            // The object has just arrived, or this server allows GET alone.
            Answer::Hit(_) => self.interpret(self.send(remote, key, whole).await?).await,
        }
    }

    pub(super) async fn preflight_remote(
        &self,
        remote: &Remote,
        key: &str,
        headers: HeaderMap,
    ) -> Result<Response<()>, Fault> {
        let request = self.request(remote, Method::OPTIONS, key, headers);
        let (mut head, _) = self.backend().fetch(&request, self.timeout()).await?.into_parts();
        let is_verdict = head.status.is_success() || matches!(head.status.as_u16(), 400..=405 | 501);
        if !is_verdict && let Some(fault) = Fault::diagnose(head.status, &head.headers, ErrorDocument::default(), &[]) {
            return Err(fault);
        }
        head.headers.keep_only(is_cors);
        Ok(Response::from_parts(head, ()))
    }

    async fn send(&self, remote: &Remote, key: &str, question: Question<'_>) -> Result<Response<B::Body>, Fault> {
        let mut headers = HeaderMap::new();
        // Compression on the way would change the length, the ETag and what a range means.
        headers.set_static(ACCEPT_ENCODING, "identity");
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
        let mut request = self.request(remote, method, key, headers);
        if let Some(credentials) = &remote.credentials {
            sign(&mut request, credentials, &remote.region, self.backend().now());
        }
        Ok(self.backend().fetch(&request, self.timeout()).await?)
    }

    fn request(&self, remote: &Remote, method: Method, key: &str, mut headers: HeaderMap) -> Request {
        headers.set(LOOP_HEADER, &self.context.trail);
        Request { method, url: [&self.for_tenant(&remote.root), "/", &encode_path(key)].concat(), headers }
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
        // A CDN's own page holds no code, and may come in an encoding that the runtime cannot read.
        let is_packed_page = head.headers.contains_key(CONTENT_ENCODING)
            && head.headers.text(CONTENT_TYPE).is_some_and(|kind| kind.starts_with("text/html"));
        let has_code = head.status.is_client_error() && !is_packed_page;
        let document = if has_code { self.read_error(body).await? } else { ErrorDocument::default() };
        if let Some(fault) = Fault::diagnose(head.status, &head.headers, document, &self.config.miss_on) {
            return Err(fault);
        }
        head.headers.keep_only(is_cors);
        Ok(Answer::Miss(Response::from_parts(head, ())))
    }

    async fn read_error(&self, body: B::Body) -> Result<ErrorDocument, Fault> {
        Ok(ErrorDocument::parse(&self.backend().read_start(body, ERROR_DOCUMENT_BYTES, self.timeout()).await?))
    }
}

fn is_hit(status: StatusCode) -> bool {
    matches!(status.as_u16(), 200 | 206 | 304 | 412 | 416)
}

fn is_ambiguous(status: StatusCode) -> bool {
    status.is_client_error() && !is_hit(status) && !matches!(status.as_u16(), 408 | 429)
}
