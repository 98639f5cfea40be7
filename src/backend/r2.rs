//! R2 buckets that are bound to the Worker.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Bodies, Upload};

/// One call to a binding, and after each arrow the JSON that comes back.
#[derive(Serialize)]
#[serde(tag = "call", rename_all = "snake_case")]
pub enum R2Call<'a> {
    /// → `Option<R2Object>`
    Head {
        key: &'a str,
    },
    /// → `Option<R2Object>`, and the body
    Get {
        key: &'a str,
        range: Option<R2Range>,
    },
    /// → `R2Page`
    List {
        prefix: &'a str,
        delimiter: Option<&'a str>,
        after: Option<&'a str>,
        cursor: Option<&'a str>,
        limit: usize,
        with_metadata: bool,
    },
    /// → the ETag, or null if a condition failed
    Put {
        key: &'a str,
        headers: Vec<(&'a str, &'a str)>,
    },
    Delete {
        keys: &'a [String],
    },
    /// → the upload's id
    Begin {
        key: &'a str,
        headers: Vec<(&'a str, &'a str)>,
    },
    /// → the part's ETag
    PutPart {
        key: &'a str,
        id: &'a str,
        number: u16,
    },
    /// → the ETag
    Complete {
        key: &'a str,
        id: &'a str,
        parts: &'a [(u16, String)],
    },
    Abort {
        key: &'a str,
        id: &'a str,
    },
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum R2Range {
    Closed { offset: u64, length: u64 },
    From { offset: u64 },
    Suffix { suffix: u64 },
}

#[derive(Clone, Default, Deserialize)]
pub struct R2Object {
    pub key: String,
    pub size: u64,
    /// With its quotes.
    pub etag: String,
    /// Milliseconds since the Unix epoch.
    pub uploaded: u64,
    /// The stored HTTP headers, and the metadata as `x-amz-meta-*`.
    pub headers: Vec<(String, String)>,
    /// The offset and length of the body that came with it.
    pub range: Option<(u64, u64)>,
}

#[derive(Deserialize)]
pub struct R2Page {
    pub objects: Vec<R2Object>,
    pub folders: Vec<String>,
    pub cursor: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum R2Error {
    TimedOut,
    /// One of <https://developers.cloudflare.com/r2/api/error-codes/>, or 0.
    Code(u32),
}

pub trait R2Bindings: Bodies {
    async fn call_r2(
        &self,
        binding: &str,
        call: &R2Call,
        upload: Option<Upload<Self::Body>>,
        timeout: Duration,
    ) -> Result<(String, Self::Body), R2Error>;
}
