//! What comes of a copy.

use crate::backend::{ProxyBackend, Severity};
use crate::bucket::{BucketError, WriteError};
use crate::compare::Unknown;
use crate::protocol::etag::ETag;
use crate::protocol::fault::FaultKind;

pub enum Copied {
    /// The copy has been stored, by this try or by an earlier one.
    Done(Landed),
    /// Another write came first, or the key is gone.
    Skipped,
    /// Call again with the same `Parts`, which may have advanced.
    Unfinished,
}

#[derive(Default)]
pub struct Landed {
    pub size: u64,
    pub etag: Option<ETag>,
    /// The names of the source's headers that the copy lacks.
    pub lost: Vec<String>,
}

#[derive(Clone)]
pub struct CopyError {
    pub reason: String,
    pub is_transient: bool,
    /// The seconds to wait before the next try, if the bucket is throttling.
    pub pause: Option<u32>,
}

impl CopyError {
    pub fn permanent(reason: &str) -> Self {
        Self { reason: reason.to_owned(), is_transient: false, pause: None }
    }

    pub fn transient(reason: &str) -> Self {
        Self { is_transient: true, ..Self::permanent(reason) }
    }

    pub fn no_chain() -> Self {
        Self::permanent("Its route has no bucket.")
    }
}

impl From<WriteError> for CopyError {
    fn from(error: WriteError) -> Self {
        match error {
            WriteError::Failed(failure) => failure.into(),
            WriteError::Conflict => Self::transient("Another write got in the way."),
            WriteError::Rejected(error) if error.code == "BadDigest" => {
                Self::permanent("Its bytes do not match the MD5 in its ETag.")
            }
            WriteError::Rejected(error) => Self::permanent(&error.message),
        }
    }
}

impl From<BucketError> for CopyError {
    fn from(failure: BucketError) -> Self {
        let pause = match failure.fault.kind {
            FaultKind::Throttled { retry_after } => Some(retry_after.unwrap_or(1)),
            _ => None,
        };
        Self { reason: failure.describe(), is_transient: failure.fault.is_transient(), pause }
    }
}

impl From<Unknown> for CopyError {
    fn from(unknown: Unknown) -> Self {
        match unknown {
            Unknown::Failed(failure) | Unknown::Unreadable(failure) => failure.into(),
            Unknown::NotServed | Unknown::Changed => Self::transient("It changed while it was being compared."),
        }
    }
}

pub fn log_copy_error(backend: &impl ProxyBackend, key: &str, reason: &str) {
    backend.log(Severity::Error, &serde_json::json!({ "copy": key, "error": reason }).to_string());
}
