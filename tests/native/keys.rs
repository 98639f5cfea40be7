use proptest::prelude::*;

use super::fake::Site;
use super::seeded;
use crate::protocol::key::{Key, KeyError, encode_path};

/// Percent-encodes the bytes that `choices` pick, in either case, and always those that a path cannot hold.
fn spell(key: &str, choices: &[u8]) -> String {
    let spell_byte = |(byte, choice): (u8, &u8)| match choice % 3 {
        0 if byte.is_ascii_graphic() && !b"%?#".contains(&byte) => char::from(byte).to_string(),
        1 => format!("%{byte:02x}"),
        _ => format!("%{byte:02X}"),
    };
    key.bytes().zip(choices.iter().cycle()).map(spell_byte).collect()
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn every_spelling_of_a_key_gets_its_own_bytes(
        key in "k([a-c%+#?&=;:@ ()2F5é😀\t\n]|[/\\\\]k|\\PC){0,20}",
        choices in prop::collection::vec(any::<u8>(), 1..9),
    ) {
        prop_assume!(Key::new(key.clone()) != Err(KeyError::DotSegment));
        let site = Site::plain();
        site.fake.put("readonly", &key, key.as_bytes());
        site.fake.put("main", &format!("{key}x"), "a neighbour");
        prop_assert_eq!(site.get(&format!("/{}", spell(&key, &choices))).bytes, key.as_bytes());
    }

    #[test]
    fn an_encoded_key_has_only_characters_that_no_server_reinterprets(key in "\\PC{0,30}") {
        let encoded = encode_path(&key).to_string();
        prop_assert!(encoded.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~/%".contains(&byte)));
        prop_assert_eq!(percent_encoding::percent_decode_str(&encoded).decode_utf8().unwrap(), key);
    }

    #[test]
    fn a_dot_segment_is_refused_in_any_spelling(
        key in "([a-z]{0,3}[/\\\\]){0,3}\\.\\.?([/\\\\][a-z]{0,3}){0,3}",
        choices in prop::collection::vec(any::<u8>(), 1..9),
    ) {
        let site = Site::plain();
        prop_assert_eq!(site.get(&format!("/{}", spell(&key, &choices))).status, 400);
        prop_assert_eq!(site.fake.asked("main"), 0);
    }

    /// The fake panics on a URL that leaves the bucket or has a query.
    #[test]
    fn no_path_leaves_the_bucket(path in "(/|\\.|%2[eEfF5]|%5[cC]|%3[fF]|%23|%0[09a]|%c3|%|\\\\|\\+|\\?|#|a){0,12}") {
        let status = Site::plain().get(&format!("/{path}")).status;
        prop_assert!(matches!(status, 400 | 404), "{status}");
    }
}

#[test]
fn the_length_limit_counts_decoded_bytes() {
    assert!(Key::from_path(&"%C3%A9".repeat(512)).is_ok());
    assert_eq!(Key::from_path(&format!("a{}", "%C3%A9".repeat(512))), Err(KeyError::TooLong));
}

#[test]
fn only_bare_pluses_become_spaces() {
    let site = Site::plain();
    site.fake.put("readonly", "a b+c", "mixed");
    assert_eq!(site.get("/a+b%2Bc").text(), "mixed");
    assert_eq!(site.get("/a+b+c").status, 404);
}
