//! The one definition of how two objects relate. Nothing here does I/O.
//!
//! The evidence is weighed from the most certain to the least: the Worker's own records, then the bytes, then the clocks.

use std::time::Duration;

use http::HeaderMap;
use http::header::LAST_MODIFIED;

use super::facts::{Facts, Known, Need, Side, Version};
use crate::bucket::{Clock, CopyRecord, Entry, Head, Integrity, MirrorRecord, StorageId, headers_hash};
use crate::overlay::version_name;
use crate::protocol::etag::{Md5, same_bytes};
use crate::protocol::headers::{HeaderMapExt, is_stored};
use crate::protocol::time::{parse_http_date, parse_iso_date};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Relation {
    /// Neither bucket has an object, and main has no marker.
    Neither,
    OnlyOther,
    OnlyMain(Origin),
    /// A marker hides the key. `order` is that of the delete and the other bucket's object.
    Deleted {
        order: Order,
        hides_copy: bool,
    },
    /// They have the same bytes.
    Same {
        headers: Headers,
        order: Order,
    },
    /// Main has an untouched copy, and the storage that it came from has a later version: other bytes or other headers.
    CopyOutdated,
    /// Main had a copy of the other object, and somebody has edited that copy.
    CopyEdited {
        order: Order,
    },
    /// The other object is the Worker's mirror of exactly this version of main's.
    Mirrored,
    /// The other object is the Worker's mirror of an earlier version of main's.
    MirrorBehind {
        has_same_bytes: bool,
    },
    /// They have other bytes, and no record explains why.
    Differ {
        order: Order,
        doubt: Option<Doubt>,
    },
}

/// Who has written main's object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    User,
    Copy,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// Main's write came later, even allowing for the error of both clocks.
    MainNewer,
    OtherNewer,
    Unproven,
}

/// How the headers and the metadata that a bucket stores compare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Headers {
    NotCompared,
    Equal,
    /// The other object has all of main's and some more, as when a bucket adds a default.
    OtherHasMore,
    Differ,
}

/// Why main's object may not be a later version of the other, whatever the clocks say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doubt {
    CopyOfOtherSize,
    UnprovenCopy,
    CopyOfOtherStorage,
    CopyOfUnknownStorage,
    SourceIsOlder,
    HeadersChangedInBoth,
    Moved,
    Empty,
    OlderThanMirrored,
}

impl Doubt {
    pub fn describe(self) -> &'static str {
        match self {
            Self::CopyOfOtherSize => "Its copy has another size than its source.",
            Self::UnprovenCopy => "The source has changed, and nothing proves that main's copy has not been edited.",
            Self::CopyOfOtherStorage => "Main has a copy from other storage, and it may be the last of those bytes.",
            Self::CopyOfUnknownStorage => {
                "Main has a copy that an earlier release made, which does not record what storage it came from."
            }
            Self::SourceIsOlder => "Main has a copy of a later version than the source has now.",
            Self::HeadersChangedInBoth => "The source's headers have changed, and main's may have been edited too.",
            Self::Moved => "Main's object was copied or moved there from another key, so its date says nothing.",
            Self::Empty => "Main's object is empty, as an interrupted tool may leave it.",
            Self::OlderThanMirrored => "Main's object is older than the version of it that was mirrored.",
        }
    }
}

pub fn relate(facts: &Facts) -> Result<Relation, Need> {
    let is_marked = || facts.is_marked.ok_or(Need::IsMarked);
    let Some(main) = &facts.main else {
        return Ok(match (is_marked()?, &facts.other) {
            (true, _) => Relation::Deleted { order: order_of_delete(facts)?, hides_copy: false },
            (false, Some(_)) => Relation::OnlyOther,
            (false, None) => Relation::Neither,
        });
    };
    // A listing shows no headers, so it settles the matter only if nothing has written the other object since main's.
    if main.head.is_none() && !is_marked()? && listings_agree(facts) && order(facts)? == Order::MainNewer {
        return Ok(Relation::Same { headers: Headers::NotCompared, order: Order::MainNewer });
    }
    let head = head(facts, Side::Main)?;
    // A marker hides a copy. Beside a user's write, it is from an earlier delete, and means nothing.
    if head.is_copy && is_marked()? {
        return Ok(Relation::Deleted { order: order_of_delete(facts)?, hides_copy: true });
    }
    if facts.other.is_none() {
        return Ok(Relation::OnlyMain(if head.is_copy { Origin::Copy } else { Origin::User }));
    }
    relate_objects(facts, head)
}

