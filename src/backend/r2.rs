//! R2 buckets that are bound to the Worker.

use std::time::Duration;

use http::HeaderMap;

use super::{Bodies, Upload};
use crate::protocol::range::ByteRange;

pub trait R2Bindings: Bodies {
    /// The bucket that is bound under this name. Each call to it gets `timeout`.
    fn r2(&self, binding: &str, timeout: Duration) -> impl R2Bucket<Self::Body>;
}

/// ETags have their quotes, but for those of parts.
pub trait R2Bucket<Body> {
    async fn head(&self, key: &str) -> Result<Option<R2Object>, R2Error>;

    async fn get(&self, key: &str, range: Option<ByteRange>) -> Result<Option<(R2Object, Body)>, R2Error>;

    async fn list(&self, query: &R2Query) -> Result<R2Page, R2Error>;

    /// Gives the ETag, or `None` if the `If-Match` or `If-None-Match` among the headers does not hold.
    async fn put(&self, key: &str, headers: &HeaderMap, upload: Upload<Body>) -> Result<Option<String>, R2Error>;

    async fn delete(&self, keys: &[String]) -> Result<(), R2Error>;

    /// Starts a multipart upload, and gives its id.
    async fn begin(&self, key: &str, headers: &HeaderMap) -> Result<String, R2Error>;

    async fn put_part(&self, key: &str, id: &str, number: u16, upload: Upload<Body>) -> Result<String, R2Error>;

    async fn complete(&self, key: &str, id: &str, parts: Vec<(u16, String)>) -> Result<String, R2Error>;

    async fn abort(&self, key: &str, id: &str) -> Result<(), R2Error>;
}

pub struct R2Object {
    pub key: String,
    pub size: u64,
    pub etag: String,
    /// Time since the Unix epoch.
    pub uploaded: Duration,
    /// The stored HTTP headers, and the metadata as `x-amz-meta-*`.
    pub headers: HeaderMap,
}

#[derive(Clone, Default)]
#[cfg_attr(not(target_arch = "wasm32"), expect(dead_code, reason = "only a real binding reads it"))]
pub struct R2Query {
    pub prefix: String,
    pub by_folder: bool,
    pub after: Option<String>,
    /// It outranks `after`.
    pub cursor: Option<String>,
    pub limit: usize,
    /// Else the objects come without headers.
    pub with_headers: bool,
}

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
