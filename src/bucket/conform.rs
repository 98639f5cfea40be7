//! Turning whatever a bucket answered into what RFC 9110 demands. Providers each get some corner wrong, so the Worker
//! judges every condition and range itself, from the object's headers.

use http::StatusCode;

use super::{FaultKind, Question};
use crate::backend::Payload;
use crate::protocol::conditions::Verdict;
use crate::protocol::headers::{
    ACCEPT_RANGES, CONTENT_ENCODING, CONTENT_RANGE, Headers, is_cors, survives_not_modified,
};
use crate::protocol::range::{ByteRange, ContentRange, Selection};
use crate::protocol::response::Response;

/// Whether the answer to a range request cannot serve, so that the bucket must be asked again for the whole object.
pub fn needs_whole_object<Body>(question: &Question, response: &Response<Body>) -> bool {
    let Some(range) = question.range else { return false };
    let headers = &response.headers;
    match (response.status, content_range(headers)) {
        (StatusCode::PARTIAL_CONTENT, _) => !question.conditions.allows_range(headers),
        // A 416 has no validators, and conditions outrank it.
        (StatusCode::RANGE_NOT_SATISFIABLE, Some(ContentRange::Unsatisfied { size })) => {
            !question.conditions.is_empty() || range.select(size) != Selection::Unsatisfiable
        }
        (StatusCode::RANGE_NOT_SATISFIABLE, _) => true,
        _ => false,
    }
}

pub fn conform<Body>(
    question: &Question,
    mut response: Response<Payload<Body>>,
) -> Result<Response<Payload<Body>>, FaultKind> {
    // Cloudflare unpacks such an object for a client that cannot.
    if response.headers.contains(CONTENT_ENCODING) {
        // Origin is added in any case. Here it gets the same place whether the bucket named it or not.
        response.headers.vary_on("Origin");
        response.headers.vary_on("Accept-Encoding");
    }
    let (status, headers) = (response.status, &response.headers);
    if !status.is_success() {
        let size = match content_range(headers) {
            Some(ContentRange::Unsatisfied { size }) => Some(size),
            _ => None,
        };
        return Ok(without_object(response, status, size));
    }
    match question.conditions.judge(headers) {
        Verdict::Failed => return Ok(without_object(response, StatusCode::PRECONDITION_FAILED, None)),
        Verdict::NotModified => return Ok(without_object(response, StatusCode::NOT_MODIFIED, None)),
        Verdict::Proceed => {}
    }
    let range = question.range.filter(|_| question.conditions.allows_range(headers));
    let size = if status == StatusCode::OK { headers.content_length() } else { Some(size_of_whole(range, headers)?) };
    if range.zip(size).is_some_and(|(range, size)| range.select(size) == Selection::Unsatisfiable) {
        return Ok(without_object(response, StatusCode::RANGE_NOT_SATISFIABLE, size));
    }
    if status == StatusCode::OK {
        response.headers.remove(CONTENT_RANGE);
    }
    response.headers.set(ACCEPT_RANGES, "bytes");
    if question.head {
        response.body = Payload::Empty;
    }
    Ok(response)
}

/// The size that a 206 states, provided that it is the part asked for. A client would splice any other part into its
/// file unseen. A shorter part from the right offset is allowed: the client asks for the rest.
fn size_of_whole(range: Option<ByteRange>, headers: &Headers) -> Result<u64, FaultKind> {
    let (Some(range), Some(ContentRange::Part { first, last, size })) = (range, content_range(headers)) else {
        return Err(FaultKind::Nonsense);
    };
    let fits = match range.select(size) {
        Selection::Part { first: wanted_first, last: wanted_last } => first == wanted_first && last <= wanted_last,
        Selection::Whole | Selection::Unsatisfiable => true,
    };
    let length_agrees = headers.content_length().is_none_or(|length| length == last - first + 1);
    if fits && length_agrees { Ok(size) } else { Err(FaultKind::Nonsense) }
}

/// A 304, 412 or 416. Only a 416 has a `size` to state.
fn without_object<Body>(
    mut response: Response<Payload<Body>>,
    status: StatusCode,
    size: Option<u64>,
) -> Response<Payload<Body>> {
    response.status = status;
    response.body = Payload::Empty;
    let headers = &mut response.headers;
    headers.keep_only(if status == StatusCode::NOT_MODIFIED { survives_not_modified } else { is_cors });
    if let Some(size) = size {
        headers.set(CONTENT_RANGE, &ContentRange::Unsatisfied { size }.to_string());
    }
    response
}

fn content_range(headers: &Headers) -> Option<ContentRange> {
    ContentRange::parse(headers.get(CONTENT_RANGE)?)
}

/// The size of the whole object, from a 200 or a 206.
pub fn object_size<Body>(response: &Response<Body>) -> Option<u64> {
    match (response.status, content_range(&response.headers)) {
        (StatusCode::OK, _) => response.headers.content_length(),
        (StatusCode::PARTIAL_CONTENT, Some(ContentRange::Part { size, .. })) => Some(size),
        _ => None,
    }
}
