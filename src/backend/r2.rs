//! R2 buckets that are bound to the Worker.

use std::time::Duration;

use http::HeaderMap;

use super::Upload;
use crate::protocol::range::ByteRange;

/// The calls of an R2 binding. An object's ETag has its quotes, and a part's has none.
#[expect(async_fn_in_trait, reason = "the core runs on one thread, so its futures need not be Send")]
pub trait R2Bucket<Body> {
    async fn head(&self, key: &str) -> Result<Option<R2Object>, R2Error>;

    async fn get(&self, key: &str, range: Option<ByteRange>) -> Result<Option<(R2Object, Body)>, R2Error>;

    async fn list(&self, query: &R2Query) -> Result<R2Page, R2Error>;

    /// Stores an object and returns its ETag. Returns `None` if an `If-Match` or `If-None-Match` in `headers` does not
    /// hold.
    async fn put(&self, key: &str, headers: &HeaderMap, upload: Upload<Body>) -> Result<Option<String>, R2Error>;

    async fn delete(&self, keys: &[String]) -> Result<(), R2Error>;

    /// Starts a multipart upload, and returns its id.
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
#[non_exhaustive]
pub struct R2Query {
    pub prefix: String,
    pub by_folder: bool,
    pub after: Option<String>,
    /// The cursor from the previous page. When it is set, `after` is ignored.
    pub cursor: Option<String>,
    pub limit: usize,
    /// Whether each object is to come with its headers, which makes R2's pages shorter.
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
    /// A code from <https://developers.cloudflare.com/r2/api/error-codes/>, or 0 for an error that has no code.
    Code(u32),
}

/// An error stands for a bucket that fails every call with it.
impl<Body> R2Bucket<Body> for R2Error {
    async fn head(&self, _: &str) -> Result<Option<R2Object>, R2Error> {
        Err(*self)
    }

    async fn get(&self, _: &str, _: Option<ByteRange>) -> Result<Option<(R2Object, Body)>, R2Error> {
        Err(*self)
    }

    async fn list(&self, _: &R2Query) -> Result<R2Page, R2Error> {
        Err(*self)
    }

    async fn put(&self, _: &str, _: &HeaderMap, _: Upload<Body>) -> Result<Option<String>, R2Error> {
        Err(*self)
    }

    async fn delete(&self, _: &[String]) -> Result<(), R2Error> {
        Err(*self)
    }

    async fn begin(&self, _: &str, _: &HeaderMap) -> Result<String, R2Error> {
        Err(*self)
    }

    async fn put_part(&self, _: &str, _: &str, _: u16, _: Upload<Body>) -> Result<String, R2Error> {
        Err(*self)
    }

    async fn complete(&self, _: &str, _: &str, _: Vec<(u16, String)>) -> Result<String, R2Error> {
        Err(*self)
    }

    async fn abort(&self, _: &str, _: &str) -> Result<(), R2Error> {
        Err(*self)
    }
}
