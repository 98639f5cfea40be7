//! What a copy records of its source, and the proof that nobody has written over it since. See docs/formats.md.
//!
//! Tools keep an object's metadata when they edit or move it, so the record alone proves nothing. Its *seal* names the
//! key, the size and the MD5. Where the bucket's ETag will not be that MD5, a *receipt* beside the copy holds the ETag.

use std::time::Duration;

use http::HeaderMap;
use http::header::{ETAG, LAST_MODIFIED};

use crate::bucket::StorageId;
use crate::protocol::etag::{ETag, Md5, or_empty, same_bytes};
use crate::protocol::hash::{fingerprint, hex, short_fingerprint};
use crate::protocol::headers::{HeaderMapExt, is_stored};
use crate::protocol::key::Key;
use crate::protocol::time::parse_http_date;
use crate::protocol::unicode::{composed, decomposed};

/// The header that marks an object as a copy. Its value is the version of the record's format.
pub const COPY: &str = "x-amz-meta-fallback-copy";
const SOURCE_ETAG: &str = "x-amz-meta-fallback-etag";
const SOURCE_MODIFIED: &str = "x-amz-meta-fallback-modified";
/// The storage that the copy came from, and a hash of the headers that its source had.
const SOURCE: &str = "x-amz-meta-fallback-source";
const SEAL: &str = "x-amz-meta-fallback-seal";
/// The header that holds the `short_name` of the key's composed form. It is written only for a key that is neither
/// fully composed nor fully decomposed.
const COMPOSED: &str = "x-amz-meta-fallback-composed";
pub(super) const MIRROR: &str = "x-amz-meta-fallback-mirror";
pub const RECEIPT_ETAG: &str = "x-amz-meta-etag";

#[derive(Clone)]
pub struct CopyRecord {
    pub integrity: Integrity,
    /// The ETag and the date that the bucket gave the copy itself.
    pub stored_etag: Option<ETag>,
    pub stored_date: Option<Duration>,
    /// The source's ETag. `modified` is the source's `Last-Modified`.
    pub etag: Option<ETag>,
    pub modified: Option<String>,
    /// The `StorageId` of the source, and its `headers_hash`. Copies that earlier releases made have neither.
    pub storage: Option<String>,
    pub headers_hash: Option<String>,
    /// Whether the copy was made for a key that differs from this one only in how its accents are spelled.
    pub is_for_other_spelling: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Integrity {
    Untouched,
    /// Nothing shows a change, and nothing rules one out. The object is read as a copy, and never replaced.
    Unproven,
    /// Somebody has written other bytes, and kept the metadata.
    Edited,
    /// Somebody has copied or moved the object here from another key.
    Moved,
}

impl CopyRecord {
    /// The metadata for a copy of an object that has the headers `source`.
    pub fn write(
        key: &Key,
        bucket: &str,
        storage: &StorageId,
        source: &HeaderMap,
        size: u64,
        md5: Option<Md5>,
    ) -> HeaderMap {
        let mut record = HeaderMap::new();
        record.set(COPY, "2");
        record.set(SOURCE, &format!("{} {}", storage.to_text(), headers_hash(source)));
        record.set(SEAL, &format!("{} {size} {} {bucket}", short_name(key), md5.map_or("-".into(), |md5| hex(&md5))));
        if normal_forms(key).iter().all(|form| form != key.as_str()) {
            record.set(COMPOSED, &abbreviate(&composed(key.as_str())));
        }
        for (field, name) in [(SOURCE_ETAG, ETAG), (SOURCE_MODIFIED, LAST_MODIFIED)] {
            source.text(name).into_iter().for_each(|value| record.set(field, value));
        }
        record
    }

    pub fn receipt_name(key: &Key, source_etag: Option<&ETag>) -> Key {
        Key::reserved(&format!("receipts/{}", fingerprint(&[key.as_str(), or_empty(source_etag)])))
    }

