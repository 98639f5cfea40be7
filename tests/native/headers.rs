//! `Headers`, held against the `http` crate's map.

use std::collections::BTreeMap;

use http::{HeaderMap, HeaderName, HeaderValue};
use proptest::prelude::*;

use super::seeded;
use crate::protocol::headers::{Headers, plain_name};

const NAME: &str = "(a|b|ab|x-a){1,2}";
/// Long enough for the odd characters to fall at each place in a word of eight bytes.
const VALUE: &str = "[a ~]{0,17}[a é\"\\\\\t\r\0\u{1f}\u{7f}\u{85}😀]{0,3}[a ~]{0,9}";

fn put(model: &mut HeaderMap, name: &str, value: &str) {
    if let Ok(value) = HeaderValue::from_bytes(value.as_bytes()) {
        model.insert(HeaderName::try_from(name).unwrap(), value);
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn headers_hold_what_the_http_crate_would(
        first_line in "[a é\t]{0,4}",
        given in prop::collection::btree_map(NAME, VALUE, 0..5),
        changes in prop::collection::vec((0..4, NAME, prop_oneof![VALUE, "a\nb"]), 0..8),
    ) {
        let lines = given.iter().fold(first_line, |lines, (name, value)| format!("{lines}\n{name}\n{value}"));
        let (mut headers, mut model) = (Headers::from_lines(lines), HeaderMap::new());
        for (name, value) in &given {
            put(&mut model, name, value);
        }
        for (change, name, value) in &changes {
            match change {
                0 => prop_assert_eq!(headers.take(name).map(String::into_bytes), model.remove(name).map(|held| held.as_bytes().to_vec())),
                1 => _ = (headers.keep_only(|kept| kept != name), model.remove(name)),
                _ => _ = (headers.set(name, value), put(&mut model, name, value)),
            }
            prop_assert_eq!(headers.get(name).map(str::as_bytes), model.get(name).map(HeaderValue::as_bytes));
        }
        let expected: BTreeMap<_, _> = model.iter().map(|(name, value)| (name.as_str(), str::from_utf8(value.as_bytes()).unwrap())).collect();
        let headers = Headers::from_lines(headers.to_lines("GET"));
        prop_assert_eq!(headers.iter().count(), expected.len());
        prop_assert_eq!(headers.iter().collect::<BTreeMap<_, _>>(), expected);
    }

    #[test]
    fn a_name_is_one_that_the_http_crate_takes(name in "[\\x00-\\x7fé]{0,3}") {
        prop_assert_eq!(plain_name(&name), HeaderName::try_from(&name).ok().map(|name| name.to_string()));
    }
}
