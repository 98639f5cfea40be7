//! Reading a bucket over HTTP.

use std::time::Duration;

use futures_util::future::join;
use http::header::{
    ACCEPT_ENCODING, AGE, CONTENT_ENCODING, CONTENT_RANGE, CONTENT_TYPE, ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH,
    ORIGIN, RANGE,
};
use http::response::Parts;
use http::{HeaderMap, Method, Response, StatusCode};

use super::absence::is_named_as_page;
use super::diagnosis::{diagnose, fault_of};
use super::providers::{azure, google};
use super::send::location;
use super::{Answer, Bucket, MissReason, Object, ReadOptions, ReadStatus, Validator, provenance};
use crate::backend::ProxyBackend;
use crate::config::{Location, Provider, Remote};
use crate::protocol::error_document::ErrorDocument;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::{HeaderMapExt, describes_object, header_map, is_cors};
use crate::protocol::range::{ByteRange, ContentRange, is_possible_size};
use crate::protocol::time::http_date;
use crate::protocol::xml::Element;

const USUAL_MISSES: [StatusCode; 2] = [StatusCode::FORBIDDEN, StatusCode::NOT_FOUND];

/// The number of bytes to read of an error document. The error's code comes first, so the rest is not needed.
const ERROR_DOCUMENT_BYTES: usize = 4096;
/// The most bytes to read of a document. This fits a page of 1,000 of the longest keys, percent-encoded.
const DOCUMENT_BYTES: usize = 4 << 20;

