//! What R2 stores with an object, to and from the headers that S3 would use for it.

use std::collections::HashMap;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderMap;
use http::header::{CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_TYPE, EXPIRES};
use worker::{Date, DateInit, HttpMetadata, Object};

use crate::backend::R2Object;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::time::http_date;

const META: &str = "x-amz-meta-";

/// The crate panics when asked for metadata that a listing has left out, so the caller says whether it is there.
pub fn describe(object: &Object, has_metadata: bool) -> R2Object {
    R2Object {
        key: object.key(),
        size: object.size(),
        etag: object.http_etag(),
        uploaded: moment(&object.uploaded()),
        headers: if has_metadata { headers_of(object) } else { HeaderMap::new() },
    }
}

fn headers_of(object: &Object) -> HeaderMap {
    let stored = object.http_metadata();
    let mut headers = HeaderMap::new();
    for (name, value) in [
        (CONTENT_TYPE, stored.content_type),
        (CONTENT_LANGUAGE, stored.content_language),
        (CONTENT_DISPOSITION, stored.content_disposition),
        (CONTENT_ENCODING, stored.content_encoding),
        (CACHE_CONTROL, stored.cache_control),
        (EXPIRES, stored.cache_expiry.map(|date| http_date(moment(&date)))),
    ] {
        if let Some(value) = value.filter(|value| !value.is_empty()) {
            headers.set(name, &value);
        }
    }
    let checksums = object.checksum();
    for (name, digest) in [("x-amz-checksum-sha1", checksums.sha1), ("x-amz-checksum-sha256", checksums.sha256)] {
        if let Some(digest) = digest {
            headers.set(name, &STANDARD.encode(digest));
        }
    }
    for (name, value) in object.custom_metadata().unwrap_or_default() {
        headers.set([META, &name].concat(), &value);
    }
    headers
}

pub fn http_metadata(headers: &HeaderMap) -> HttpMetadata {
    let text = |name| headers.text(name).map(str::to_owned);
    // Only an HTTP date is parsed, because JavaScript would read `Expires: 0` as the year 2000.
    let expiry = text(EXPIRES).filter(|date| date.ends_with("GMT")).map(|date| Date::new(DateInit::String(date)));
    HttpMetadata {
        content_type: text(CONTENT_TYPE),
        content_language: text(CONTENT_LANGUAGE),
        content_disposition: text(CONTENT_DISPOSITION),
        content_encoding: text(CONTENT_ENCODING),
        cache_control: text(CACHE_CONTROL),
        cache_expiry: expiry.filter(|date| date.as_millis() > 0),
    }
}

pub fn custom_metadata(headers: &HeaderMap) -> HashMap<String, String> {
    headers.texts().filter_map(|(name, value)| Some((name.strip_prefix(META)?.to_owned(), value.to_owned()))).collect()
}

fn moment(date: &Date) -> Duration {
    Duration::from_millis(date.as_millis())
}
