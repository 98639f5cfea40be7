//! What a copy records of its source, and the proof that nobody has written over it since. See docs/formats.md.
//!
//! Tools keep an object's metadata when they edit or move it, so the record alone proves nothing. Its *seal* names the
//! key, the size and the MD5. Where the bucket's ETag will not be that MD5, a *receipt* beside the copy holds the ETag.

use http::HeaderMap;
use http::header::{ETAG, LAST_MODIFIED};

use crate::protocol::conditions::{is_same_etag, md5_in};
use crate::protocol::hash::{fingerprint, hex, short_fingerprint};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;
use crate::protocol::unicode::{composed, decomposed};

/// Holds the format's version.
pub const COPY: &str = "x-amz-meta-fallback-copy";
const SOURCE_ETAG: &str = "x-amz-meta-fallback-etag";
const SOURCE_MODIFIED: &str = "x-amz-meta-fallback-modified";
const SEAL: &str = "x-amz-meta-fallback-seal";
/// The short name of the key's composed form, where the key itself is neither composed nor decomposed.
const COMPOSED: &str = "x-amz-meta-fallback-composed";
pub(super) const MIRROR: &str = "x-amz-meta-fallback-mirror";
pub const RECEIPT_ETAG: &str = "x-amz-meta-etag";

#[derive(Clone)]
pub struct CopyRecord {
    pub integrity: Integrity,
    /// The copy's own.
    pub stored_etag: Option<String>,
    /// The source's.
    pub etag: Option<String>,
    pub modified: Option<String>,
    /// The source's name. Version 1 has no seal, and so no name.
    pub bucket: Option<String>,
    /// It was made for a key that differs from this one only in how its accents are spelled.
    pub(super) is_for_other_spelling: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Integrity {
    Untouched,
    /// Nothing shows a change, and nothing rules one out. It is read as a copy, and never replaced.
    Unproven,
    /// Somebody has written other bytes, and kept the metadata.
    Edited,
    /// Somebody has copied or moved it here from another key.
    Moved,
}

impl CopyRecord {
    /// Takes the record out of an object's headers. The flag says whether its receipt could prove more.
    pub(super) fn take(headers: &mut HeaderMap, key: &Key, size: Option<u64>, md5: Option<[u8; 16]>) -> (Self, bool) {
        let [etag, modified] = [SOURCE_ETAG, SOURCE_MODIFIED].map(|name| headers.text(name).map(str::to_owned));
        let seal: Vec<_> = headers.text(SEAL).unwrap_or_default().split(' ').collect();
        let by_md5 = |expected: Option<&str>| match expected.and_then(md5_in).zip(md5) {
            Some((expected, own)) if expected.eq_ignore_ascii_case(&hex(&own)) => Integrity::Untouched,
            Some(_) => Integrity::Edited,
            None => Integrity::Unproven,
        };
        let (integrity, bucket, is_final) = match seal[..] {
            [name, ..] if seal.len() == 4 && name != short_name(key) => (Integrity::Moved, None, true),
            [_, sealed, _, bucket] if size.is_some_and(|own| sealed.parse() != Ok(own)) => {
                (Integrity::Edited, Some(bucket), true)
            }
            [_, _, md5, bucket] => (by_md5(Some(md5)), Some(bucket), false),
            _ => (by_md5(etag.as_deref()), None, true),
        };
        let record = Self {
            integrity,
            stored_etag: headers.text(ETAG).map(str::to_owned),
            etag,
            modified,
            bucket: bucket.map(str::to_owned),
            is_for_other_spelling: integrity == Integrity::Moved && names_other_spelling(headers, key),
        };
        without_copy_record(headers);
        (record, !is_final && integrity != Integrity::Untouched)
    }

    /// Whether the object still stands for its source.
    pub fn is_copy(&self) -> bool {
        matches!(self.integrity, Integrity::Untouched | Integrity::Unproven)
    }

    /// Whether the copy was made from the version of the source that has these headers.
    pub fn is_of(&self, source: &HeaderMap) -> bool {
        match (self.etag.as_deref(), source.text(ETAG)) {
            (Some(own), Some(other)) if is_same_etag(own, other) => true,
            // A weak ETag, or none, needs the date to agree as well.
            (own, other) => {
                own == other && self.modified.is_some() && self.modified.as_deref() == source.text(LAST_MODIFIED)
            }
        }
    }

    /// Browsers' caches survive a migration if the copy has its source's ETag.
    pub(super) fn show_source_etag(&self, headers: &mut HeaderMap) {
        if let Some(etag) = &self.etag {
            headers.set(ETAG, etag);
        }
    }

    /// Copying a file does not modify it. An application would otherwise take it for new, and make its thumbnails again.
    pub(super) fn show_source_date(&self, headers: &mut HeaderMap) {
        if let Some(modified) = &self.modified {
            headers.set(LAST_MODIFIED, modified);
        }
    }
}

fn names_other_spelling(headers: &HeaderMap, key: &Key) -> bool {
    let sealed = headers.text(COMPOSED).or_else(|| headers.text(SEAL)?.split(' ').next());
    normal_forms(key).iter().any(|form| sealed == Some(&abbreviate(form)))
}

/// The key with all its accents composed, and with all of them decomposed.
pub(super) fn normal_forms(key: &Key) -> [String; 2] {
    [composed(key.as_str()), decomposed(key.as_str())]
}

/// The record for a copy of an object that has these headers.
pub fn record_for(key: &Key, bucket: &str, source: &HeaderMap, size: u64, md5: Option<[u8; 16]>) -> HeaderMap {
    let mut record = HeaderMap::new();
    record.set(COPY, "2");
    record.set(SEAL, &format!("{} {size} {} {bucket}", short_name(key), md5.map_or("-".into(), |md5| hex(&md5))));
    if normal_forms(key).iter().all(|form| form != key.as_str()) {
        record.set(COMPOSED, &abbreviate(&composed(key.as_str())));
    }
    for (field, name) in [(SOURCE_ETAG, ETAG), (SOURCE_MODIFIED, LAST_MODIFIED)] {
        source.text(name).into_iter().for_each(|value| record.set(field, value));
    }
    record
}

pub fn receipt_name(key: &Key, source_etag: Option<&str>) -> Key {
    Key::reserved(&format!("receipts/{}", fingerprint(&[key.as_str(), source_etag.unwrap_or_default()])))
}

/// An application's upload must not pass for a copy.
pub fn without_copy_record(headers: &mut HeaderMap) {
    headers.keep_only(|name| ![COPY, SOURCE_ETAG, SOURCE_MODIFIED, SEAL, COMPOSED, MIRROR].contains(&name));
}

/// The MD5 by which a copy can be checked. Under KMS, an ETag only has the look of one.
pub fn md5_of(headers: &HeaderMap) -> Option<[u8; 16]> {
    let is_kms = headers.text("x-amz-server-side-encryption").is_some_and(|kind| kind.starts_with("aws:kms"));
    let digits = md5_in(headers.text(ETAG)?).filter(|_| !is_kms)?;
    u128::from_str_radix(digits, 16).ok().map(u128::to_be_bytes)
}

/// Providers allow only 2 KiB of metadata.
pub(super) fn short_name(key: &Key) -> String {
    abbreviate(key.as_str())
}

fn abbreviate(text: &str) -> String {
    short_fingerprint(&[text], 12)
}
