//! What is known of one key in two buckets. Each fact costs a request, so most of them start out unknown.

use crate::bucket::{Entry, Head, MirrorRecord, StorageId};
use crate::protocol::etag::Md5;

pub struct Facts {
    pub main: Option<Version>,
    pub other: Option<Version>,
    /// Whether main has a delete marker for the key.
    pub is_marked: Option<bool>,
    /// The marker's entry in main's listing, which says when the key was deleted.
    pub marker: Known<Entry>,
    /// The record on the other object, if the Worker wrote that as a mirror and nobody has changed it since.
    pub mirror_record: Known<MirrorRecord>,
    /// The `version_name` of what the fallbacks held when the key was deleted, if the marker has recorded that.
    pub hidden_version: Known<String>,
    pub other_storage: Known<StorageId>,
    /// Both buckets are on one server, so their dates can be compared as they are.
    pub shares_clock: bool,
}

/// One bucket's object.
pub struct Version {
    pub listed: Known<Entry>,
    pub head: Option<Head>,
    pub md5: Known<Md5>,
}

pub enum Known<T> {
    NotAsked,
    Unavailable,
    Is(T),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Main,
    Other,
}

/// The fact without which the comparison cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    IsMarked,
    Marker,
    MirrorRecord,
    HiddenVersion,
    OtherStorage,
    Listed(Side),
    Head(Side),
    Md5(Side),
}

impl<T> Known<T> {
    /// Fails with `need` if the fact has not been asked for yet.
    pub fn or_need(&self, need: Need) -> Result<Option<&T>, Need> {
        match self {
            Self::NotAsked => Err(need),
            Self::Unavailable => Ok(None),
            Self::Is(value) => Ok(Some(value)),
        }
    }

    pub fn in_hand(&self) -> Option<&T> {
        match self {
            Self::Is(value) => Some(value),
            Self::NotAsked | Self::Unavailable => None,
        }
    }
}

impl<T> From<Option<T>> for Known<T> {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Unavailable, Self::Is)
    }
}

impl Version {
    pub fn from_listing(entry: Entry) -> Self {
        Self { listed: Known::Is(entry), head: None, md5: Known::NotAsked }
    }

    pub fn from_head(head: Head) -> Self {
        Self { listed: Known::NotAsked, head: Some(head), md5: Known::NotAsked }
    }

    /// The listing is preferred, because a server may unpack a stored gzip when it is read.
    pub fn size(&self) -> Option<u64> {
        self.listed.in_hand().map(|entry| entry.size).or_else(|| self.head.as_ref()?.size())
    }
}

impl Facts {
    pub fn new(main: Option<Version>, other: Option<Version>) -> Self {
        Self {
            main,
            other,
            is_marked: None,
            marker: Known::NotAsked,
            mirror_record: Known::NotAsked,
            hidden_version: Known::NotAsked,
            other_storage: Known::NotAsked,
            shares_clock: false,
        }
    }

    pub fn version(&self, side: Side) -> Option<&Version> {
        match side {
            Side::Main => self.main.as_ref(),
            Side::Other => self.other.as_ref(),
        }
    }

    pub fn version_mut(&mut self, side: Side) -> Option<&mut Version> {
        match side {
            Side::Main => self.main.as_mut(),
            Side::Other => self.other.as_mut(),
        }
    }
}
