//! What a caller is told of a bucket's trouble. It names the bucket and the kind of fault, never its URL or its reply.

use std::rc::Rc;

use http::StatusCode;

use super::{Failure, WriteError};
use crate::config::{BucketConfig, Problems};
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::refusal::Refusal;

/// Seconds. A bucket's own `Retry-After` is passed on within these bounds.
const RETRY_AFTER_BOUNDS: (u32, u32) = (1, 3600);

pub fn misconfigured(problems: &Problems) -> Refusal {
    Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, "InternalError", problems.to_string())
}

impl From<Failure> for Refusal {
    fn from(Failure { bucket, fault }: Failure) -> Self {
        let message = format!("Bucket {} {}.", bucket.name, fault.kind);
        match fault.kind {
            FaultKind::Loop => points_at_worker([&*bucket]),
            FaultKind::TimedOut => Refusal::new(StatusCode::GATEWAY_TIMEOUT, "InternalError", message),
            FaultKind::Throttled { retry_after } => {
                let (least, most) = RETRY_AFTER_BOUNDS;
                let retry_after = Some(retry_after.unwrap_or(least).clamp(least, most));
                Refusal { retry_after, ..Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "SlowDown", message) }
            }
            _ => Refusal::new(StatusCode::BAD_GATEWAY, "InternalError", message),
        }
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

impl WriteError {
    pub fn into_refusal(self, main: Option<&Rc<BucketConfig>>) -> Refusal {
        match (self, main) {
            (Self::Rejected(refusal), _) => refusal,
            (Self::Fault(Fault { status: Some(status @ StatusCode::CONFLICT), code, .. }), _) => {
                let is_race = code.as_deref() == Some("ConditionalRequestConflict");
                let code = if is_race { "ConditionalRequestConflict" } else { "OperationAborted" };
                Refusal::new(status, code, "Another write to the main bucket got in the way. Start the upload again.")
            }
            (Self::Fault(Fault { status: Some(StatusCode::NOT_IMPLEMENTED), .. }), _) => {
                Refusal::not_implemented("a part of this request, because the main bucket does not")
            }
            (Self::Fault(fault), Some(main)) => Failure { bucket: Rc::clone(main), fault }.into(),
            _ => Refusal::precondition_failed(),
        }
    }
}
