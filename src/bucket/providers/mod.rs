//! The habits of the providers that do not speak plain S3, one file for each.
//!
//! The error codes by which any provider says "absent" or "broken" are in `diagnosis`.

pub mod azure;
pub mod google;

use http::HeaderMap;

use crate::config::Provider;
use crate::protocol::headers::{HeaderMapExt, header_map};

/// Gives a response's metadata the names that S3 has for it.
pub fn to_s3(provider: Provider, headers: &mut HeaderMap) {
    let prefix = match provider {
        Provider::S3 => return,
        Provider::Google => "x-goog-meta-",
        Provider::Azure => "x-ms-meta-",
    };
    let metadata =
        headers.texts().filter_map(|(name, value)| Some((format!("x-amz-meta-{}", name.strip_prefix(prefix)?), value)));
    let metadata = header_map(metadata);
    headers.set_all(&metadata);
}
