//! The answers that the Worker writes itself.

use http::header::{CACHE_CONTROL, CONTENT_TYPE, RETRY_AFTER, X_CONTENT_TYPE_OPTIONS};
use http::{Response, StatusCode};

use crate::backend::Payload;
use crate::bucket::{Fault, FaultKind};
use crate::config::{BucketConfig, Problems};
use crate::protocol::headers::Headers;
use crate::protocol::key::KeyError;

/// Seconds. A bucket's own `Retry-After` is passed on within these bounds.
const RETRY_AFTER_BOUNDS: (u32, u32) = (1, 3600);

pub fn error<Body>(status: StatusCode, message: &str) -> Response<Payload<Body>> {
    let mut reply = Response::new(Payload::Text(format!("{message}\n")));
    *reply.status_mut() = status;
    let headers = reply.headers_mut();
    headers.set(CONTENT_TYPE, "text/plain; charset=utf-8");
    headers.set(X_CONTENT_TYPE_OPTIONS, "nosniff");
    headers.set(CACHE_CONTROL, "no-store");
    reply
}

pub fn not_found<Body>() -> Response<Payload<Body>> {
    error(StatusCode::NOT_FOUND, "Not found.")
}

pub fn bad_key<Body>(reason: KeyError) -> Response<Payload<Body>> {
    match reason {
        KeyError::Root => not_found(),
        _ => error(StatusCode::BAD_REQUEST, &format!("Bad request: {reason}.")),
    }
}

pub fn misconfigured<Body>(problems: &Problems) -> Response<Payload<Body>> {
    error(StatusCode::INTERNAL_SERVER_ERROR, &problems.to_string())
}

/// Names the bucket and the kind of fault. Its URL and its reply are not for visitors.
pub fn bucket_failed<Body>(bucket: &BucketConfig, fault: &Fault) -> Response<Payload<Body>> {
    let message = format!("Bucket {} {}.", bucket.name, fault.kind);
    match fault.kind {
        FaultKind::Loop => misconfigured(&points_at_worker([bucket])),
        FaultKind::TimedOut => error(StatusCode::GATEWAY_TIMEOUT, &message),
        FaultKind::Throttled { retry_after } => {
            let (least, most) = RETRY_AFTER_BOUNDS;
            let mut reply = error(StatusCode::SERVICE_UNAVAILABLE, &message);
            reply.headers_mut().set(RETRY_AFTER, &retry_after.unwrap_or(least).clamp(least, most).to_string());
            reply
        }
        _ => error(StatusCode::BAD_GATEWAY, &message),
    }
}

pub fn points_at_worker<'a>(buckets: impl IntoIterator<Item = &'a BucketConfig>) -> Problems {
    let mut problems = Problems::default();
    for bucket in buckets {
        let variable = format!("{}_BUCKET_URL", bucket.name);
        problems
            .add(&variable, "it points at this Worker; write the address that the storage provider gives the bucket");
    }
    problems
}
