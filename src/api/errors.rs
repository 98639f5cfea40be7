//! The answers that the Worker writes itself.

use http::StatusCode;

use crate::backend::Payload;
use crate::bucket::{Fault, FaultKind, LOOP_HEADER};
use crate::config::{BucketConfig, Problems};
use crate::overlay::Failure;
use crate::protocol::headers::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, RETRY_AFTER, X_CONTENT_TYPE_OPTIONS};
use crate::protocol::refusal::Refusal;
use crate::protocol::response::Response;

/// Seconds. A bucket's own `Retry-After` is passed on within these bounds.
const RETRY_AFTER_BOUNDS: (u32, u32) = (1, 3600);

/// A document that no cache may keep and no browser may take for another type.
pub fn document<Body>(status: StatusCode, content_type: &str, text: String) -> Response<Payload<Body>> {
    let mut reply = Response::new(status, Payload::Text(text));
    let headers = &mut reply.headers;
    headers.set(CONTENT_TYPE, content_type);
    headers.set(X_CONTENT_TYPE_OPTIONS, "nosniff");
    headers.set(CACHE_CONTROL, "no-store");
    reply
}

pub fn as_text<Body>(refusal: &Refusal) -> Response<Payload<Body>> {
    refusal_as(refusal, "text/plain; charset=utf-8", format!("{}\n", refusal.message))
}

pub fn refusal_as<Body>(refusal: &Refusal, content_type: &str, text: String) -> Response<Payload<Body>> {
    let mut reply = document(refusal.status, content_type, text);
    if let Some(seconds) = refusal.retry_after {
        reply.headers.set(RETRY_AFTER, &seconds.to_string());
    }
    reply
}

pub fn wrong_method<Body>(allowed: &str) -> Response<Payload<Body>> {
    let message = format!("Method not allowed. This address takes {allowed}.");
    let mut reply = as_text(&Refusal::new(StatusCode::METHOD_NOT_ALLOWED, "MethodNotAllowed", message));
    reply.headers.set(ALLOW, allowed);
    reply
}

/// The header tells this 508 from that of any other server.
pub fn came_round<Body>() -> Response<Payload<Body>> {
    let message = "This request has been through this Worker before.";
    let mut reply = as_text(&Refusal::new(StatusCode::LOOP_DETECTED, "InternalError", message));
    reply.headers.set(LOOP_HEADER, "detected");
    reply
}

pub fn misconfigured(problems: &Problems) -> Refusal {
    Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "InternalError", problems.to_string())
}

impl From<Failure<'_>> for Refusal {
    fn from((bucket, fault): Failure) -> Self {
        bucket_failed(bucket, &fault)
    }
}

/// Names the bucket and the kind of fault. Its URL and its reply are not for visitors.
pub fn bucket_failed(bucket: &BucketConfig, fault: &Fault) -> Refusal {
    let message = format!("Bucket {} {}.", bucket.name, fault.kind);
    match fault.kind {
        FaultKind::Loop => points_at_worker([bucket]),
        FaultKind::TimedOut => Refusal::new(StatusCode::GATEWAY_TIMEOUT, "InternalError", message),
        FaultKind::Throttled { retry_after } => {
            let (least, most) = RETRY_AFTER_BOUNDS;
            let retry_after = Some(retry_after.unwrap_or(least).clamp(least, most));
            Refusal { retry_after, ..Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "SlowDown", message) }
        }
        _ => Refusal::new(StatusCode::BAD_GATEWAY, "InternalError", message),
    }
}

pub fn points_at_worker<'a>(buckets: impl IntoIterator<Item = &'a BucketConfig>) -> Refusal {
    let mut problems = Problems::default();
    for bucket in buckets {
        let variable = format!("{}_BUCKET_URL", bucket.name);
        problems
            .add(&variable, "it points at this Worker; write the address that the storage provider gives the bucket");
    }
    misconfigured(&problems)
}