    /// Takes the record out of an object's headers. Also returns whether the caller should look for a receipt, because
    /// the seal alone has not settled the copy's integrity.
    pub(super) fn take(headers: &mut HeaderMap, key: &Key, size: Option<u64>, md5: Option<Md5>) -> (Self, bool) {
        let etag = headers.text(SOURCE_ETAG).and_then(ETag::parse);
        let modified = headers.text(SOURCE_MODIFIED).map(str::to_owned);
        let seal: Vec<_> = headers.text(SEAL).unwrap_or_default().split(' ').collect();
        let by_md5 = |expected: Option<&ETag>| match expected.and_then(ETag::md5).zip(md5) {
            Some((expected, actual)) if expected == actual => Integrity::Untouched,
            Some(_) => Integrity::Edited,
            None => Integrity::Unproven,
        };
        let (integrity, is_final) = match seal[..] {
            [name, ..] if seal.len() == 4 && name != short_name(key) => (Integrity::Moved, true),
            [_, sealed, _, _] if size.is_some_and(|size| sealed.parse() != Ok(size)) => (Integrity::Edited, true),
            [_, _, md5, _] => (by_md5(ETag::parse(md5).as_ref()), false),
            _ => (by_md5(etag.as_ref()), true),
        };
        let source = headers.text(SOURCE).and_then(|source| source.split_once(' '));
        let record = Self {
            integrity,
            stored_etag: headers.etag(),
            stored_date: headers.text(LAST_MODIFIED).and_then(parse_http_date),
            etag,
            modified,
            storage: source.map(|(storage, _)| storage.to_owned()),
            headers_hash: source.map(|(_, hash)| hash.to_owned()),
            is_for_other_spelling: integrity == Integrity::Moved && names_other_spelling(headers, key),
        };
        without_copy_record(headers);
        (record, !is_final && integrity != Integrity::Untouched)
    }

    pub fn source_date(&self) -> Option<Duration> {
        parse_http_date(self.modified.as_deref()?)
    }

    /// Whether the object still stands for its source.
    pub fn is_copy(&self) -> bool {
        matches!(self.integrity, Integrity::Untouched | Integrity::Unproven)
    }

    /// Whether the copy was made from the version of the source that has these headers.
    pub fn is_of(&self, source: &HeaderMap) -> bool {
        let has_same_date = self.modified.is_some() && self.modified.as_deref() == source.text(LAST_MODIFIED);
        // A weak ETag, or none, needs the date to agree as well.
        same_bytes(self.etag.as_ref(), source.etag().as_ref()) || (self.etag == source.etag() && has_same_date)
    }

    /// Browsers' caches survive a migration if the copy has its source's ETag.
    pub(super) fn show_source_etag(&self, headers: &mut HeaderMap) {
        if let Some(etag) = &self.etag {
            headers.set(ETAG, etag.as_str());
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
pub fn normal_forms(key: &Key) -> [String; 2] {
    [composed(key.as_str()), decomposed(key.as_str())]
}

/// A hash of the headers and the metadata that a bucket stores with an object.
pub fn headers_hash(headers: &HeaderMap) -> String {
    let mut stored: Vec<_> = headers.texts().filter(|(name, _)| is_stored(name)).collect();
    stored.sort_unstable();
    short_fingerprint(&stored.into_iter().flat_map(<[&str; 2]>::from).collect::<Vec<_>>(), 8)
}

/// Removes the Worker's copy and mirror records from the headers, so that an application's upload cannot pass for a
/// copy.
pub fn without_copy_record(headers: &mut HeaderMap) {
    headers.keep_only(|name| ![COPY, SOURCE_ETAG, SOURCE_MODIFIED, SOURCE, SEAL, COMPOSED, MIRROR].contains(&name));
}

/// Returns the MD5 in an object's ETag. Returns `None` under KMS encryption, where an ETag only looks like an MD5.
pub fn md5_of(headers: &HeaderMap) -> Option<Md5> {
    let is_kms = headers.text("x-amz-server-side-encryption").is_some_and(|kind| kind.starts_with("aws:kms"));
    headers.etag()?.md5().filter(|_| !is_kms)
}

/// Returns a short hash that stands for the key in a record, because providers allow only 2 KiB of metadata.
pub(super) fn short_name(key: &Key) -> String {
    abbreviate(key.as_str())
}

fn abbreviate(text: &str) -> String {
    short_fingerprint(&[text], 12)
}
