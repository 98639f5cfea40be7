//! Objects that are stored gzipped, which some servers unpack on the way.

use http::header::CONTENT_ENCODING;

use super::{Bucket, BucketError, Object, ReadOptions};
use crate::backend::ProxyBackend;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

impl<B: ProxyBackend> Bucket<'_, B> {
    /// Reads the object again with gzip accepted, if its bucket seems to have decompressed it: the response states no
    /// length, or not the listed size. The first read does not accept gzip, because a web server would then compress
    /// objects that are stored uncompressed.
    pub async fn as_stored(
        &self,
        key: &Key,
        object: Object<B::Body>,
        listed: Option<u64>,
    ) -> Result<Object<B::Body>, BucketError> {
        if object.size().is_some_and(|size| listed.is_none_or(|listed| listed == size))
            || object.headers.contains_key(CONTENT_ENCODING)
        {
            return Ok(object);
        }
        let packed = self.find(key, &ReadOptions { accepts_gzip: true, ..ReadOptions::default() }).await?;
        let is_stored_so = |packed: &Object<B::Body>| {
            packed.size().is_some() && packed.headers.etag().is_some_and(|etag| etag.is_strong())
        };
        Ok(packed.filter(is_stored_so).unwrap_or(object))
    }
}
