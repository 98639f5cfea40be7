//! What a copy records of its source, so that browsers' caches survive a migration. See docs/formats.md.

use http::HeaderMap;
use http::header::ETAG;

use super::Object;
use crate::protocol::conditions::md5_in;
use crate::protocol::headers::{HeaderMapExt, is_stored};

/// Holds the format's version.
const COPY: &str = "x-amz-meta-fallback-copy";
/// Each piece of the record, and the source's header that it holds.
const VALIDATORS: [(&str, &str); 2] =
    [("x-amz-meta-fallback-etag", "etag"), ("x-amz-meta-fallback-modified", "last-modified")];

/// Takes a copy's record out of its headers, and unless `as_stored` puts the source's validators in.
pub fn recognise<Body>(object: &mut Object<Body>, as_stored: bool) {
    object.is_copy = object.headers.contains_key(COPY);
    if !object.is_copy {
        return;
    }
    for (record, name) in VALIDATORS {
        if let Some(value) = object.headers.text(record).filter(|_| !as_stored).map(str::to_owned) {
            object.headers.set(name, &value);
        }
    }
    without_copy_record(&mut object.headers);
}

/// What to store with a copy of an object that has these headers.
pub fn headers_for_copy(source: &HeaderMap) -> HeaderMap {
    let mut headers = source.clone();
    headers.keep_only(is_stored);
    headers.set(COPY, "1");
    for (record, name) in VALIDATORS {
        if let Some(value) = source.text(name) {
            headers.set(record, value);
        }
    }
    headers
}

/// An application's upload must not pass for a copy.
pub fn without_copy_record(headers: &mut HeaderMap) {
    headers.keep_only(|name| name != COPY && VALIDATORS.iter().all(|(record, _)| name != *record));
}

/// The MD5 by which a copy can be checked. Under KMS, an ETag only has the look of one.
pub fn md5_of(headers: &HeaderMap) -> Option<[u8; 16]> {
    let is_kms = headers.text("x-amz-server-side-encryption").is_some_and(|kind| kind.starts_with("aws:kms"));
    let digits = md5_in(headers.text(ETAG)?).filter(|_| !is_kms)?;
    u128::from_str_radix(digits, 16).ok().map(u128::to_be_bytes)
}
