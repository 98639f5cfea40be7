//! The form of an entry in the edge cache.
//!
//! An object's own headers are stored under other names. The cache would otherwise act on them: decode the body, judge
//! conditions its own way, or raise `max-age` to the zone's setting.

use std::time::Duration;

use http::header::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_RANGE};
use http::{HeaderMap, Response};

use crate::bucket::{Object, ReadStatus};
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::key::{Key, encode_path};
use crate::protocol::sigv4::fingerprint;

/// A release that changes the form changes this, and so never meets an old entry.
const VERSION: &str = "1";
const OWN: &str = "x-stored-";
const STORED_AT: &str = "x-entry-time";
pub const MISS: &str = "x-entry-miss";
pub const COPY: &str = "x-entry-copy";
pub const BODY_NAME: &str = "x-entry-body";

/// The purge API takes tags of up to 1,024 characters.
const MAX_TAGGED_KEY: usize = 1000;

pub struct Entry<Body> {
    pub object: Object<Body>,
    /// The bucket had no such key, and only the headers count.
    pub is_miss: bool,
    pub stored_at: Duration,
    /// The entry that has the bytes, if this one does not.
    pub body_name: Option<String>,
}

pub fn name(parts: &[&str]) -> String {
    [VERSION, "/", &fingerprint(parts)].concat()
}

/// The headers of an entry that has nothing of an object.
pub fn bare(ttl: u32, now: Duration) -> HeaderMap {
    let mut entry = header_map([(CACHE_CONTROL, &*format!("max-age={ttl}"))]);
    entry.set(STORED_AT, &now.as_secs().to_string());
    entry
}

/// Adds the headers that a bucket gave for a key.
pub fn wrap(mut entry: HeaderMap, own: &HeaderMap, bucket: &str, key: &Key) -> HeaderMap {
    for (name, value) in own.texts() {
        entry.set([OWN, name].concat(), value);
    }
    entry.set(CONTENT_LENGTH, &own.content_length().unwrap_or(0).to_string());
    let mut key = encode_path(key.as_str()).to_string();
    key.truncate(MAX_TAGGED_KEY);
    entry.set("cache-tag", &format!("bucket-fallback,bucket:{},key:{key}", bucket.to_ascii_lowercase()));
    entry
}

/// `None` if the response is not an entry.
pub fn open<Body>(found: Response<Body>) -> Option<Entry<Body>> {
    let (head, body) = found.into_parts();
    let entry = head.headers;
    let status = ReadStatus::of(head.status).filter(|_| head.status.is_success())?;
    let mut own = header_map(entry.texts().filter_map(|(name, value)| Some((name.strip_prefix(OWN)?, value))));
    if status == ReadStatus::Partial {
        for name in [CONTENT_LENGTH, CONTENT_RANGE] {
            own.set(&name, entry.text(&name)?);
        }
    }
    Some(Entry {
        object: Object { is_copy: entry.contains_key(COPY), ..Object::new(status, own, Some(body)) },
        is_miss: entry.contains_key(MISS),
        stored_at: Duration::from_secs(entry.text(STORED_AT)?.parse().ok()?),
        body_name: entry.text(BODY_NAME).map(str::to_owned),
    })
}
