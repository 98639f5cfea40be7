//! The edge cache. It may lose anything at any time, so its failures are not errors.

use std::time::Duration;

use http::{HeaderMap, Response};

use super::Bodies;
use crate::protocol::range::ByteRange;

pub trait EdgeCache: Bodies {
    async fn cache_match(&self, url: &str, range: Option<ByteRange>, timeout: Duration)
    -> Option<Response<Self::Body>>;

    /// The body must be spooled, because a cache may keep a stream that was cut. True does not promise that it was kept.
    async fn cache_put(&self, url: &str, headers: &HeaderMap, body: Option<Self::Body>, timeout: Duration) -> bool;
}
