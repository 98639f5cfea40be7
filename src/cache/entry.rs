//! What the cache knows of a bucket's last answer for a key, and how that is encoded for the store.
//!
//! An object's own headers are stored under other names. The store would otherwise act on them: it would decode the body,
//! judge conditions its own way, serve it stale, or raise `max-age` to the zone's setting.

use std::fmt;
use std::time::Duration;

use http::HeaderMap;
use http::header::{CONTENT_LENGTH, CONTENT_RANGE, ETAG, LAST_MODIFIED};
use serde::{Deserialize, Serialize};

use crate::bucket::{Object, ReadStatus, Validator, headers_hash};
use crate::protocol::etag::ETag;
use crate::protocol::headers::{HeaderMapExt, header_map};

/// This stands before the name of each of the entry's `headers`.
const HEADER_PREFIX: &str = "x-stored-";
/// This header holds the rest of the entry, as JSON.
const FIELDS: &str = "x-entry";

/// The rest of the second in which an object was written, and as much again for the difference between the clocks.
const SETTLING_TIME: Duration = Duration::from_secs(2);

#[derive(Clone, Serialize, Deserialize)]
pub enum Entry {
    Object(Meta),
    /// The bucket had no such key, and `X_MISS_TTL` says to remember that.
    Negative {
        #[serde(skip)]
        cors: HeaderMap,
        validated_at: Duration,
    },
    /// The bucket's last answer could not be stored. This overwrites the older entry, which must not be served again.
    Tombstone,
}

/// All that the cache knows of an object, apart from its bytes.
#[derive(Clone, Serialize, Deserialize)]
pub struct Meta {
    /// The headers of the whole object, even if only a range has been fetched.
    #[serde(skip)]
    pub headers: HeaderMap,
    pub version: Version,
    pub layout: Layout,
    /// When the request was sent that last showed this version to be current. The epoch stands for "expired".
    pub validated_at: Duration,
    /// The `Age` in the bucket's answer to that request, in seconds.
    pub age: u32,
    pub is_copy: bool,
    /// The bucket's own `Last-Modified`, if any later change to the object would move it. Dates have whole seconds, so that
    /// is not so for an object that was read within the second of its upload.
    pub settled_date: Option<Duration>,
}

/// What tells one state of an object from another. Its headers can change while its bytes stay the same.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Revision {
    version: Version,
    headers_hash: String,
    settled_date: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Version {
    /// The strong ETag by which the bucket knows the object.
    ETag(ETag),
    /// The object has no strong ETag, so it gets a random number, which no other answer shares.
    Unique(u64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Layout {
    /// The bytes are the entry's own body.
    Inline,
    /// The bytes are in separate entries, one for each slice, and any of those may be missing.
    Sliced,
}

impl Entry {
    pub fn as_object(&self) -> Option<&Meta> {
        match self {
            Self::Object(meta) => Some(meta),
            Self::Negative { .. } | Self::Tombstone => None,
        }
    }

    pub fn expire(&mut self) {
        if let Self::Object(Meta { validated_at, .. }) | Self::Negative { validated_at, .. } = self {
            *validated_at = Duration::ZERO;
        }
    }

    pub fn encode(&self) -> HeaderMap {
        let headers = match self {
            Self::Object(Meta { headers, .. }) | Self::Negative { cors: headers, .. } => headers,
            Self::Tombstone => &HeaderMap::new(),
        };
        let mut stored = header_map(headers.texts().map(|(name, value)| ([HEADER_PREFIX, name].concat(), value)));
        stored.set(FIELDS, &serde_json::to_string(self).unwrap_or_default());
        stored
    }

    /// Returns `None` if `encode` has not made these headers.
    pub fn decode(stored: &HeaderMap) -> Option<Self> {
        let mut entry = serde_json::from_str(stored.text(FIELDS)?).ok()?;
        if let Self::Object(Meta { headers, .. }) | Self::Negative { cors: headers, .. } = &mut entry {
            *headers =
                header_map(stored.texts().filter_map(|(name, value)| Some((name.strip_prefix(HEADER_PREFIX)?, value))));
        }
        Some(entry)
    }
}

impl Meta {
    /// `object` may be whole or a range. Returns `None` if it does not state the whole object's size.
    /// `random` becomes the version if the object has no strong ETag.
    pub fn of<Body>(object: &Object<Body>, layout: Layout, validated_at: Duration, random: u64) -> Option<Self> {
        let mut headers = object.headers.clone();
        headers.remove(CONTENT_RANGE);
        headers.set(CONTENT_LENGTH, &object.size()?.to_string());
        let version = object.stored_etag().map_or(Version::Unique(random), Version::ETag);
        let settled_date = object.stored_date().filter(|date| *date + SETTLING_TIME <= validated_at);
        Some(Self { headers, version, layout, validated_at, age: object.age, is_copy: object.is_copy, settled_date })
    }

    /// The entry for one of this object's slices. It needs only the version.
    pub fn for_slice(&self) -> Self {
        Self { headers: HeaderMap::new(), version: self.version.clone(), layout: Layout::Inline, ..*self }
    }

    pub fn etag(&self) -> Option<&ETag> {
        match &self.version {
            Version::ETag(etag) => Some(etag),
            Version::Unique(_) => None,
        }
    }

    /// What a request can revalidate this entry by. A weak ETag or a date is safe only for an object that is kept whole,
    /// and only if it has not changed within the second of its date.
    pub fn validator(&self) -> Option<Validator<'_>> {
        if let Some(etag) = self.etag() {
            return Some(Validator::Strong(etag));
        }
        let is_settled = self.settled_date.is_some() || !self.headers.contains_key(LAST_MODIFIED);
        let weak = self.headers.text(ETAG).map(Validator::Weak).or(self.settled_date.map(Validator::Date));
        weak.filter(|_| is_settled && self.layout == Layout::Inline && !self.is_copy)
    }

    /// Whether the two have the same bytes, by their validators.
    pub fn has_bytes_of(&self, other: &Self) -> bool {
        match self.validator() {
            Some(Validator::Strong(_)) => self.version == other.version,
            Some(weak) => {
                other.validator() == Some(weak)
                    && (self.settled_date, self.size()) == (other.settled_date, other.size())
            }
            None => false,
        }
    }

    pub fn revision(&self) -> Revision {
        Revision {
            version: self.version.clone(),
            headers_hash: headers_hash(&self.headers),
            settled_date: self.settled_date,
        }
    }

    pub fn size(&self) -> u64 {
        self.headers.content_length().unwrap_or(0)
    }

    /// The whole object, without its bytes.
    pub fn to_object<Body>(&self) -> Object<Body> {
        Object { is_copy: self.is_copy, ..Object::new(ReadStatus::Whole, self.headers.clone(), None) }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ETag(etag) => write!(f, "etag {}", etag.as_str()),
            Self::Unique(number) => write!(f, "unique {number}"),
        }
    }
}

impl fmt::Display for Revision {
    /// It leaves out what no visitor would notice.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.version, self.headers_hash)
    }
}
