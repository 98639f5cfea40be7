//! The relation, by a table of what the two buckets hold.

use std::time::Duration;

use super::facts::{Facts, Known, Need, Side, Version};
use super::relation::{Doubt, Headers, Order, Origin, Relation, relate};
use crate::bucket::{CopyRecord, Entry, Head, Integrity, MirrorRecord, ReadStatus, StorageId};
use crate::protocol::etag::ETag;
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::time::iso_date;

fn entry(etag: &str, second: u64) -> Entry {
    Entry { size: 5, etag: ETag::parse(etag), modified: iso_date(Duration::from_secs(second)), ..Entry::default() }
}

/// An object of which everything is known.
fn object(etag: &str, second: u64) -> Version {
    let head = Head::new(ReadStatus::Whole, header_map([("etag", etag), ("content-length", "5")]), None);
    Version { listed: Known::Is(entry(etag, second)), head: Some(head), md5: Known::Unavailable }
}

fn copy_of(source_etag: &str, integrity: Integrity) -> Version {
    let record = CopyRecord {
        integrity,
        stored_date: None,
        stored_etag: ETag::parse("copy"),
        etag: ETag::parse(source_etag),
        modified: None,
        storage: Some("old".into()),
        headers_hash: None,
        is_for_other_spelling: false,
    };
    let mut copy = object("copy", 20);
    copy.head = copy.head.map(|head| Head { is_copy: record.is_copy(), record: Some(Box::new(record)), ..head });
    copy
}

fn facts(main: Option<Version>, other: Option<Version>) -> Facts {
    Facts {
        is_marked: Some(false),
        mirror_record: Known::Unavailable,
        hidden_version: Known::Unavailable,
        other_storage: Known::Is(StorageId { place: "old".into(), landmarks: None }),
        ..Facts::new(main, other)
    }
}

#[test]
fn records_outrank_bytes_and_bytes_outrank_clocks() {
    let order = Order::MainNewer;
    let mut with_type = object("a", 20);
    with_type.head.iter_mut().for_each(|head| head.headers.set("content-type", "image/png"));
    for (main, relation) in [
        (object("a", 20), Relation::Same { headers: Headers::Equal, order }),
        (with_type, Relation::Same { headers: Headers::Differ, order }),
        (object("b", 20), Relation::Differ { order, doubt: None }),
        (object("b", 10), Relation::Differ { order: Order::Unproven, doubt: None }),
        (copy_of("a", Integrity::Untouched), Relation::Same { headers: Headers::Equal, order }),
        (copy_of("a", Integrity::Edited), Relation::CopyEdited { order }),
        (copy_of("b", Integrity::Untouched), Relation::CopyOutdated),
        (copy_of("b", Integrity::Unproven), Relation::Differ { order, doubt: Some(Doubt::UnprovenCopy) }),
        (copy_of("a", Integrity::Moved), Relation::Differ { order, doubt: Some(Doubt::Moved) }),
    ] {
        assert_eq!(relate(&facts(Some(main), Some(object("a", 10)))), Ok(relation));
    }
}

#[test]
fn a_marker_hides_a_copy_and_not_a_write() {
    let marked = |main, second| {
        let marker = Known::Is(entry("", second));
        relate(&Facts { is_marked: Some(true), marker, ..facts(main, Some(object("a", 10))) })
    };
    assert_eq!(marked(None, 20), Ok(Relation::Deleted { order: Order::MainNewer, hides_copy: false }));
    assert_eq!(marked(None, 10), Ok(Relation::Deleted { order: Order::Unproven, hides_copy: false }));
    let copy = Some(copy_of("a", Integrity::Untouched));
    assert_eq!(marked(copy, 20), Ok(Relation::Deleted { order: Order::MainNewer, hides_copy: true }));
    assert_eq!(marked(Some(object("b", 30)), 20), Ok(Relation::Differ { order: Order::MainNewer, doubt: None }));
}

#[test]
fn only_the_facts_that_can_change_the_answer_are_asked_for() {
    let listed = |etag| Some(Version::from_listing(entry(etag, 10)));
    let later = Some(Version::from_listing(entry("a", 20)));
    let unread = |etag| Some(Version { md5: Known::NotAsked, ..object(etag, 10) });
    for (main, other, outcome) in [
        (later, listed("a"), Ok(Relation::Same { headers: Headers::NotCompared, order: Order::MainNewer })),
        (listed("a"), listed("a"), Err(Need::Head(Side::Main))),
        (listed("b"), listed("a"), Err(Need::Head(Side::Main))),
        (unread("b"), listed("a"), Err(Need::Head(Side::Other))),
        (unread("b"), unread("a"), Err(Need::Md5(Side::Main))),
        (unread("b"), None, Ok(Relation::OnlyMain(Origin::User))),
        (None, listed("a"), Ok(Relation::OnlyOther)),
    ] {
        assert_eq!(relate(&facts(main, other)), outcome);
    }
}

#[test]
fn the_mirrors_record_says_which_of_mains_versions_it_holds() {
    let mirrored = |main: Version, etag, version_hash| {
        let record = MirrorRecord { proves_itself: true, modified: 30, version_hash, etag: ETag::parse(etag) };
        relate(&Facts { mirror_record: Known::Is(record), ..facts(Some(main), Some(object("mirror", 40))) })
    };
    let hash = MirrorRecord::version_hash(&object("a", 30).head.unwrap().headers);
    assert_eq!(mirrored(object("a", 30), "a", hash), Ok(Relation::Mirrored));
    let behind = Ok(Relation::MirrorBehind { has_same_bytes: true });
    assert_eq!(mirrored(object("a", 30), "a", String::new()), behind);
    // S3 dates a multipart upload from its start, so a later write can seem older.
    assert_eq!(mirrored(object("mirror", 20), "a", String::new()), behind);
    let older = Relation::Differ { order: Order::OtherNewer, doubt: Some(Doubt::OlderThanMirrored) };
    assert_eq!(mirrored(object("b", 20), "a", String::new()), Ok(older));
}
