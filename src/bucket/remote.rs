//! Asking a bucket over HTTP.

use std::time::Duration;

use http::{Method, StatusCode};

use super::copies::OpaqueEtag;
use super::{Answer, Bucket, Fault, FaultKind, LOOP_HEADER, Question};
use crate::backend::{Payload, ProxyBackend};
use crate::config::Remote;
use crate::protocol::error_document::ErrorDocument;
use crate::protocol::headers::{
    ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_RANGE, CONTENT_TYPE, Headers, ORIGIN, RANGE, describes_object, is_cors,
};
use crate::protocol::key::encode_path;
use crate::protocol::range::{ByteRange, ContentRange};
use crate::protocol::request::Request;
use crate::protocol::response::Response;
use crate::protocol::sigv4::sign;
use crate::protocol::xml::Element;
use crate::rarely::rarely;

/// An error's code comes first in its document.
const ERROR_DOCUMENT_BYTES: usize = 4096;
/// A page of 1,000 of the longest keys, percent-encoded.
const DOCUMENT_BYTES: usize = 4 << 20;
const ENCRYPTION: &str = "x-amz-server-side-encryption";

/// On a miss where a versioned bucket has a delete marker of its own.
#[derive(Clone)]
pub struct VersionedDelete;

impl<B: ProxyBackend> Bucket<'_, B> {
    pub(super) async fn ask_remote(
        &self,
        remote: &Remote,
        key: &str,
        question: &Question<'_>,
    ) -> Result<Answer<B>, Fault> {
        let response = self.send(remote, key, question).await?;
        if !question.head || !is_ambiguous(response.status) {
            return self.interpret(response).await;
        }
        drop(response);
        rarely(self.settle_head(remote, key, question)).await
    }

    /// A HEAD has no error document, and only that tells an absent key from a wrong key or bucket.
    async fn settle_head(&self, remote: &Remote, key: &str, question: &Question<'_>) -> Result<Answer<B>, Fault> {
        let whole = &Question { head: false, range: None, ..*question };
        let first_byte = &Question { range: Some(ByteRange::Closed { first: 0, last: 0 }), ..*whole };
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
        headers: Headers,
    ) -> Result<Response<()>, Fault> {
        let request = self.request(remote, Method::OPTIONS, key, headers);
        let (mut head, _) = self.backend().fetch(&request, self.timeout()).await?.split();
        let is_verdict = head.status.is_success() || matches!(head.status.as_u16(), 400..=405 | 501);
        if !is_verdict && let Some(fault) = Fault::diagnose(head.status, &head.headers, ErrorDocument::default(), &[]) {
            return Err(fault);
        }
        head.headers.keep_only(is_cors);
        Ok(head)
    }

    async fn send(&self, remote: &Remote, key: &str, question: &Question<'_>) -> Result<Response<B::Body>, Fault> {
        let mut headers = Headers::new();
        // Compression on the way would change the length, the ETag and what a range means.
        headers.set(ACCEPT_ENCODING, "identity");
        if let Some(range) = question.range {
            headers.set(RANGE, &range.to_string());
        }
        // A 304 has no metadata, and only that tells a copy of a deleted object from a new upload.
        if let Some((name, value)) =
            question.conditions.revalidation().filter(|_| !self.context.config().writing.respect_deletes)
        {
            headers.set(name, &value);
        }
        if let Some(origin) = question.origin {
            headers.set(ORIGIN, origin);
        }
        let method = if question.head { Method::HEAD } else { Method::GET };
        let request = self.signed(remote, self.request(remote, method, key, headers));
        Ok(self.context.spend().fetch(&request, self.timeout()).await?)
    }

    pub(super) fn request(&self, remote: &Remote, method: Method, key: &str, mut headers: Headers) -> Request {
        headers.set(LOOP_HEADER, &self.context.trail);
        Request { method, url: [&self.for_tenant(&remote.root), "/", &encode_path(key)].concat(), headers }
    }

    pub(super) fn signed(&self, remote: &Remote, mut request: Request) -> Request {
        if let Some(credentials) = &remote.credentials {
            sign(&mut request, credentials, &remote.region, self.backend().now());
        }
        request
    }

    /// A GET whose answer is XML with the root `root`, and the headers that came with it.
    pub(super) async fn get_document(
        &self,
        remote: &Remote,
        key: &str,
        query: &[(&str, &str)],
        root: &str,
    ) -> Result<(Element, Headers), Fault> {
        let request = self.signed(remote, self.request(remote, Method::GET, key, Headers::new()).with_query(query));
        self.document(self.context.spend().fetch(&request, self.timeout()).await?, root, self.timeout()).await
    }

    pub(super) async fn document(
        &self,
        response: Response<B::Body>,
        root: &str,
        timeout: Duration,
    ) -> Result<(Element, Headers), Fault> {
        let (head, body) = response.split();
        let text = self.backend().read_start(body, DOCUMENT_BYTES, timeout).await?;
        match Element::parse(&text).filter(|_| head.status.is_success()) {
            Some(document) if document.name == root => Ok((document, head.headers)),
            // S3 can find out that it has failed after it has said 200.
            Some(document) if document.name == "Error" => {
                Err(Fault { code: ErrorDocument::parse(&text).code, ..FaultKind::ServerError.into() })
            }
            _ => Err(Fault::of(head.status, &head.headers, ErrorDocument::parse(&text))),
        }
    }

    async fn interpret(&self, response: Response<B::Body>) -> Result<Answer<B>, Fault> {
        let (mut head, body) = response.split();
        if head.status == StatusCode::RANGE_NOT_SATISFIABLE && !head.headers.contains(CONTENT_RANGE) {
            if let Some(size) = self.read_error(body).await.ok().and_then(|document| document.object_size) {
                head.headers.set(CONTENT_RANGE, &ContentRange::Unsatisfied { size }.to_string());
            }
            return Ok(Answer::Hit(head.map(|()| Payload::Empty)));
        }
        if is_hit(head.status) {
            if head.headers.get(ENCRYPTION).is_some_and(|kind| kind.starts_with("aws:kms")) {
                head.notes.insert(OpaqueEtag);
            }
            head.headers.keep_only(describes_object);
            return Ok(Answer::Hit(head.map(|()| Payload::Stream(body))));
        }
        // A CDN's own page holds no code, and may come in an encoding that the runtime cannot read.
        let is_packed_page = head.headers.contains(CONTENT_ENCODING)
            && head.headers.get(CONTENT_TYPE).is_some_and(|kind| kind.starts_with("text/html"));
        let has_code = head.status.is_client_error() && !is_packed_page;
        let document = if has_code { self.read_error(body).await? } else { ErrorDocument::default() };
        if let Some(fault) = Fault::diagnose(head.status, &head.headers, document, &self.config.miss_on) {
            return Err(fault);
        }
        if head.headers.get("x-amz-delete-marker") == Some("true") {
            head.notes.insert(VersionedDelete);
        }
        head.headers.keep_only(is_cors);
        Ok(Answer::Miss(head))
    }

    pub(super) async fn read_error(&self, body: B::Body) -> Result<ErrorDocument, Fault> {
        Ok(ErrorDocument::parse(&self.backend().read_start(body, ERROR_DOCUMENT_BYTES, self.timeout()).await?))
    }
}

fn is_hit(status: StatusCode) -> bool {
    matches!(status.as_u16(), 200 | 206 | 304 | 412 | 416)
}

fn is_ambiguous(status: StatusCode) -> bool {
    status.is_client_error() && !is_hit(status) && !matches!(status.as_u16(), 408 | 429)
}
