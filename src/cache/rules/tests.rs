//! The rules, case by case. `tests/native/cache_simulation.rs` tries them together with the driver.

use std::time::Duration;

use http::HeaderMap;

use super::*;
use crate::bucket::{Answer, MissReason, Object, ReadStatus};
use crate::cache::entry::Layout;
use crate::cache::status::{CacheStatus, Uncacheable};
use crate::protocol::headers::{HeaderMapExt, header_map};

const NOW: Duration = Duration::from_secs(1000);
const DATED: (&str, &str) = ("last-modified", "Thu, 01 Jan 1970 00:00:01 GMT");
const LARGE: &str = "9000000";
const FIRST_SLICE: ByteRange = ByteRange::Closed { first: 0, last: SLICE - 1 };
const TWO_BYTES: ByteRange = ByteRange::Closed { first: 5, last: 6 };

fn request<'a>(options: &'a ReadOptions<'a>) -> Request<'a> {
    Request {
        options,
        settings: Settings { revalidation_saves_bytes: true, ..Settings::default() },
        variant_is_primary: false,
        arrived_at: NOW,
        now: NOW,
        predicted_uncacheable: false,
        store_keeps_entries: true,
        sends_bare_304: false,
    }
}

fn object(status: ReadStatus, headers: &[(&str, &str)]) -> Object<()> {
    Object::new(status, header_map(headers.iter().copied()), None)
}

fn meta(etag: &str, cache_control: &str, age: u64) -> Meta {
    let headers = [("etag", etag), ("cache-control", cache_control), ("content-length", "10"), DATED];
    Meta::of(&object(ReadStatus::Whole, &headers), Layout::Inline, NOW.saturating_sub(Duration::from_secs(age)), 0)
        .unwrap()
}

fn entry(etag: &str, cache_control: &str, age: u64) -> Entry {
    Entry::Object(meta(etag, cache_control, age))
}

fn fetching(revalidates: Option<Which>, lock: Which) -> Action {
    Action::Fetch { fetch: Fetch { revalidates, range: None }, lock: Some(lock) }
}

#[test]
fn what_the_store_holds_decides_between_serving_and_fetching() {
    let fresh = &entry("1", "max-age=60", 59);
    let expired = &entry("1", "max-age=60", 60);
    let lenient = &entry("1", "max-age=60, stale-while-revalidate=60", 90);
    let newer = &entry("2", "max-age=60", 0);
    for (variant, primary, expected) in [
        (Some(fresh), None, Action::Serve(CacheStatus::Hit)),
        (None, None, fetching(None, Which::Primary)),
        (None, Some(fresh), fetching(Some(Which::Primary), Which::Variant)),
        (Some(expired), None, fetching(Some(Which::Variant), Which::Variant)),
        (Some(expired), Some(&Entry::Tombstone), fetching(None, Which::Variant)),
        (Some(lenient), Some(lenient), Action::ServeStaleAndRefresh),
        (Some(lenient), Some(newer), fetching(Some(Which::Primary), Which::Variant)),
    ] {
        let seen = Seen { variant, primary, has_read_primary: true };
        assert_eq!(before_fetch(&request(&ReadOptions::default()), seen, Locks::default()), expected);
    }
}

#[test]
fn the_primary_is_read_only_if_the_variant_is_not_fresh() {
    for (age, expected) in [(0, Action::Serve(CacheStatus::Hit)), (60, Action::ReadPrimary)] {
        let seen = Seen { variant: Some(&entry("1", "max-age=60", age)), primary: None, has_read_primary: false };
        assert_eq!(before_fetch(&request(&ReadOptions::default()), seen, Locks::default()), expected);
    }
}

#[test]
fn a_request_waits_for_another_only_once_and_only_if_that_can_help() {
    let options = &ReadOptions::default();
    let nothing = Seen { variant: None, primary: None, has_read_primary: true };
    let busy = Locks { primary_is_busy: true, ..Locks::default() };
    assert_eq!(before_fetch(&request(options), nothing, busy), Action::Wait(Which::Primary));
    for (predicted_uncacheable, locks) in
        [(true, busy), (false, Locks { waits_so_far: 1, ..busy }), (false, Locks { is_past_deadline: true, ..busy })]
    {
        let request = Request { predicted_uncacheable, ..request(options) };
        assert_eq!(before_fetch(&request, nothing, locks), fetching(None, Which::Primary));
    }
}

#[test]
fn a_range_is_widened_to_its_slice_only_if_that_can_be_stored() {
    let nothing = Seen { variant: None, primary: None, has_read_primary: true };
    for (asked, store_keeps_entries, expected) in [
        (TWO_BYTES, true, FIRST_SLICE),
        (TWO_BYTES, false, TWO_BYTES),
        (ByteRange::Suffix(2), true, ByteRange::Suffix(2)),
    ] {
        let options = &ReadOptions { range: Some(asked), ..ReadOptions::default() };
        let request = Request { store_keeps_entries, ..request(options) };
        assert_eq!(plan_fetch(&request, nothing, &Baseline::default()).range, Some(expected));
    }
}

