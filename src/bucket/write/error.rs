//! The ways in which a write can fail.

use http::StatusCode;

use crate::bucket::BucketError;
use crate::protocol::api_error::ApiError;
use crate::protocol::fault::{Fault, FaultKind};

pub enum WriteError {
    /// The precondition does not hold.
    Conflict,
    /// The bucket is working, but the write itself is invalid or not allowed.
    Rejected(ApiError),
    Failed(BucketError),
}

/// The errors that are about a write and not about its bucket: S3's code, R2's numbers, and what they mean.
const REJECTIONS: [(&str, &[u32], &str); 11] = [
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
    (
        "KeyNotStorable",
        &[],
        "Main is a folder, and cannot hold that key: a file, folder or link is in its way, or no file can have its name. The output of the dev command says which.",
    ),
];

impl WriteError {
    pub(super) fn into_fault(self) -> Fault {
        match self {
            Self::Failed(failure) => failure.fault,
            Self::Rejected(error) => {
                Fault { kind: FaultKind::Refused, status: Some(error.status), code: Some(error.code.into()) }
            }
            Self::Conflict => FaultKind::InvalidResponse.into(),
        }
    }

    /// Whether another write to the same key got in the way. A multipart upload must then be started again.
    pub fn is_race(&self) -> bool {
        self.has_status(StatusCode::CONFLICT)
    }

    pub(super) fn has_status(&self, status: StatusCode) -> bool {
        matches!(self, Self::Failed(failure) if failure.fault.status == Some(status))
    }

    /// Whether the bucket has failed in a way that says nothing about what it can do.
    pub fn may_be_temporary(&self) -> bool {
        matches!(self, Self::Failed(failure) if failure.fault.may_be_temporary())
    }
}

impl From<ApiError> for WriteError {
    fn from(error: ApiError) -> Self {
        Self::Rejected(error)
    }
}

impl From<BucketError> for WriteError {
    fn from(failure: BucketError) -> Self {
        let fault = &failure.fault;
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
            None => Self::Failed(failure),
        }
    }
}
