//! The form of an entry in the edge cache.
//!
//! An object's own headers are stored under other names. The cache would otherwise act on them: decode the body, judge
//! conditions its own way, or raise `max-age` to the zone's setting.

use std::time::Duration;

use http::StatusCode;

use crate::bucket::copies::{is_copy, mark_as_copy};
use crate::protocol::headers::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_RANGE, Headers};
use crate::protocol::key::encode_path;
use crate::protocol::response::Response;
use crate::protocol::sigv4::fingerprint;

/// A release that changes the form changes this, and so never meets an old entry.
const VERSION: &str = "1";
const OWN: &str = "x-stored-";
const STORED_AT: &str = "x-entry-time";
const MISS: &str = "x-entry-miss";
const COPY: &str = "x-entry-copy";
const BODY_NAME: &str = "x-entry-body";
const GENERATION: &str = "x-entry-generation";
const CACHE_TAG: &str = "cache-tag";

/// The purge API takes tags of up to 1,024 characters.
const MAX_TAGGED_KEY: usize = 1000;

pub fn name(parts: &[&str]) -> String {
    [VERSION, "/", &fingerprint(parts)].concat()
}

/// The headers of an entry that has nothing of an object.
pub fn bare(ttl: u32, now: Duration) -> Headers {
    let mut headers = Headers::new();
    headers.set(CACHE_CONTROL, &format!("max-age={ttl}"));
    headers.set(STORED_AT, &now.as_secs().to_string());
    headers
}

pub fn wrap<Body>(mut entry: Headers, own: &Response<Body>, bucket: &str, key: &str) -> Headers {
    if is_copy(own) {
        entry.set(COPY, "true");
    }
    for (name, value) in own.headers.iter() {
        entry.set(&[OWN, name].concat(), value);
    }
    let mut key = encode_path(key).to_string();
    key.truncate(MAX_TAGGED_KEY);
    entry.set(CACHE_TAG, &format!("bucket-fallback,bucket:{},key:{key}", bucket.to_ascii_lowercase()));
    entry
}

pub fn mark_as_miss(entry: &mut Headers) {
    entry.set(MISS, "true");
}

pub fn set_generation(entry: &mut Headers, generation: &str) {
    entry.set(GENERATION, generation);
}

pub fn generation(entry: &Headers) -> &str {
    entry.get(GENERATION).unwrap_or_default()
}

pub fn point_to_body(entry: &mut Headers, body_name: &str) {
    entry.set(BODY_NAME, body_name);
    entry.remove(CONTENT_LENGTH);
}

#[derive(PartialEq)]
pub enum Entry {
    /// With a `body_name`, the bytes are in the entry of that name.
    Object {
        stored_at: Duration,
        body_name: Option<String>,
    },
    Miss,
}

/// Gives the response its own headers back. `None` if it is not an entry.
pub fn open<Body>(found: &mut Response<Body>) -> Option<Entry> {
    let entry = std::mem::take(&mut found.headers);
    let stored_at = Duration::from_secs(entry.get(STORED_AT).filter(|_| found.status.is_success())?.parse().ok()?);
    for (name, value) in entry.iter() {
        if let Some(own) = name.strip_prefix(OWN) {
            found.headers.set(own, value);
        }
    }
    if found.status == StatusCode::PARTIAL_CONTENT {
        for name in [CONTENT_LENGTH, CONTENT_RANGE] {
            found.headers.set(name, entry.get(name)?);
        }
    }
    if entry.contains(COPY) {
        mark_as_copy(found);
    }
    let body_name = entry.get(BODY_NAME).map(str::to_owned);
    Some(if entry.contains(MISS) { Entry::Miss } else { Entry::Object { stored_at, body_name } })
}
