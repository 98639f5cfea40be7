//! The edge cache. It may lose anything at any time, so its failures are not errors.

use std::time::Duration;

use http::{HeaderMap, Response};

use super::Bodies;
use crate::protocol::range::ByteRange;

pub trait EdgeCache: Bodies {
    async fn cache_match(
        &self,
        name: &str,
        range: Option<ByteRange>,
        timeout: Duration,
    ) -> Option<Response<Self::Body>>;

    /// Whether the cache took all of the body. A duplicate is stored whole or not at all; a stream may be stored cut.
    async fn cache_put(&self, name: &str, headers: &HeaderMap, body: Option<Self::Body>, timeout: Duration) -> bool;
}