/// The relation as far as the two objects' headers show it, for a caller that makes no further request.
pub fn relate_heads(main: Head, other: Head, other_storage: StorageId) -> Relation {
    let version = |head| Some(Version { listed: Known::Unavailable, head: Some(head), md5: Known::Unavailable });
    let facts = Facts {
        is_marked: Some(false),
        mirror_record: Known::Unavailable,
        other_storage: Known::Is(other_storage),
        ..Facts::new(version(main), version(other))
    };
    relate(&facts).unwrap_or(Relation::Differ { order: Order::Unproven, doubt: None })
}

/// Both buckets have an object. `main` is the head of main's.
fn relate_objects(facts: &Facts, main: &Head) -> Result<Relation, Need> {
    let record = main.record.as_deref().filter(|record| record.integrity != Integrity::Moved);
    // The listing's ETag and date can show that the source is unchanged, which saves asking it.
    if let Some(Version { listed: Known::Is(listed), head: None, .. }) = &facts.other
        && let Some(record) = record.filter(|record| same_bytes(record.etag.as_ref(), listed.etag.as_ref()))
        && record.source_date().is_some_and(|date| Some(date) == parse_iso_date(&listed.modified))
    {
        return with_unchanged_source(facts, record);
    }

    let other = head(facts, Side::Other)?;
    let mirrored = facts.mirror_record.or_need(Need::MirrorRecord)?;
    if let Some(relation) = mirrored.and_then(|mirrored| by_mirror_record(main, mirrored)) {
        return Ok(relation);
    }
    if let Some(record) = record.filter(|record| record.is_of(&other.headers)) {
        return with_unchanged_source(facts, record);
    }

    let order = order(facts)?;
    if have_same_bytes(facts, main, other)? {
        if mirrored.is_some() {
            return Ok(Relation::MirrorBehind { has_same_bytes: true });
        }
        return Ok(Relation::Same { headers: compare_headers(facts), order });
    }
    let doubt = match record {
        Some(record) if record.integrity == Integrity::Untouched => match doubt_of_source(facts, record, other)? {
            None => return Ok(Relation::CopyOutdated),
            doubt => doubt,
        },
        Some(record) if record.integrity == Integrity::Unproven => Some(Doubt::UnprovenCopy),
        _ if mirrored.is_some() => Some(Doubt::OlderThanMirrored),
        None if main.record.is_some() => Some(Doubt::Moved),
        _ => (order == Order::MainNewer && size(facts, Side::Main) == Some(0)).then_some(Doubt::Empty),
    };
    Ok(Relation::Differ { order, doubt })
}

pub(super) fn listings_agree(facts: &Facts) -> bool {
    let [main, other] = [Side::Main, Side::Other].map(|side| facts.version(side)?.listed.in_hand());
    main.zip(other).is_some_and(|(main, other)| {
        main.size == other.size && (main.size == 0 || same_bytes(main.etag.as_ref(), other.etag.as_ref()))
    })
}

fn by_mirror_record(main: &Head, mirrored: &MirrorRecord) -> Option<Relation> {
    if mirrored.version_hash == MirrorRecord::version_hash(&main.headers) {
        return Some(Relation::Mirrored);
    }
    let has_same_bytes = same_bytes(main.stored_etag().as_ref(), mirrored.etag.as_ref());
    // Both of these times are by main's clock.
    let is_later_write = !main.is_copy && date_of(main).is_some_and(|written| written.as_secs() >= mirrored.modified);
    (has_same_bytes || is_later_write).then_some(Relation::MirrorBehind { has_same_bytes })
}

/// The source still has the bytes that were copied.
fn with_unchanged_source(facts: &Facts, record: &CopyRecord) -> Result<Relation, Need> {
    let order = order(facts)?;
    if record.integrity == Integrity::Edited {
        return Ok(Relation::CopyEdited { order });
    } else if sizes_differ(facts) {
        return Ok(Relation::Differ { order, doubt: Some(Doubt::CopyOfOtherSize) });
    }
    let headers = compare_headers(facts);
    let (Ok(main), Ok(source)) = (head(facts, Side::Main), head(facts, Side::Other)) else {
        return Ok(Relation::Same { headers, order });
    };
    // A copy from an earlier release has no hash of the headers, so the dates must stand in for it.
    let (has_source_changed, is_copy_as_made) = match &record.headers_hash {
        Some(hash) => (*hash != headers_hash(&source.headers), *hash == headers_hash(&main.headers)),
        None => (record.source_date() != date_of(source), order != Order::MainNewer),
    };
    Ok(if headers == Headers::Equal || !has_source_changed {
        Relation::Same { headers, order }
    } else if is_copy_as_made && record.integrity == Integrity::Untouched {
        match doubt_of_source(facts, record, source)? {
            None => Relation::CopyOutdated,
            doubt => Relation::Differ { order, doubt },
        }
    } else {
        Relation::Differ { order, doubt: Some(Doubt::HeadersChangedInBoth) }
    })
}

