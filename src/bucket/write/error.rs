//! The ways in which a write can fail.

use http::StatusCode;

use crate::backend::R2Error;
use crate::protocol::api_error::ApiError;
use crate::protocol::fault::{Fault, FaultKind};

pub enum WriteError {
    /// The precondition does not hold.
    Conflict,
    /// The bucket is well, and finds fault with the write.
    Rejected(ApiError),
    Fault(Fault),
}

/// The errors that are about a write and not about its bucket: S3's code, R2's numbers, and what they mean.
const REJECTIONS: [(&str, &[u32], &str); 10] = [
    ("InvalidTag", &[], "The main bucket does not take these tags."),
    ("InvalidStorageClass", &[], "The main bucket has no such storage class."),
    ("InvalidPartOrder", &[], "List the parts in ascending order."),
    ("NoSuchUpload", &[10024], "The multipart upload does not exist."),
    ("InvalidPart", &[10025, 10048], "A part is missing or has another ETag, or R2 was given parts of unequal size."),
    ("EntityTooSmall", &[10011], "Every part but the last must have at least 5 MiB."),
    ("EntityTooLarge", &[100_100], "The upload is larger than the bucket allows."),
    ("BadDigest", &[10037], "The bytes do not match their checksum."),
    ("MetadataTooLarge", &[10012], "The metadata is larger than the bucket allows."),
    ("KeyTooLongError", &[10020], "The bucket cannot hold that key."),
];

impl WriteError {
    pub(super) fn into_fault(self) -> Fault {
        match self {
            Self::Fault(fault) => fault,
            Self::Rejected(refusal) => {
                Fault { kind: FaultKind::Refused, status: Some(refusal.status), code: Some(refusal.code.into()) }
            }
            Self::Conflict => FaultKind::InvalidResponse.into(),
        }
    }

    /// Whether another write to the same key got in the way. A multipart upload must then be started again.
    pub fn is_race(&self) -> bool {
        matches!(self, Self::Fault(Fault { status: Some(StatusCode::CONFLICT), .. }))
    }

    pub(super) fn no_such_upload() -> Self {
        Fault { code: Some("NoSuchUpload".into()), ..FaultKind::Refused.into() }.into()
    }
}

impl From<R2Error> for WriteError {
    fn from(error: R2Error) -> Self {
        Fault::from(error).into()
    }
}

impl From<Fault> for WriteError {
    fn from(fault: Fault) -> Self {
        let said = fault.code.as_deref().unwrap_or_default();
        let is_said =
            |code: &str, numbers: &[u32]| code == said || said.parse().is_ok_and(|said| numbers.contains(&said));
        match REJECTIONS.iter().find(|(code, numbers, _)| is_said(code, numbers)) {
            Some((code @ "NoSuchUpload", _, message)) => {
                Self::Rejected(ApiError::new(StatusCode::NOT_FOUND, code, *message))
            }
            Some((code, _, message)) => Self::Rejected(ApiError::bad_request(code, *message)),
            None if fault.status == Some(StatusCode::PRECONDITION_FAILED) => Self::Conflict,
            // `NoSuchKey` is how S3 fails `If-Match` for an absent object.
            None if matches!(said, "PreconditionFailed" | "NoSuchKey") => Self::Conflict,
            None if matches!(said, "InvalidArgument" | "InvalidRequest" | "MalformedDate") => {
                Self::Rejected(ApiError::invalid(format!("The main bucket finds fault with the request ({said}).")))
            }
            None => Self::Fault(fault),
        }
    }
}
