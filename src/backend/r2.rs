//! R2 buckets that are bound to the Worker.

use std::time::Duration;

use serde::Deserialize;

use super::Bodies;
use crate::protocol::range::ByteRange;

#[derive(Clone, Default, Deserialize)]
pub struct R2Object {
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum R2Error {
    TimedOut,
    /// One of <https://developers.cloudflare.com/r2/api/error-codes/>, or 0.
    Code(u32),
}

pub trait R2Bindings: Bodies {
    async fn r2_head(&self, binding: &str, key: &str, timeout: Duration) -> Result<Option<R2Object>, R2Error>;

    async fn r2_get(
        &self,
        binding: &str,
        key: &str,
        range: Option<ByteRange>,
        timeout: Duration,
    ) -> Result<Option<(R2Object, Self::Body)>, R2Error>;
}