/// Why the other object, which has other bytes or headers, may not be a later version of the one that was copied.
fn doubt_of_source(facts: &Facts, record: &CopyRecord, other: &Head) -> Result<Option<Doubt>, Need> {
    let Some(recorded) = &record.storage else { return Ok(Some(Doubt::CopyOfUnknownStorage)) };
    if !facts.other_storage.or_need(Need::OtherStorage)?.is_some_and(|storage| storage.matches(recorded)) {
        return Ok(Some(Doubt::CopyOfOtherStorage));
    }
    // Both of these dates are by the source's clock.
    let is_older = record.source_date().zip(date_of(other)).is_some_and(|(copied, now)| now < copied);
    Ok(is_older.then_some(Doubt::SourceIsOlder))
}

fn date_of(head: &Head) -> Option<Duration> {
    parse_http_date(head.headers.text(LAST_MODIFIED)?)
}

fn have_same_bytes(facts: &Facts, main: &Head, other: &Head) -> Result<bool, Need> {
    if sizes_differ(facts) {
        return Ok(false);
    } else if same_bytes(main.headers.etag().as_ref(), other.headers.etag().as_ref()) {
        return Ok(true);
    }
    let Some(main) = md5(facts, Side::Main)? else { return Ok(false) };
    Ok(md5(facts, Side::Other)? == Some(main))
}

fn compare_headers(facts: &Facts) -> Headers {
    let (Ok(main), Ok(other)) = (head(facts, Side::Main), head(facts, Side::Other)) else {
        return Headers::NotCompared;
    };
    let has_all_of = |object: &HeaderMap, wanted: &HeaderMap| {
        wanted.texts().all(|(name, value)| !is_stored(name) || object.text(name) == Some(value))
    };
    match (has_all_of(&other.headers, &main.headers), has_all_of(&main.headers, &other.headers)) {
        (true, true) => Headers::Equal,
        (true, false) => Headers::OtherHasMore,
        (false, _) => Headers::Differ,
    }
}

pub(super) fn order(facts: &Facts) -> Result<Order, Need> {
    let other = listed(facts, Side::Other)?;
    Ok(by_clocks(facts, listed(facts, Side::Main)?, other))
}

fn order_of_delete(facts: &Facts) -> Result<Order, Need> {
    if facts.other.is_none() {
        return Ok(Order::MainNewer);
    }
    let other = head(facts, Side::Other)?;
    let mirrored = facts.mirror_record.or_need(Need::MirrorRecord)?;
    if mirrored.is_none()
        && let Some(hidden) = facts.hidden_version.or_need(Need::HiddenVersion)?
    {
        return Ok(if *hidden == version_name(Some(&other.headers)) { Order::MainNewer } else { Order::OtherNewer });
    }
    let Some(marker) = facts.marker.or_need(Need::Marker)? else { return Ok(Order::Unproven) };
    let Some(mirrored) = mirrored else { return Ok(by_clocks(facts, Some(marker), listed(facts, Side::Other)?)) };
    // The mirror's own date only says when it caught up. The record has the time of the write, by main's clock.
    let is_after = parse_iso_date(&marker.modified).is_some_and(|deleted| deleted.as_secs() >= mirrored.modified);
    Ok(if is_after { Order::MainNewer } else { Order::Unproven })
}

fn by_clocks(facts: &Facts, main: Option<&Entry>, other: Option<&Entry>) -> Order {
    let span = |entry: &Entry| if facts.shares_clock { Clock::default() } else { entry.clock }.span(&entry.modified);
    match (main.and_then(span), other.and_then(span)) {
        (Some((earliest, _)), Some((_, latest))) if earliest >= latest => Order::MainNewer,
        (Some((_, latest)), Some((earliest, _))) if earliest >= latest => Order::OtherNewer,
        _ => Order::Unproven,
    }
}

fn head(facts: &Facts, side: Side) -> Result<&Head, Need> {
    facts.version(side).and_then(|version| version.head.as_ref()).ok_or(Need::Head(side))
}

fn listed(facts: &Facts, side: Side) -> Result<Option<&Entry>, Need> {
    facts.version(side).map_or(Ok(None), |version| version.listed.or_need(Need::Listed(side)))
}

fn md5(facts: &Facts, side: Side) -> Result<Option<Md5>, Need> {
    match (head(facts, side)?.md5, facts.version(side)) {
        (None, Some(version)) => Ok(version.md5.or_need(Need::Md5(side))?.copied()),
        (in_etag, _) => Ok(in_etag),
    }
}

fn size(facts: &Facts, side: Side) -> Option<u64> {
    facts.version(side)?.size()
}

fn sizes_differ(facts: &Facts) -> bool {
    size(facts, Side::Main).zip(size(facts, Side::Other)).is_some_and(|(main, other)| main != other)
}
