//! Asking an R2 binding, and dressing its answer as an HTTP bucket's so that one set of rules serves both.

use std::time::Duration;

use http::StatusCode;
use serde::de::DeserializeOwned;

use super::{Answer, Bucket, COMPLETION_TIMEOUT, Fault, FaultKind, Question};
use crate::backend::{Payload, ProxyBackend, R2Call, R2Error, R2Object, R2Range, Reply, Upload};
use crate::protocol::headers::{CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, ETAG, LAST_MODIFIED, plain_name};
use crate::protocol::range::{ByteRange, ContentRange, Selection};
use crate::protocol::response::Response;
use crate::protocol::time::http_date;

const NO_SUCH_BUCKET: u32 = 10006;
const INVALID_RANGE: u32 = 10039;
const UNAVAILABLE: u32 = 10043;
const TOO_MANY_REQUESTS: u32 = 10058;

impl<B: ProxyBackend> Bucket<'_, B> {
    /// Conditions are not passed on: the binding cannot say whether a failed one is a 304 or a 412.
    pub(super) async fn ask_r2(&self, binding: &str, key: &str, question: &Question<'_>) -> Result<Answer<B>, Fault> {
        let head =
            async || Ok::<_, R2Error>(self.call_r2::<Option<R2Object>>(binding, &R2Call::Head { key }, None).await?.0);
        let found = if question.head {
            head().await?.map(|object| (object, Payload::Empty))
        } else {
            let range = question.range.filter(|range| *range != ByteRange::Suffix(0));
            match self
                .call_r2::<Option<R2Object>>(binding, &R2Call::Get { key, range: range.map(r2_range) }, None)
                .await
            {
                // Local R2 gives no code for a range that starts just at the end.
                Err(error @ R2Error::Code(INVALID_RANGE | 0)) if range.is_some() => {
                    return Ok(Answer::Hit(unsatisfiable::<B>(range, head().await?.as_ref()).ok_or(error)?));
                }
                Err(error) => return Err(error.into()),
                Ok((object, body)) => {
                    object.map(|object| (R2Object { range: range.and(object.range), ..object }, Payload::Stream(body)))
                }
            }
        };
        Ok(found.map_or_else(Answer::absent, |(object, body)| Answer::Hit(as_response::<B>(&object, body))))
    }

    pub(super) async fn call_r2<T: DeserializeOwned>(
        &self,
        binding: &str,
        call: &R2Call<'_>,
        upload: Option<Upload<B::Body>>,
    ) -> Result<(T, B::Body), R2Error> {
        let timeout = if matches!(call, R2Call::Complete { .. }) {
            COMPLETION_TIMEOUT
        } else {
            self.context.timeout_for(upload.as_ref().map_or(0, |upload| upload.length))
        };
        let (json, body) = self.context.spend().call_r2(binding, call, upload, timeout).await?;
        Ok((serde_json::from_str(&json).map_err(|_| R2Error::Code(0))?, body))
    }
}

fn r2_range(range: ByteRange) -> R2Range {
    match range {
        ByteRange::Closed { first, last } => {
            R2Range::Closed { offset: first, length: (last - first + 1).min(ByteRange::MAX_OFFSET) }
        }
        ByteRange::From(offset) => R2Range::From { offset },
        ByteRange::Suffix(suffix) => R2Range::Suffix { suffix },
    }
}

/// A 416, if that is what the range deserves.
fn unsatisfiable<B: ProxyBackend>(range: Option<ByteRange>, object: Option<&R2Object>) -> Option<Reply<B>> {
    let size = object?.size;
    let mut reply = Response::new(StatusCode::RANGE_NOT_SATISFIABLE, Payload::Empty);
    reply.headers.set(CONTENT_RANGE, &ContentRange::Unsatisfied { size }.to_string());
    (!matches!(range?.select(size), Selection::Part { .. })).then_some(reply)
}

fn as_response<B: ProxyBackend>(object: &R2Object, body: Payload<B::Body>) -> Reply<B> {
    let part = object.range.filter(|(_, length)| *length > 0 && matches!(body, Payload::Stream(_)));
    let mut response = Response::new(StatusCode::OK, body);
    let headers = &mut response.headers;
    // Without a type, a browser would guess one from the bytes.
    headers.set(CONTENT_TYPE, "application/octet-stream");
    for (name, value) in &object.headers {
        if let Some(name) = plain_name(name) {
            headers.set(&name, value);
        }
    }
    headers.set(ETAG, &object.etag);
    headers.set(LAST_MODIFIED, &http_date(Duration::from_millis(object.uploaded)));
    headers.set(CONTENT_LENGTH, &part.map_or(object.size, |(_, length)| length).to_string());
    if let Some((first, length)) = part {
        let last = first.saturating_add(length - 1);
        headers.set(CONTENT_RANGE, &ContentRange::Part { first, last, size: object.size }.to_string());
        response.status = StatusCode::PARTIAL_CONTENT;
    }
    response
}

impl From<R2Error> for Fault {
    fn from(error: R2Error) -> Self {
        let R2Error::Code(code) = error else { return FaultKind::TimedOut.into() };
        let kind = match code {
            NO_SUCH_BUCKET => FaultKind::NoSuchBucket,
            UNAVAILABLE | TOO_MANY_REQUESTS => FaultKind::Throttled { retry_after: None },
            _ => FaultKind::ServerError,
        };
        Self { kind, status: None, code: Some(code.to_string()) }
    }
}
