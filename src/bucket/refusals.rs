//! What a caller is told of a bucket's trouble. It names the bucket and the kind of fault, never its URL or its reply.

use std::rc::Rc;

use http::StatusCode;

use super::{BucketError, WriteError};
use crate::config::{BucketConfig, Problems};
use crate::protocol::api_error::ApiError;
use crate::protocol::fault::{Fault, FaultKind};

/// Seconds. A bucket's own `Retry-After` is passed on within these bounds.
const RETRY_AFTER_BOUNDS: (u32, u32) = (1, 3600);

pub fn misconfigured(problems: &Problems) -> ApiError {
    ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, "InternalError", problems.to_string())
}

impl From<BucketError> for ApiError {
    fn from(BucketError { bucket, fault }: BucketError) -> Self {
        let message = format!("Bucket {} {}.", bucket.name, fault.kind);
        match fault.kind {
            FaultKind::Loop => points_at_worker([&*bucket]),
            FaultKind::TimedOut => ApiError::new(StatusCode::GATEWAY_TIMEOUT, "InternalError", message),
            FaultKind::Throttled { retry_after } => {
                let (least, most) = RETRY_AFTER_BOUNDS;
                let retry_after = Some(retry_after.unwrap_or(least).clamp(least, most));
                ApiError { retry_after, ..ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "SlowDown", message) }
            }
            _ => ApiError::new(StatusCode::BAD_GATEWAY, "InternalError", message),
        }
    }
}

pub fn points_at_worker<'a>(buckets: impl IntoIterator<Item = &'a BucketConfig>) -> ApiError {
    let mut problems = Problems::default();
    for bucket in buckets {
        let variable = format!("{}_BUCKET_URL", bucket.name);
        problems
            .add(&variable, "it points at this Worker; write the address that the storage provider gives the bucket");
    }
    misconfigured(&problems)
}

impl WriteError {
    pub fn into_refusal(self, main: Option<&Rc<BucketConfig>>) -> ApiError {
        match (self, main) {
            (Self::Rejected(refusal), _) => refusal,
            (Self::Fault(Fault { status: Some(status @ StatusCode::CONFLICT), code, .. }), _) => {
                let is_race = code.as_deref() == Some("ConditionalRequestConflict");
                let code = if is_race { "ConditionalRequestConflict" } else { "OperationAborted" };
                ApiError::new(status, code, "Another write to the main bucket got in the way. Start the upload again.")
            }
            (Self::Fault(Fault { status: Some(StatusCode::NOT_IMPLEMENTED), .. }), _) => {
                ApiError::not_implemented("a part of this request, because the main bucket does not")
            }
            (Self::Fault(fault), Some(main)) => BucketError { bucket: Rc::clone(main), fault }.into(),
            _ => ApiError::precondition_failed(),
        }
    }
}
