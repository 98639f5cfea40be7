use http::Method;
use proptest::prelude::*;

use super::fake::{Site, etag_of};
use super::seeded;
use crate::protocol::range::{ByteRange, ContentRange};

/// RFC 9110, byte by byte: the offsets that a range covers, or `None` if the range is invalid.
fn covered(first: Option<u8>, last: Option<u8>, size: u8) -> Option<Vec<u8>> {
    let offsets = 0..size;
    match (first, last) {
        (Some(first), Some(last)) if first <= last => Some(offsets.filter(|at| (first..=last).contains(at)).collect()),
        (Some(first), None) => Some(offsets.filter(|at| *at >= first).collect()),
        (None, Some(length)) => Some(offsets.filter(|at| size - at <= length).collect()),
        _ => None,
    }
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn a_range_gets_the_bytes_that_the_rfc_says(
        size in 0u8..12,
        first in prop::option::of(0u8..15),
        last in prop::option::of(0u8..15),
        is_stale in prop::option::of(any::<bool>()),
        ignores_ranges: bool,
        is_cached: bool,
    ) {
        let object: Vec<u8> = (0..size).collect();
        let site = Site::new(&serde_json::json!({ "READONLY_EDGE_TTL": (!is_cached).then_some(0) }));
        site.fake.put("readonly", "a", object.clone());
        site.fake.bucket("readonly", |bucket| bucket.ignores_ranges = ignores_ranges);
        let digits = |number: Option<u8>| number.map(|number| number.to_string()).unwrap_or_default();
        let range = format!("bytes={}-{}", digits(first), digits(last));
        let validator = is_stale.map(|is_stale| if is_stale { etag_of(b"other") } else { etag_of(&object) });
        let mut headers = vec![("range", range.as_str())];
        headers.extend(validator.as_deref().map(|validator| ("if-range", validator)));

        let seen = site.send(Method::GET, "/a", &headers);

        let is_suffix_of_nothing = size == 0 && first.is_none() && last != Some(0);
        let expected = match covered(first, last, size).filter(|_| is_stale != Some(true) && !is_suffix_of_nothing) {
            Some(part) if part.is_empty() => (416, Some(format!("bytes */{size}")), part),
            Some(part) if !ignores_ranges || is_cached => (206, Some(format!("bytes {}-{}/{size}", part[0], part[part.len() - 1])), part),
            _ => (200, None, object),
        };
        prop_assert_eq!((seen.status, seen.header("content-range").map(str::to_owned), seen.bytes), expected);
    }

    #[test]
    fn what_is_parsed_is_written_back_the_same(header in "(?i:bytes)[= ]([0-9]{0,22}|[-,/* +]){0,6}") {
        if let Some(range) = ByteRange::parse(&header) {
            prop_assert_eq!(ByteRange::parse(&range.to_string()), Some(range));
        }
        if let Some(range) = ContentRange::parse(&header) {
            prop_assert_eq!(ContentRange::parse(&range.to_string()), Some(range));
        }
    }
}
