//! What the Worker's own write to the mirror records of main's object. See docs/formats.md.

use http::HeaderMap;
use http::header::{ETAG, LAST_MODIFIED};

use super::copy_record::{MIRROR, short_name};
use crate::bucket::Head;
use crate::protocol::etag::{ETag, Md5, or_empty};
use crate::protocol::hash::{fingerprint, hex, short_fingerprint};
use crate::protocol::headers::{HeaderMapExt, header_map, is_stored};
use crate::protocol::key::Key;
use crate::protocol::time::parse_http_date;

pub struct MirrorRecord {
    /// Whether the object's own MD5 shows that its bytes have not been changed. If not, only a receipt can.
    pub proves_itself: bool,
    /// When main's object was written, in seconds by main's clock.
    pub modified: u64,
    /// The `version_hash` and the ETag of main's object.
    pub version_hash: String,
    pub etag: Option<ETag>,
}

impl MirrorRecord {
    /// The metadata for the mirror's version of an object that has the headers `main`.
    pub fn write(key: &Key, main: &HeaderMap, size: u64, md5: Option<Md5>) -> HeaderMap {
        let modified = main.text(LAST_MODIFIED).and_then(parse_http_date).unwrap_or_default().as_secs();
        let md5 = md5.map_or("-".into(), |md5| hex(&md5));
        let etag = main.text(ETAG).unwrap_or_default();
        let version = Self::version_hash(main);
        header_map([(MIRROR, &*format!("1 {} {size} {md5} {modified} {version} {etag}", short_name(key)))])
    }

    /// Parses the object's record. Returns `None` if there is no valid record, or if its key, size or MD5 shows that it
    /// was written for another object.
    pub fn of(key: &Key, object: &Head) -> Option<Self> {
        let fields: Vec<_> = object.mirror_record.as_ref()?.to_str().ok()?.splitn(7, ' ').collect();
        let ["1", name, size, md5, modified, version_hash, etag] = fields[..] else { return None };
        let both = Some(md5).filter(|md5| *md5 != "-").zip(object.md5);
        let fits = name == short_name(key)
            && size.parse().ok() == object.size()
            && both.is_none_or(|(recorded, actual)| recorded == hex(&actual));
        fits.then_some(Self {
            proves_itself: both.is_some(),
            modified: modified.parse().ok()?,
            version_hash: version_hash.to_owned(),
            etag: ETag::parse(etag),
        })
    }

    /// A hash that changes when an object's bytes or headers do. The date stands in for the tags, which no header shows.
    pub fn version_hash(headers: &HeaderMap) -> String {
        let counts = |name: &str| is_stored(name) || name == ETAG || name == LAST_MODIFIED;
        let mut counted: Vec<_> = headers.texts().filter(|(name, _)| counts(name)).collect();
        counted.sort_by_key(|(name, _)| *name);
        let texts: Vec<_> = counted.into_iter().flat_map(<[&str; 2]>::from).collect();
        short_fingerprint(&texts, 16)
    }

    /// The receipt is kept in main, so that the mirror holds nothing but the user's keys.
    pub fn receipt_name(key: &Key, main_etag: Option<&ETag>) -> Key {
        Key::reserved(&format!("receipts/{}", fingerprint(&[key.as_str(), or_empty(main_etag), "mirror"])))
    }
}
