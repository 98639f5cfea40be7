//! Text goes into a header as text, or not at all.

use http::HeaderMap;
use proptest::prelude::*;

use super::seeded;
use crate::protocol::headers::HeaderMapExt;

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_value_comes_back_whole_unless_it_could_start_another_header(value in "[a é\"\\\\\t\r\n\0\u{1f}\u{7f}😀]{0,6}") {
        let mut headers = HeaderMap::new();
        headers.set("x-a", &value);
        let is_safe = !value.contains(|character: char| character.is_ascii_control() && character != '\t');
        prop_assert_eq!(headers.text("x-a"), is_safe.then_some(&*value));
    }
}

#[test]
fn more_headers_than_a_map_can_hold_do_not_panic() {
    let mut headers = HeaderMap::new();
    for number in 0..40_000 {
        headers.set(format!("x-{number}"), "a");
    }
    assert!((10_000..40_000).contains(&headers.len()));
}
