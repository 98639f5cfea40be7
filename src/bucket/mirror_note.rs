//! What the Worker's own write to the mirror records of main's object. See docs/formats.md.

use http::HeaderMap;
use http::header::{ETAG, LAST_MODIFIED};

use super::Object;
use super::record::{MIRROR, short_name};
use crate::protocol::etag::{ETag, Md5, or_empty};
use crate::protocol::hash::{fingerprint, hex, short_fingerprint};
use crate::protocol::headers::{HeaderMapExt, header_map, is_stored};
use crate::protocol::key::Key;
use crate::protocol::time::parse_http_date;

pub struct MirrorRecord<'a> {
    /// `None` where only a receipt can show that the bytes have not been changed.
    pub md5: Option<&'a str>,
    /// Of main's object: when it was written, in seconds by main's clock, its `stamp`, and its ETag.
    pub modified: u64,
    pub stamp: &'a str,
    pub etag: Option<ETag>,
}

impl<'a> MirrorRecord<'a> {
    /// For the mirror's version of an object that has these headers.
    pub fn write(key: &Key, own: &HeaderMap, size: u64, md5: Option<Md5>) -> HeaderMap {
        let modified = own.text(LAST_MODIFIED).and_then(parse_http_date).unwrap_or_default().as_secs();
        let md5 = md5.map_or("-".into(), |md5| hex(&md5));
        let etag = own.text(ETAG).unwrap_or_default();
        header_map([(MIRROR, &*format!("1 {} {size} {md5} {modified} {} {etag}", short_name(key), Self::stamp(own)))])
    }

    /// `None` also if the object is plainly not the one that the note was written for.
    pub fn of<Body>(key: &Key, object: &'a Object<Body>) -> Option<Self> {
        let fields: Vec<_> = object.mirror_note.as_ref()?.to_str().ok()?.splitn(7, ' ').collect();
        let ["1", name, size, md5, modified, stamp, etag] = fields[..] else { return None };
        let both = Some(md5).filter(|md5| *md5 != "-").zip(object.md5);
        let fits = name == short_name(key)
            && size.parse().ok() == object.size()
            && both.is_none_or(|(noted, own)| noted == hex(&own));
        fits.then_some(Self {
            md5: both.map(|(md5, _)| md5),
            modified: modified.parse().ok()?,
            stamp,
            etag: ETag::parse(etag),
        })
    }

    /// Changes when an object's bytes or headers do. Its date stands for its tags, which no header shows.
    pub fn stamp(headers: &HeaderMap) -> String {
        let counts = |name: &str| is_stored(name) || name == ETAG || name == LAST_MODIFIED;
        let mut counted: Vec<_> = headers.texts().filter(|(name, _)| counts(name)).collect();
        counted.sort_by_key(|(name, _)| *name);
        let texts: Vec<_> = counted.into_iter().flat_map(<[&str; 2]>::from).collect();
        short_fingerprint(&texts, 16)
    }

    /// It is kept in main, so that the mirror holds nothing but the user's keys.
    pub fn receipt_name(key: &Key, main_etag: Option<&ETag>) -> Key {
        Key::reserved(&format!("receipts/{}", fingerprint(&[key.as_str(), or_empty(main_etag), "mirror"])))
    }
}
