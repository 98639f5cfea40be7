//! Turning a bucket's failure into an error for the caller. The error names the bucket and the kind of fault, and never
//! the bucket's URL or its reply.

use http::StatusCode;

use super::{BucketError, WriteError};
use crate::config::{BucketConfig, Problems};
use crate::protocol::api_error::ApiError;
use crate::protocol::fault::FaultKind;

/// The bounds, in seconds, within which a bucket's own `Retry-After` is passed on.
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

impl From<WriteError> for ApiError {
    fn from(error: WriteError) -> Self {
        let failure = match error {
            WriteError::Conflict => return Self::precondition_failed(),
            WriteError::Rejected(error) => return error,
            WriteError::Failed(failure) => failure,
        };
        match failure.fault.status {
            Some(status @ StatusCode::CONFLICT) => {
                let is_race = failure.fault.code.as_deref() == Some("ConditionalRequestConflict");
                let code = if is_race { "ConditionalRequestConflict" } else { "OperationAborted" };
                Self::new(status, code, "Another write to the main bucket got in the way. Start the upload again.")
            }
            Some(StatusCode::NOT_IMPLEMENTED) => {
                Self::not_implemented("a part of this request, because the main bucket does not")
            }
            _ => failure.into(),
        }
    }
}
