//! The quirks of the providers that do not speak plain S3, one file for each.
//!
//! The error codes by which any provider says "absent" or "broken" are in `diagnosis`.

pub mod azure;
pub mod google;

use http::HeaderMap;

use crate::config::{Location, Provider};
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

/// Returns the bucket's closest match for one of AWS's storage classes. Google and R2 give `None` for an unknown class,
/// and other providers get the name unchanged.
pub fn storage_class<'a>(location: &Location, wanted: &'a str) -> Option<&'a str> {
    let [infrequent, archive] = match location {
        Location::Remote(remote) if remote.provider == Provider::Google => ["NEARLINE", "ARCHIVE"],
        Location::Remote(remote) if !remote.is_hosted_by_r2() => return Some(wanted),
        _ => ["STANDARD_IA"; 2],
    };
    match wanted {
        "STANDARD" | "REDUCED_REDUNDANCY" | "INTELLIGENT_TIERING" => Some("STANDARD"),
        "STANDARD_IA" | "ONEZONE_IA" | "GLACIER_IR" => Some(infrequent),
        "GLACIER" | "DEEP_ARCHIVE" => Some(archive),
        _ => None,
    }
}
