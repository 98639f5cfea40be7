//! Turning whatever a bucket answered into what RFC 9110 demands. Providers each get some corner wrong, so the Worker
//! judges every condition and range itself, from the object's headers.

use http::header::{ACCEPT_RANGES, CONTENT_ENCODING, CONTENT_RANGE};

use super::{Object, ReadOptions, ReadStatus};
use crate::protocol::conditions::Verdict;
use crate::protocol::fault::FaultKind;
use crate::protocol::headers::{HeaderMapExt, is_cors, survives_not_modified};
use crate::protocol::range::{ByteRange, ContentRange, Selection};

/// Whether the answer to a range request cannot serve, so that the bucket must be asked again for the whole object.
pub fn needs_whole_object<Body>(options: &ReadOptions, object: &Object<Body>) -> bool {
    let Some(range) = options.range else { return false };
    match (object.status, object.content_range()) {
        (ReadStatus::Partial, _) => !options.conditions.allows_range(&object.headers),
        // A 416 has no validators, and conditions outrank it.
        (ReadStatus::RangeNotSatisfiable, Some(ContentRange::Unsatisfied { size })) => {
            !options.conditions.is_empty() || range.select(size) != Selection::Unsatisfiable
        }
        (ReadStatus::RangeNotSatisfiable, _) => true,
        _ => false,
    }
}

pub fn conform<Body>(options: &ReadOptions, mut object: Object<Body>) -> Result<Object<Body>, FaultKind> {
    // Cloudflare decompresses an encoded object for a client that does not accept the encoding.
    if object.headers.contains_key(CONTENT_ENCODING) {
        // `Origin` is added to `Vary` later in any case. Adding it first keeps the order the same whether or not the
        // bucket listed it.
        object.headers.vary_on("Origin");
        object.headers.vary_on("Accept-Encoding");
    }
    let status = object.status;
    if !matches!(status, ReadStatus::Whole | ReadStatus::Partial) {
        let size = match object.content_range() {
            Some(ContentRange::Unsatisfied { size }) => Some(size),
            _ => None,
        };
        return Ok(without_body(object, status, size));
    }
    match options.conditions.judge(&object.headers) {
        Verdict::Failed => return Ok(without_body(object, ReadStatus::PreconditionFailed, None)),
        Verdict::NotModified => return Ok(without_body(object, ReadStatus::NotModified, None)),
        Verdict::Proceed => {}
    }
    let range = options.range.filter(|_| options.conditions.allows_range(&object.headers));
    if status == ReadStatus::Whole {
        object.headers.remove(CONTENT_RANGE);
    } else if !is_part_asked_for(range, &object) {
        return Err(FaultKind::InvalidResponse);
    }
    let size = object.size();
    if range.zip(size).is_some_and(|(range, size)| range.select(size) == Selection::Unsatisfiable) {
        return Ok(without_body(object, ReadStatus::RangeNotSatisfiable, size));
    }
    object.headers.set(ACCEPT_RANGES, "bytes");
    Ok(Object { body: object.body.filter(|_| !options.head), ..object })
}

/// Whether a 206 holds the range that was requested. A client would splice any other range into its file without
/// noticing. A shorter part from the right offset is allowed, because the client then asks for the rest.
fn is_part_asked_for<Body>(range: Option<ByteRange>, object: &Object<Body>) -> bool {
    let (Some(range), Some(ContentRange::Part { first, last, size })) = (range, object.content_range()) else {
        return false;
    };
    let fits = match range.select(size) {
        Selection::Part { first: wanted_first, last: wanted_last } => first == wanted_first && last <= wanted_last,
        Selection::Whole | Selection::Unsatisfiable => true,
    };
    fits && object.headers.content_length().is_none_or(|length| length == last - first + 1)
}

/// Turns the object into a 304, 412 or 416. Only a 416 has a `size` to state.
fn without_body<Body>(mut object: Object<Body>, status: ReadStatus, size: Option<u64>) -> Object<Body> {
    object.headers.keep_only(if status == ReadStatus::NotModified { survives_not_modified } else { is_cors });
    if let Some(size) = size {
        object.headers.set(CONTENT_RANGE, &ContentRange::Unsatisfied { size }.to_string());
    }
    Object { status, body: None, ..object }
}
