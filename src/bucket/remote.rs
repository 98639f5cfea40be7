//! Reading a bucket over HTTP.

use std::time::Duration;

use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_RANGE, CONTENT_TYPE, ORIGIN, RANGE};
use http::response::Parts;
use http::{HeaderMap, Method, Request, Response, StatusCode};

use super::diagnosis::{diagnose, fault_of};
use super::{Answer, Bucket, MissReason, Object, ReadOptions, ReadStatus, record};
use crate::backend::{ProxyBackend, Upload};
use crate::config::Remote;
use crate::context::LOOP_HEADER;
use crate::protocol::error_document::ErrorDocument;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::{HeaderMapExt, describes_object, header_map, is_cors};
use crate::protocol::key::{canonical_query, encode_path};
use crate::protocol::message::request;
use crate::protocol::range::{ByteRange, ContentRange};
use crate::protocol::sigv4::sign;
use crate::protocol::xml::Element;

/// An error's code comes first in its document.
const ERROR_DOCUMENT_BYTES: usize = 4096;
/// A page of 1,000 of the longest keys, percent-encoded.
const DOCUMENT_BYTES: usize = 4 << 20;

impl<B: ProxyBackend> Bucket<'_, B> {
    pub(super) async fn read_remote(
        &self,
        remote: &Remote,
        key: &str,
        options: &ReadOptions<'_>,
    ) -> Result<Answer<B::Body>, Fault> {
        let mut response = self.send_read(remote, key, options).await?;
        if was_unpacked(response.headers()) {
            response = self.send_read(remote, key, &ReadOptions { accepts_gzip: true, ..*options }).await?;
        }
        if !options.head || !needs_error_code(response.status()) {
            return self.interpret(response).await;
        }
        drop(response);
        // A HEAD has no error document, and only that tells an absent key from a wrong key or bucket.
        let whole = &ReadOptions { head: false, range: None, ..*options };
        let first_byte = &ReadOptions { range: Some(ByteRange::Closed { first: 0, last: 0 }), ..*whole };
        match self.interpret(self.send_read(remote, key, first_byte).await?).await? {
            // The object has just arrived, or this server allows GET alone.
            Answer::Hit(_) => self.interpret(self.send_read(remote, key, whole).await?).await,
            miss => Ok(miss),
        }
    }

    async fn send_read(
        &self,
        remote: &Remote,
        key: &str,
        options: &ReadOptions<'_>,
    ) -> Result<Response<B::Body>, Fault> {
        // Compression on the way would change the length, the ETag and what a range means.
        let mut headers = header_map([(ACCEPT_ENCODING, if options.accepts_gzip { "gzip" } else { "identity" })]);
        if let Some(range) = options.range {
            headers.set(RANGE, &range.to_string());
        }
        // A 304 has no metadata, and only that tells a copy of a deleted object from a new upload.
        if let Some((name, value)) = options.conditions.revalidation()
            && !self.context.config().writing.respect_deletes
        {
            headers.set(name, &value);
        }
        if let Some(origin) = options.origin {
            headers.set(ORIGIN, origin);
        }
        let method = if options.head { Method::HEAD } else { Method::GET };
        self.send(remote, self.request(method, key, &[], headers)?, self.timeout()).await
    }

    /// Sorts a response into a hit, a miss or a fault.
    async fn interpret(&self, response: Response<B::Body>) -> Result<Answer<B::Body>, Fault> {
        let (Parts { status, mut headers, .. }, body) = response.into_parts();
        match ReadStatus::of(status) {
            Some(status @ ReadStatus::RangeNotSatisfiable) if !headers.contains_key(CONTENT_RANGE) => {
                if let Some(size) = self.read_error(body).await.ok().and_then(|document| document.object_size) {
                    headers.set(CONTENT_RANGE, &ContentRange::Unsatisfied { size }.to_string());
                }
                Ok(Answer::Hit(Object::new(status, headers, None)))
            }
            Some(status) => {
                let md5 = record::md5_of(&headers);
                headers.keep_only(describes_object);
                Ok(Answer::Hit(Object { md5, ..Object::new(status, headers, Some(body)) }))
            }
            None => {
                let has_code = status.is_client_error() && !is_compressed_page(&headers);
                let document = if has_code { self.read_error(body).await? } else { ErrorDocument::default() };
                match diagnose(status, &headers, document, &self.config.miss_on) {
                    Some(fault) => Err(fault),
                    None => Ok(Answer::miss(miss_reason(status, &headers), headers)),
                }
            }
        }
    }

    pub(super) async fn preflight_remote(&self, key: &str, headers: HeaderMap) -> Result<Response<()>, Fault> {
        // A browser's own preflight is not signed, so neither is this one.
        let request = self.request(Method::OPTIONS, key, &[], headers)?;
        let mut verdict = self.context.subrequest().fetch(request, self.timeout()).await?.map(drop);
        let status = verdict.status();
        let is_verdict = status.is_success() || matches!(status.as_u16(), 400..=405 | 501);
        if !is_verdict && let Some(fault) = diagnose(status, verdict.headers(), ErrorDocument::default(), &[]) {
            return Err(fault);
        }
        verdict.headers_mut().keep_only(is_cors);
        Ok(verdict)
    }

    /// Without a body, and not yet signed.
    pub(super) fn request(
        &self,
        method: Method,
        key: &str,
        query: &[(&str, &str)],
        mut headers: HeaderMap,
    ) -> Result<Request<Upload<B::Body>>, Fault> {
        headers.set(LOOP_HEADER, &self.context.trail);
        let separator = if query.is_empty() { "" } else { "?" };
        let url = [&self.address(), "/", &encode_path(key), separator, &canonical_query(query.iter().copied())];
        // It is all encoded, so only a URL of over 64 KiB fails.
        let uri = url.concat().parse().map_err(|_| FaultKind::Refused)?;
        Ok(request(method, uri, headers, Upload::empty()))
    }

    /// Signs the request if the bucket has a key.
    pub(super) async fn send(
        &self,
        remote: &Remote,
        mut request: Request<Upload<B::Body>>,
        timeout: Duration,
    ) -> Result<Response<B::Body>, Fault> {
        if let Some(credentials) = &remote.credentials {
            sign(&mut request, credentials, &remote.region, self.context.backend.now());
        }
        Ok(self.context.subrequest().fetch(request, timeout).await?)
    }

    /// A GET whose answer is XML with the root `root`, and the headers that came with it.
    pub(super) async fn get_document(
        &self,
        remote: &Remote,
        key: &str,
        query: &[(&str, &str)],
        root: &str,
    ) -> Result<(Element, HeaderMap), Fault> {
        let request = self.request(Method::GET, key, query, HeaderMap::new())?;
        self.read_document(self.send(remote, request, self.timeout()).await?, root, self.timeout()).await
    }

    pub(super) async fn read_document(
        &self,
        response: Response<B::Body>,
        root: &str,
        timeout: Duration,
    ) -> Result<(Element, HeaderMap), Fault> {
        let (head, body) = response.into_parts();
        let text = self.context.backend.read_start(body, DOCUMENT_BYTES, timeout).await?;
        match Element::parse(&text).filter(|_| head.status.is_success()) {
            Some(document) if document.name == root => Ok((document, head.headers)),
            // S3 can find out that it has failed after it has said 200.
            Some(document) if document.name == "Error" => {
                Err(Fault { code: ErrorDocument::parse(&text).code, ..FaultKind::ServerError.into() })
            }
            _ => Err(fault_of(head.status, &head.headers, ErrorDocument::parse(&text))),
        }
    }

    pub(super) async fn read_error(&self, body: B::Body) -> Result<ErrorDocument, Fault> {
        Ok(ErrorDocument::parse(&self.context.backend.read_start(body, ERROR_DOCUMENT_BYTES, self.timeout()).await?))
    }
}

/// Google unpacks such an object unless the request accepts gzip, and then it has no length and no ranges.
fn was_unpacked(headers: &HeaderMap) -> bool {
    headers.text("x-goog-stored-content-encoding") == Some("gzip") && !headers.contains_key(CONTENT_ENCODING)
}

fn needs_error_code(status: StatusCode) -> bool {
    let is_outage = matches!(status, StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS);
    status.is_client_error() && ReadStatus::of(status).is_none() && !is_outage
}

/// A CDN's own page holds no code, and may come in an encoding that the runtime cannot read.
fn is_compressed_page(headers: &HeaderMap) -> bool {
    headers.contains_key(CONTENT_ENCODING)
        && headers.text(CONTENT_TYPE).is_some_and(|kind| kind.starts_with("text/html"))
}

fn miss_reason(status: StatusCode, headers: &HeaderMap) -> MissReason {
    if headers.text("x-amz-delete-marker") == Some("true") {
        MissReason::VersionedDelete
    } else if status == StatusCode::FORBIDDEN {
        MissReason::Denied
    } else {
        MissReason::Absent
    }
}
