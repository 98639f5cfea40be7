//! No listing loses a key, whatever order the server uses and however it pages.

use std::collections::BTreeMap;

use futures_executor::block_on;
use http::Method;
use percent_encoding::percent_decode_str;
use proptest::prelude::*;
use serde_json::json;

use super::fake::{Order, Site, Start};
use super::seeded;
use crate::protocol::key::canonical_query;
use crate::protocol::xml::Element;

/// A pattern for short keys that are full of the characters that sort around the slash.
pub const KEY: &str = "([ab]([.+ -]?[aé])?/){0,2}[ab]([.+ -][a0])?/?";
const MIXED_CASE_KEY: &str = "([abB]([.-]?[aA])?/){0,2}[aAb]([.-][a0])?";
const UNORDERED: &str = "does not list its keys in byte order";

#[derive(Clone, Debug)]
pub struct Query {
    pub prefix: String,
    pub delimiter: String,
    pub after: Option<String>,
    pub most: usize,
    pub is_v2: bool,
}

pub fn query() -> impl Strategy<Value = Query> {
    ("([ab][/.]?){0,2}", "/{0,1}|[/.a]", prop::option::weighted(0.3, KEY), 1usize..9, any::<bool>())
        .prop_map(|(prefix, delimiter, after, most, is_v2)| Query { prefix, delimiter, after, most, is_v2 })
}

/// Every page's names, in order.
pub fn list(site: &Site, query: &Query) -> Vec<String> {
    try_list(site, query).unwrap()
}

/// Returns the names from all pages, or the text of the first error response.
fn try_list(site: &Site, query: &Query) -> Result<Vec<String>, String> {
    let mut names = Vec::new();
    let mut next = None::<String>;
    for _ in 0..5000 {
        let most = query.most.to_string();
        let mut asked = vec![
            ("prefix", &*query.prefix),
            ("delimiter", &query.delimiter),
            ("max-keys", &most),
            ("encoding-type", "url"),
        ];
        if query.is_v2 {
            asked.push(("list-type", "2"));
            asked.extend(query.after.as_deref().map(|after| ("start-after", after)));
            asked.extend(next.as_deref().map(|token| ("continuation-token", token)));
        } else {
            asked.extend(next.as_deref().or(query.after.as_deref()).map(|marker| ("marker", marker)));
        }
        let seen = block_on(site.s3(Method::GET, &format!("?{}", canonical_query(asked)), &[], b""));
        if seen.status != 200 {
            return Err(seen.text().to_owned());
        }
        let page = Element::parse(seen.text()).unwrap();
        let decode = |name: Option<&str>| percent_decode_str(name.unwrap()).decode_utf8().unwrap().into_owned();
        let mut found: Vec<_> = page.all("Contents").map(|object| decode(object.get("Key"))).collect();
        assert!(found.is_sorted());
        found.extend(page.all("CommonPrefixes").map(|folder| decode(folder.get("Prefix"))));
        found.sort();
        assert!(found.len() <= query.most);
        names.extend(found);
        if !page.is_true("IsTruncated") {
            return Ok(names);
        }
        next = Some(decode(page.get(if query.is_v2 { "NextContinuationToken" } else { "NextMarker" })));
    }
    panic!("the listing does not end");
}

pub fn expected(model: &BTreeMap<String, Vec<u8>>, query: &Query) -> Vec<String> {
    let keys = model.keys().filter(|key| key.starts_with(&query.prefix) && Some(*key) > query.after.as_ref());
    let rolled = keys.map(|key| {
        match key[query.prefix.len()..].find(&query.delimiter).filter(|_| !query.delimiter.is_empty()) {
            Some(at) => key[..query.prefix.len() + at + query.delimiter.len()].to_owned(),
            None => key.clone(),
        }
    });
    let mut names: Vec<_> = rolled.filter(|name| Some(name) != query.after.as_ref()).collect();
    names.dedup();
    names
}

#[derive(Clone, Debug)]
struct Server {
    keys: Vec<String>,
    longest_page: usize,
    order: Order,
    start: Start,
}

fn server(key: &'static str, orders: &'static [Order], shortest_page: usize) -> impl Strategy<Value = Server> {
    let starts = prop::sample::select(&[Start::After, Start::Marker, Start::Ignored]);
    (
        prop::collection::vec(key, 0..30 + 2 * shortest_page),
        shortest_page..shortest_page + 11,
        prop::sample::select(orders),
        starts,
    )
        .prop_map(|(keys, longest_page, order, start)| Server { keys, longest_page, order, start })
}

/// A site over the two servers, and the objects that a reader finds there.
fn overlay(main: &Server, readonly: &Server) -> (Site, BTreeMap<String, Vec<u8>>) {
    let site = Site::writable(&json!({ "S3_BUCKET_NAME": "fork", "SUBREQUEST_LIMIT": 1000 }));
    let mut model = BTreeMap::new();
    for (name, server) in [("readonly", readonly), ("main", main)] {
        site.fake.bucket(name, |bucket| {
            bucket.longest_page = Some(server.longest_page);
            bucket.order = server.order;
            bucket.start = server.start;
        });
        for key in &server.keys {
            site.fake.put(name, key, key.clone());
            model.insert(key.clone(), key.clone().into_bytes());
        }
    }
    (site, model)
}

const KNOWN: &[Order] = &[Order::Bytes, Order::Directories];
const ANY: &[Order] = &[Order::Bytes, Order::Directories, Order::Caseless, Order::Reversed, Order::Hashed];

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn the_two_common_orders_are_listed_whole(main in server(KEY, KNOWN, 1), readonly in server(KEY, KNOWN, 1), query in query()) {
        let (site, model) = overlay(&main, &readonly);
        prop_assert_eq!(try_list(&site, &query), Ok(expected(&model, &query)));
    }

    #[test]
    fn any_other_order_is_listed_whole_or_refused(
        main in server(MIXED_CASE_KEY, KNOWN, 1),
        // A page of very few keys cannot show what order its server uses.
        mut readonly in server(MIXED_CASE_KEY, ANY, 12),
        query in query(),
        leading_keys in prop::sample::select(&[0, 25]),
    ) {
        // These sort first in most orders, so the start of the listing shows nothing odd.
        readonly.keys.extend((0..leading_keys).map(|number| format!("0{number:02}")));
        readonly.longest_page += 2 * leading_keys;
        let (site, model) = overlay(&main, &readonly);
        match try_list(&site, &query) {
            Ok(names) => prop_assert_eq!(names, expected(&model, &query)),
            Err(text) => prop_assert!(text.contains(UNORDERED), "{}", text),
        }
    }
}