impl<B: ProxyBackend> Bucket<'_, B> {
    pub(super) async fn read_remote(
        &self,
        remote: &Remote,
        key: &str,
        options: &ReadOptions<'_>,
    ) -> Result<Answer<B::Body>, Fault> {
        let mut options = *options;
        if remote.provider == Provider::Azure
            && let Some(suffix @ ByteRange::Suffix(_)) = options.range
        {
            let head = Box::pin(self.send_read(remote, key, &ReadOptions::head())).await?;
            options.range = azure::without_suffix(suffix, head.headers());
        }
        let options = &options;
        // A HEAD has no error document, and only that document tells an absent key from a wrong credential or bucket.
        let whole = &ReadOptions { head: false, range: None, ..*options };
        let first_byte = &ReadOptions { range: Some(ByteRange::Closed { first: 0, last: 0 }), ..*whole };
        let (response, explanation) = if options.head && options.expects_miss {
            let (head, get) =
                Box::pin(join(self.send_read(remote, key, options), self.send_read(remote, key, first_byte))).await;
            (head, Some(get))
        } else {
            (self.send_read(remote, key, options).await, None)
        };
        let mut response = response?;
        if google::was_unpacked(response.headers()) {
            response = self.send_read(remote, key, &ReadOptions { accepts_gzip: true, ..*options }).await?;
        }
        if !options.head || !needs_error_code(response.status()) {
            return self.interpret(key, response).await;
        }
        drop(response);
        let explanation = match explanation {
            Some(explanation) => explanation?,
            None => self.send_read(remote, key, first_byte).await?,
        };
        match self.interpret(key, explanation).await? {
            // The object has just arrived, or this server allows GET alone.
            Answer::Hit(_) => self.interpret(key, self.send_read(remote, key, whole).await?).await,
            miss => Ok(miss),
        }
    }

    async fn send_read(
        &self,
        remote: &Remote,
        key: &str,
        options: &ReadOptions<'_>,
    ) -> Result<Response<B::Body>, Fault> {
        let method = || if options.head { Method::HEAD } else { Method::GET };
        let request = self.request(remote, method(), key, &[], read_headers(options))?;
        let response = self.send(remote, request, self.timeout()).await?;
        if location(&response).is_none() {
            return Ok(response);
        }
        Box::pin(self.follow(remote, key, (method(), read_headers(options)), response)).await
    }

    /// Sorts a response into a hit, a miss or a fault.
    async fn interpret(&self, key: &str, response: Response<B::Body>) -> Result<Answer<B::Body>, Fault> {
        let (Parts { status, mut headers, .. }, body) = response.into_parts();
        match ReadStatus::of(status) {
            Some(status @ ReadStatus::RangeNotSatisfiable) if !headers.contains_key(CONTENT_RANGE) => {
                if let Some(size) = self.read_error(body).await.ok().and_then(|document| document.object_size) {
                    headers.set(CONTENT_RANGE, &ContentRange::Unsatisfied { size }.to_string());
                }
                Ok(Answer::Hit(Object::new(status, headers, None)))
            }
            Some(_) if states_impossible_size(&headers) => Err(FaultKind::InvalidResponse.into()),
            Some(status) => {
                let md5 = provenance::md5_of(&headers);
                let may_be_catch_all = self.may_be_catch_all(key, &headers);
                let age = headers.text(AGE).and_then(|age| age.parse().ok()).unwrap_or(0);
                headers.keep_only(describes_object);
                Ok(Answer::Hit(Object { may_be_catch_all, age, md5, ..Object::new(status, headers, Some(body)) }))
            }
            None => {
                let is_plain_text = headers.text(CONTENT_TYPE).is_some_and(|kind| kind.starts_with("text/plain"));
                let has_code = (status.is_client_error() || is_plain_text) && !is_compressed_page(&headers);
                let document = if has_code { self.read_error(body).await? } else { ErrorDocument::default() };
                match diagnose(status, &headers, document, self.config.miss_on.as_deref().unwrap_or(&USUAL_MISSES)) {
                    Some(fault) => Err(fault),
                    None => Ok(Answer::miss(miss_reason(status, &headers), headers)),
                }
            }
        }
    }

    /// Whether the response might be a website's catch-all page. An object store has no such page, and is recognised by
    /// its request id. A proxy in front of the store may have one, so HTML with an id is trusted only if its key looks
    /// like a page's and `COPY_ON_READ` is off.
    fn may_be_catch_all(&self, key: &str, headers: &HeaderMap) -> bool {
        let has_id = || ["x-amz-request-id", "x-ms-request-id"].iter().any(|name| headers.contains_key(*name));
        is_page(headers) && !(has_id() && is_named_as_page(key) && !self.context.config().writing.copy_on_read)
    }

    pub(super) async fn preflight_remote(
        &self,
        remote: &Remote,
        key: &str,
        headers: HeaderMap,
    ) -> Result<Response<()>, Fault> {
        let request = self.request(remote, Method::OPTIONS, key, &[], headers)?;
        let mut verdict = self.send(remote, request, self.timeout()).await?.map(drop);
        let status = verdict.status();
        let is_verdict = status.is_success() || matches!(status.as_u16(), 400..=405 | 501);
        if !is_verdict && let Some(fault) = diagnose(status, verdict.headers(), ErrorDocument::default(), &[]) {
            return Err(fault);
        }
        verdict.headers_mut().keep_only(is_cors);
        Ok(verdict)
    }

    /// Whether the bucket's URL, without a slash after it, is that of an object.
    pub async fn is_an_object(&self) -> bool {
        let Location::Remote(remote) = &self.config.location else { return false };
        let url = [
            &*self.address(),
            remote.query.as_deref().map_or("", |_| "?"),
            remote.query.as_deref().unwrap_or_default(),
        ]
        .concat();
        let Ok(request) = self.request_to(&url, Method::HEAD, HeaderMap::new()) else { return false };
        let has_path = request.uri().path().len() > 1;
        let is_file = |found: Response<B::Body>| {
            let headers = found.headers();
            found.status().is_success()
                && headers.contains_key(ETAG)
                && headers.content_length() > Some(0)
                && !is_page(headers)
        };
        has_path && self.send(remote, request, self.timeout()).await.is_ok_and(is_file)
    }

    /// Sends a GET, and returns the XML document and the response's headers. The document's root element must be
    /// `root`.
    pub(super) async fn get_document(
        &self,
        remote: &Remote,
        key: &str,
        query: &[(&str, &str)],
        root: &str,
    ) -> Result<(Element, HeaderMap), Fault> {
        let request = self.request(remote, Method::GET, key, query, HeaderMap::new())?;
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

fn read_headers(options: &ReadOptions<'_>) -> HeaderMap {
    // Compression on the way would change the length, the ETag and what a range means.
    let mut headers = header_map([(ACCEPT_ENCODING, if options.accepts_gzip { "gzip" } else { "identity" })]);
    if let Some(range) = options.range {
        headers.set(RANGE, &range.to_string());
    }
    let condition = match options.revalidate {
        Some(Validator::Strong(etag)) => Some((IF_NONE_MATCH, etag.as_str().to_owned())),
        Some(Validator::Weak(etag)) => Some((IF_NONE_MATCH, etag.to_owned())),
        Some(Validator::Date(date)) => Some((IF_MODIFIED_SINCE, http_date(date))),
        None => options.conditions.revalidation(),
    };
    if let Some((name, value)) = condition {
        headers.set(name, &value);
    }
    if options.wants_checksum {
        headers.set("x-amz-checksum-mode", "ENABLED");
    }
    if let Some(origin) = options.origin {
        headers.set(ORIGIN, origin);
    }
    headers
}

fn states_impossible_size(headers: &HeaderMap) -> bool {
    let whole = match headers.text(CONTENT_RANGE).and_then(ContentRange::parse) {
        Some(ContentRange::Part { size, .. }) => Some(size),
        _ => None,
    };
    [headers.content_length(), whole].into_iter().flatten().any(|size| !is_possible_size(size))
}

fn needs_error_code(status: StatusCode) -> bool {
    let is_outage = matches!(status, StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS);
    status.is_client_error() && ReadStatus::of(status).is_none() && !is_outage
}

/// A CDN's own page holds no code, and may come in an encoding that the runtime cannot read.
fn is_compressed_page(headers: &HeaderMap) -> bool {
    headers.contains_key(CONTENT_ENCODING) && is_page(headers)
}

pub(super) fn is_page(headers: &HeaderMap) -> bool {
    let kind = headers.text(CONTENT_TYPE).and_then(|kind| kind.split(';').next()).unwrap_or_default().trim();
    ["text/html", "application/xhtml+xml"].iter().any(|page| kind.eq_ignore_ascii_case(page))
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
