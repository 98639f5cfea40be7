//! The S3 endpoint over an overlay behaves as one plain map, and the fallbacks never change.

use std::collections::BTreeMap;

use futures_executor::block_on;
use http::Method;
use proptest::prelude::*;
use serde_json::json;

use super::fake::{Injected, Order, Site};
use super::listing::{KEY, Query, expected, list, query};
use super::seeded;
use crate::protocol::key::encode_path;

const FENCE: &str = "b/a";

#[derive(Clone, Debug)]
enum Operation {
    Put(String, &'static str),
    Post(String),
    Tag(String),
    Get(String),
    Delete(Vec<String>),
    Copy(String, String),
    List(Query),
}

fn operation() -> impl Strategy<Value = Operation> {
    let key = || prop_oneof![KEY, "[ab](/[ab])?"];
    prop_oneof![
        (key(), prop::sample::select(vec!["", "if-none-match", "if-match"]))
            .prop_map(|(key, condition)| Operation::Put(key, condition)),
        key().prop_map(Operation::Post),
        key().prop_map(Operation::Tag),
        key().prop_map(Operation::Get),
        prop::collection::vec(key(), 1..12).prop_map(Operation::Delete),
        (key(), key()).prop_map(|(from, to)| Operation::Copy(from, to)),
        query().prop_map(Operation::List),
    ]
}

/// With `MIGRATION` bound, a key costs a request for each fallback, so a dozen can exceed the Free plan's subrequests.
/// Those that do get `SlowDown`, and are sent again as a client would send them.
fn delete_all(site: &Site, keys: &[String]) {
    let objects: Vec<_> = keys.iter().map(|key| format!("<Object><Key>{key}</Key></Object>")).collect();
    let seen =
        block_on(site.s3(Method::POST, "?delete", &[], format!("<Delete>{}</Delete>", objects.concat()).as_bytes()));
    let is_put_off = |key: &&String| seen.text().contains(&format!("<Key>{key}</Key><Code>SlowDown<"));
    let deleted = seen.text().matches("<Deleted>").count();
    assert_eq!(deleted + seen.text().matches("<Code>SlowDown<").count(), keys.len(), "{}", seen.text());
    assert!(deleted >= keys.len().min(4), "{}", seen.text());
    for key in keys.iter().filter(is_put_off) {
        delete_all(site, std::slice::from_ref(key));
    }
}

fn apply(site: &Site, model: &mut BTreeMap<String, Vec<u8>>, operation: Operation, fresh: Vec<u8>) {
    let s3 = |method, key: &str, headers: &[(&str, &str)], body: &[u8]| {
        block_on(site.s3(method, &encode_path(key), headers, body))
    };
    match operation {
        Operation::Put(key, condition) => {
            let status = match (condition, model.contains_key(&key)) {
                ("if-none-match", true) => 412,
                ("if-match", false) => 404,
                _ => 200,
            };
            assert_eq!(s3(Method::PUT, &key, &[(condition, "*")][..condition.len().min(1)], &fresh).status, status);
            model.extend((status == 200).then_some((key, fresh)));
        }
        Operation::Post(key) => {
            assert_eq!(site.post_form(&json!([{ "key": key }]), &[("key", &key)], &fresh).status, 204);
            model.insert(key, fresh);
        }
        Operation::Tag(key) => {
            let tag = format!("<Tag><Key>k</Key><Value>{}</Value></Tag>", String::from_utf8(fresh).unwrap());
            let ask = |method, body: &str| {
                block_on(site.s3(method, &format!("{}?tagging", encode_path(&key)), &[], body.as_bytes()))
            };
            let set = ask(Method::PUT, &format!("<Tagging><TagSet>{tag}</TagSet></Tagging>"));
            assert_eq!(set.status, if model.contains_key(&key) { 200 } else { 404 }, "{}", set.text());
            assert_eq!(ask(Method::GET, "").text().contains(&tag), model.contains_key(&key));
            apply(site, model, Operation::Get(key), vec![]);
        }
        Operation::Get(key) => {
            let seen = s3(Method::GET, &key, &[], b"");
            assert_eq!((seen.status != 404).then_some(&seen.bytes), model.get(&key));
        }
        Operation::Delete(keys) => {
            delete_all(site, &keys);
            model.retain(|key, _| !keys.contains(key));
        }
        Operation::Copy(from, to) => {
            let headers = [
                ("x-amz-copy-source", &*format!("fork/{}", encode_path(&from))),
                ("x-amz-metadata-directive", "REPLACE"),
            ];
            assert_eq!(s3(Method::PUT, &to, &headers, b"").status, if model.contains_key(&from) { 200 } else { 404 });
            model.extend(model.get(&from).map(|bytes| (to, bytes.clone())));
        }
        Operation::List(query) => assert_eq!(list(site, &query), expected(model, &query), "{query:?}"),
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn the_overlay_is_one_plain_map(
        buckets in prop::array::uniform3((prop::collection::vec(KEY, 0..25), 1usize..9, any::<bool>(), any::<bool>())),
        operations in prop::collection::vec(operation(), 1..25),
        copies_on_read: bool,
    ) {
        let site = Site::writable(&json!({
            "S3_BUCKET_NAME": "fork", "COPY_ON_READ": copies_on_read, "FALLBACKS": "READONLY, OLD", "MAIN_PREFIX": "own",
            "OLD_BUCKET_URL": "https://old.test/root", "OLD_PREFIX": "deep/down", "ROUTES": [{ "prefix": FENCE, "buckets": "MAIN" }],
        }));
        let mut model = BTreeMap::new();
        for ((name, folder), (keys, page, is_by_directory, has_gaps)) in [("old", "deep/down/"), ("readonly", ""), ("main", "own/")].into_iter().zip(buckets) {
            let order = if is_by_directory { Order::Directories } else { Order::Bytes };
            site.fake.bucket(name, |bucket| (bucket.longest_page, bucket.order, bucket.sends_empty_pages) = (Some(page), order, has_gaps));
            for key in keys {
                site.fake.put(name, &format!("{folder}{key}"), format!("{name} {key}"));
                if name == "main" || !key.starts_with(FENCE) {
                    model.insert(key.clone(), format!("{name} {key}").into_bytes());
                }
            }
        }
        let fallbacks = || ["readonly", "old"].map(|name| site.fake.bucket(name, |bucket| bucket.objects.clone()));
        let before = fallbacks();
        let whole = |delimiter: &str| Operation::List(Query { prefix: String::new(), delimiter: delimiter.into(), after: None, most: 1000, is_v2: true });
        for (number, operation) in operations.into_iter().chain([whole(""), whole("/")]).enumerate() {
            apply(&site, &mut model, operation, number.to_string().into_bytes());
        }
        prop_assert_eq!(before, fallbacks());
    }
}

fn endpoint() -> Site {
    Site::writable(&json!({ "S3_BUCKET_NAME": "fork" }))
}

#[test]
fn a_bucket_that_fails_fails_the_listing() {
    let cut = Injected::Reply(200, vec![], "<ListBucketResult><Contents><Key>a</Key><Size>1</Size></Contents>".into());
    for fault in
        [Injected::s3(403, "AccessDenied"), Injected::s3(404, "NoSuchKey"), Injected::s3(200, "InternalError"), cut]
    {
        let site = endpoint();
        site.fake.put("main", "a", "1");
        site.fake.bucket("readonly", |bucket| bucket.always = Some(fault));
        assert_eq!(block_on(site.s3(Method::GET, "?list-type=2", &[], b"")).status, 502);
    }
}

#[test]
fn a_marker_that_cannot_be_read_hides_nothing_and_shows_nothing() {
    let site = Site::writable(&json!({ "RESPECT_DELETES": true, "FAILOVER": true }));
    site.fake.put("readonly", "a", "perhaps deleted");
    site.fake.bucket("main", |main| main.always = Some(Injected::s3(500, "InternalError")));
    assert_eq!(site.get("/a").status, 502);
}

#[test]
fn the_longest_key_can_be_deleted() {
    let site = endpoint();
    let key = "é".repeat(512);
    site.fake.put("readonly", &key, "1");
    assert_eq!(block_on(site.s3(Method::DELETE, &encode_path(&key), &[], b"")).status, 204);
    assert_eq!(site.get(&format!("/{}", encode_path(&key))).status, 404);
    assert!(block_on(site.s3(Method::GET, "?list-type=2", &[], b"")).text().contains("<KeyCount>0<"));
}

#[test]
fn a_large_deleted_folder_is_passed_over_within_the_subrequest_limit() {
    let site = endpoint();
    for number in 0..300 {
        site.fake.put("readonly", &format!("gone/{number}"), "1");
        site.fake.put("main", &format!(".fallback/deleted/gone/{number}"), "");
    }
    site.fake.put("readonly", "here/1", "1");
    site.fake.bucket("readonly", |bucket| bucket.longest_page = Some(2));
    assert!(
        block_on(site.s3(Method::GET, "?list-type=2&delimiter=%2F", &[], b"")).text().contains("<IsTruncated>true")
    );
    assert!(site.fake.subrequests.get() <= 50);
    assert_eq!(
        list(&site, &Query { prefix: String::new(), delimiter: "/".into(), after: None, most: 9, is_v2: false }),
        ["here/"]
    );
}

#[test]
fn folders_with_deletes_in_them_are_listed_in_few_pages_and_requests() {
    let query = Query { prefix: "users/".into(), delimiter: "/".into(), after: None, most: 1000, is_v2: true };
    for (folders, deleted, most_requests) in [(30, 1, 10), (5000, 1, 99), (5000, 2, 99)] {
        let site = endpoint();
        for (folder, file) in (0..folders).flat_map(|folder| [(folder, 0), (folder, 1)]) {
            site.fake.put("readonly", &format!("users/u{folder:04}/{file}"), "1");
            if file < deleted {
                site.fake.put("main", &format!(".fallback/deleted/users/u{folder:04}/{file}"), "");
            }
        }
        site.fake.put("readonly", "users/z/kept", "1");
        assert_eq!(list(&site, &query).len(), 1 + if deleted == 1 { folders } else { 0 });
        assert!(site.fake.subrequests.get() <= most_requests, "{}", site.fake.subrequests.get());
    }
}

#[test]
fn a_conflict_in_main_reaches_the_client_as_one() {
    let site = endpoint();
    block_on(site.s3(Method::PUT, "a", &[], b"1"));
    site.fake.bucket("main", |main| main.always = Some(Injected::s3(409, "ConditionalRequestConflict")));
    let parts =
        b"<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>e</ETag></Part></CompleteMultipartUpload>";
    assert_eq!(block_on(site.s3(Method::POST, "a?uploadId=1", &[], parts)).status, 409);
}