fn update_for(asked: Option<ByteRange>, sent: Option<ByteRange>, cached: Option<&Meta>, answer: &Answer<()>) -> Update {
    let options = &ReadOptions { range: asked, ..ReadOptions::default() };
    let fetch = Fetch { revalidates: cached.map(|_| Which::Primary), range: sent };
    let baseline = Baseline { has_object: cached.is_some(), ..Baseline::default() };
    after_fetch(&request(options), &baseline, &Reply { fetch, cached, answer, sent_at: NOW, random: 0 })
}

#[test]
fn an_answer_that_is_not_stored_has_a_reason() {
    for (headers, expected) in [
        (vec![("etag", "1"), ("content-length", "1"), ("cache-control", "private")], Uncacheable::Private),
        (vec![("etag", "1"), ("content-length", "1"), ("vary", "*")], Uncacheable::VaryAny),
        (vec![("content-length", "1")], Uncacheable::NoLifetime),
        (vec![("etag", "1")], Uncacheable::NoLength),
        (vec![("content-length", LARGE), ("cache-control", "max-age=60")], Uncacheable::NoValidator),
    ] {
        let update = update_for(None, None, None, &Answer::Hit(object(ReadStatus::Whole, &headers)));
        assert!(matches!(update, Update::ServeAndInvalidate(reason) if reason == expected), "{headers:?}");
    }
    let absent = update_for(None, None, None, &Answer::miss(MissReason::Absent, HeaderMap::new()));
    assert!(matches!(absent, Update::ServeAndInvalidate(Uncacheable::NotFound)));
}

#[test]
fn a_widened_range_that_cannot_be_stored_is_asked_for_again() {
    let slice = |cache_control| {
        let range = ("content-range", "bytes 0-1048575/9000000");
        let headers = [("etag", "1"), ("content-length", "1048576"), range, ("cache-control", cache_control)];
        update_for(Some(TWO_BYTES), Some(FIRST_SLICE), None, &Answer::Hit(object(ReadStatus::Partial, &headers)))
    };
    assert!(matches!(slice("max-age=60"), Update::Store(Meta { layout: Layout::Sliced, .. })));
    assert!(matches!(slice("private"), Update::InvalidateAndFetchAsAsked));
}

#[test]
fn a_304_freshens_the_entry_unless_its_headers_say_more() {
    let cached = &meta("1", "max-age=60", 90);
    let after =
        |headers: &[_]| update_for(None, None, Some(cached), &Answer::Hit(object(ReadStatus::NotModified, headers)));
    assert!(matches!(after(&[]), Update::ConfirmByHead));
    assert!(matches!(after(&[DATED]), Update::Freshen(Meta { validated_at: NOW, .. })));
    assert!(matches!(after(&[("last-modified", "Tue, 01 Sep 2026 10:00:00 GMT")]), Update::ConfirmByHead));
    assert!(matches!(after(&[DATED, ("cache-control", "private")]), Update::FetchAsAsked));
}

#[test]
fn a_primary_that_is_written_for_an_origin_is_expired() {
    let options = &ReadOptions { origin: Some("https://app.test"), ..ReadOptions::default() };
    let entries = entries_to_store(&request(options), &Baseline::default(), &meta("1", "max-age=60", 0), false);
    let dates: Vec<_> = entries.iter().map(|(which, meta)| (*which, meta.validated_at)).collect();
    assert_eq!(dates, [(Which::Variant, NOW), (Which::Primary, Duration::ZERO)]);
}

#[test]
fn a_main_that_takes_writes_is_revalidated_within_a_minute() {
    let writable = Settings { takes_writes: true, revalidation_saves_bytes: true, ..Settings::default() };
    for (settings, cache_control, age, is_served) in [
        (writable, "max-age=3600", 59, true),
        (writable, "max-age=3600", 60, false),
        (writable, "max-age=10, stale-while-revalidate=3600", 59, true),
        (writable, "max-age=10, stale-while-revalidate=3600", 60, false),
        (writable, "max-age=3600, immutable", 600, true),
        (Settings { edge_ttl: Some(3600), ..writable }, "max-age=0", 600, true),
        (Settings { cache_control: Some("max-age=3600"), ..writable }, "", 600, true),
        (Settings { takes_writes: false, ..writable }, "max-age=3600", 600, true),
    ] {
        let policy = settings.object_policy(&meta("1", cache_control, age)).ok().unwrap();
        assert_eq!(policy.allows_stale_while_revalidating(NOW), is_served, "{cache_control} at {age}");
    }
    assert!(writable.object_policy(&meta("1", "max-age=3600", 600)).ok().unwrap().allows_stale_if_error(NOW));
}

#[test]
fn expires_gives_the_lifetime_unless_cache_control_does() {
    for (cache_control, expires, is_fresh) in [
        ("public", "Thu, 01 Jan 1970 00:16:41 GMT", true),
        ("public", "Thu, 01 Jan 1970 00:16:40 GMT", false),
        ("public", "0", false),
        ("max-age=0", "Thu, 01 Jan 1970 01:00:00 GMT", false),
        ("no-cache", "Thu, 01 Jan 1970 01:00:00 GMT", false),
    ] {
        let mut meta = meta("1", cache_control, 30);
        meta.headers.set("expires", expires);
        let policy = request(&ReadOptions::default()).settings.object_policy(&meta).ok().unwrap();
        assert_eq!(policy.is_fresh(NOW), is_fresh, "{cache_control} {expires}");
    }
}
