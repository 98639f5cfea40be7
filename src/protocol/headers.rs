//! Reading and writing a `HeaderMap` as text, and which of a bucket's headers go where.

use http::header::{AsHeaderName, CONTENT_LENGTH, ETAG, VARY};
use http::{HeaderMap, HeaderName, HeaderValue};

use super::etag::ETag;

/// Values are read as UTF-8, because a file name in a header need not be ASCII. Nothing here can panic, as
/// `HeaderMap::insert` does when a peer sends too many headers.
pub trait HeaderMapExt {
    fn text(&self, name: impl AsHeaderName) -> Option<&str>;

    fn texts(&self) -> impl Iterator<Item = (&str, &str)>;

    /// Sets nothing if the name or the value cannot stand in a header, so no text can start another header.
    fn set(&mut self, name: impl TryInto<HeaderName>, value: &str);

    fn keep_only(&mut self, keep: impl Fn(&str) -> bool);

    fn set_all(&mut self, others: &HeaderMap) {
        others.texts().for_each(|(name, value)| self.set(name, value));
    }

    fn content_length(&self) -> Option<u64> {
        self.text(CONTENT_LENGTH)?.parse().ok()
    }

    fn etag(&self) -> Option<ETag> {
        ETag::parse(self.text(ETAG)?)
    }

    fn vary_on(&mut self, name: &str) {
        match self.text(VARY) {
            None => self.set(VARY, name),
            Some(list) if split_list(list).any(|listed| listed.eq_ignore_ascii_case(name)) => {}
            Some(list) => self.set(VARY, &format!("{list}, {name}")),
        }
    }
}

impl HeaderMapExt for HeaderMap {
    fn text(&self, name: impl AsHeaderName) -> Option<&str> {
        str::from_utf8(self.get(name)?.as_bytes()).ok()
    }

    fn texts(&self) -> impl Iterator<Item = (&str, &str)> {
        self.iter().filter_map(|(name, value)| Some((name.as_str(), str::from_utf8(value.as_bytes()).ok()?)))
    }

    fn set(&mut self, name: impl TryInto<HeaderName>, value: &str) {
        if let (Ok(name), Ok(value)) = (name.try_into(), HeaderValue::from_bytes(value.as_bytes())) {
            let _ = self.try_insert(name, value);
        }
    }

    fn keep_only(&mut self, keep: impl Fn(&str) -> bool) {
        self.retain(|name, _| keep(name.as_str()));
    }
}

pub fn header_map<'a>(pairs: impl IntoIterator<Item = (impl TryInto<HeaderName>, &'a str)>) -> HeaderMap {
    // Room for what a bucket usually sends, and for what the Worker adds.
    let mut headers = HeaderMap::with_capacity(20);
    pairs.into_iter().for_each(|(name, value)| headers.set(name, value));
    headers
}

/// The items of a comma-separated header. A comma inside quotes belongs to its item.
pub fn split_list(list: &str) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let is_separator = move |character| {
        quoted ^= character == '"';
        character == ',' && !quoted
    };
    list.split(is_separator).map(str::trim).filter(|item| !item.is_empty())
}

/// A header of the object itself, as opposed to one of its provider's.
pub fn describes_object(name: &str) -> bool {
    // `Content-Location` is the bucket's own address.
    (name.starts_with("content-") && name != "content-location")
        || name.starts_with("x-amz-meta-")
        || survives_not_modified(name)
        || is_for_sdks(name)
}

/// Whether the header is one that S3 sends for SDKs. The Worker does not send these to a browser.
pub fn is_for_sdks(name: &str) -> bool {
    let is_of_storage = |rest: &str| {
        rest == "storage-class" || rest.starts_with("server-side-encryption") || rest.starts_with("checksum-")
    };
    is_s3_feature(name) || name.strip_prefix("x-amz-").is_some_and(is_of_storage)
}

/// Whether the header is an S3 feature of the object itself, rather than of its storage, so that a copy ought to have
/// it too.
pub fn is_s3_feature(name: &str) -> bool {
    name.strip_prefix("x-amz-").is_some_and(|rest| {
        matches!(rest, "website-redirect-location" | "tagging-count" | "missing-meta")
            || rest.starts_with("object-lock-")
    })
}

/// Whether a 304 repeats this header from the 200 that it stands for.
pub fn survives_not_modified(name: &str) -> bool {
    matches!(name, "etag" | "last-modified" | "cache-control" | "expires") || is_cors(name)
}

pub fn is_cors(name: &str) -> bool {
    name.starts_with("access-control-") || name == "vary"
}

/// Whether a bucket stores this header with an object when it is written.
pub fn is_stored(name: &str) -> bool {
    matches!(
        name,
        "content-type" | "content-encoding" | "content-disposition" | "content-language" | "cache-control" | "expires"
    ) || name.starts_with("x-amz-meta-")
        || name == "x-amz-website-redirect-location"
}
