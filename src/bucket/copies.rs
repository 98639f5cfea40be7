//! What a copy records of its source, so that browsers' caches survive a migration. See docs/formats.md.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::protocol::conditions::md5_in;
use crate::protocol::headers::{ETAG, Headers, LAST_MODIFIED, is_stored};
use crate::protocol::response::Response;

/// Holds the format's version.
const COPY: &str = "x-amz-meta-fallback-copy";
const SOURCE_ETAG: &str = "x-amz-meta-fallback-etag";
const SOURCE_MODIFIED: &str = "x-amz-meta-fallback-modified";

/// On the response for a copy.
#[derive(Clone)]
struct Copy {
    own_etag: Option<String>,
}

/// On a response whose ETag has the look of an MD5 and is none.
#[derive(Clone)]
pub struct OpaqueEtag;

/// Takes a copy's record out of its headers, and unless `as_stored` puts the source's validators in.
pub fn recognise<Body>(response: &mut Response<Body>, as_stored: bool) {
    let headers = &mut response.headers;
    if headers.take(COPY).is_none() {
        return;
    }
    let own_etag = headers.get(ETAG).map(str::to_owned);
    for (record, name) in [(SOURCE_ETAG, ETAG), (SOURCE_MODIFIED, LAST_MODIFIED)] {
        if let Some(value) = headers.take(record).filter(|_| !as_stored) {
            headers.set(name, &value);
        }
    }
    response.notes.insert(Copy { own_etag });
}

/// For one that comes back from the edge cache.
pub fn mark_as_copy<Body>(response: &mut Response<Body>) {
    response.notes.insert(Copy { own_etag: None });
}

pub fn is_copy<Body>(response: &Response<Body>) -> bool {
    response.notes.get::<Copy>().is_some()
}

/// What to store with a copy of an object that has these headers.
pub fn headers_for_copy(source: &Headers) -> Headers {
    let mut headers = source.clone();
    headers.keep_only(is_stored);
    headers.set(COPY, "1");
    for (record, name) in [(SOURCE_ETAG, ETAG), (SOURCE_MODIFIED, LAST_MODIFIED)] {
        if let Some(value) = source.get(name) {
            headers.set(record, value);
        }
    }
    headers
}

/// An application's upload must not pass for a copy.
pub fn without_copy_record(headers: &mut Headers) {
    for record in [COPY, SOURCE_ETAG, SOURCE_MODIFIED] {
        headers.remove(record);
    }
}

/// The object's MD5 as `Content-MD5` spells it, where its ETag is one.
pub fn stored_md5<Body>(response: &Response<Body>) -> Option<String> {
    if response.notes.get::<OpaqueEtag>().is_some() {
        return None;
    }
    let etag = response.notes.get::<Copy>().map_or(response.headers.get(ETAG), |copy| copy.own_etag.as_deref());
    Some(STANDARD.encode(u128::from_str_radix(md5_in(etag?)?, 16).ok()?.to_be_bytes()))
}
