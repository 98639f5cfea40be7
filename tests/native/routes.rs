use std::time::Duration;

use http::Method;
use proptest::prelude::*;
use serde_json::json;

use super::config::blamed;
use super::fake::{Injected, Site};
use super::seeded;
use crate::backend::R2Error;

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn no_run_of_slashes_dodges_a_fence(path in "(/|%2F|%5C){0,3}a(/|%2F|%5C){1,3}(b|%62)(/|%2f|%5c){1,3}k") {
        let site = Site::new(&json!({ "ROUTES": [{ "prefix": "/a/b/", "buckets": "main" }] }));
        prop_assert_eq!(site.get(&format!("/{path}")).status, 404);
        prop_assert_eq!((site.fake.asked("main"), site.fake.asked("readonly")), (1, 0));
    }
}

#[test]
fn the_first_matching_route_wins() {
    let site = Site::new(&json!({ "ROUTES": [
        { "host": "a.test", "prefix": "x/", "buckets": [] },
        { "host": "A.test", "buckets": ["READONLY", "MAIN"] },
    ] }));
    for bucket in ["main", "readonly"] {
        site.fake.put(bucket, "x/1", bucket);
        site.fake.put(bucket, "y/1", bucket);
    }
    assert_eq!(site.get("https://a.test/x/1").status, 404);
    let seen = site.get("https://a.test/y/1");
    assert_eq!((seen.text(), seen.header("x-served-from")), ("readonly", Some("main")));
    assert_eq!(site.get("https://b.test/x/1").text(), "main");
}

#[test]
fn a_chain_holds_eight_buckets() {
    let mut settings = json!({ "FALLBACKS": "B1,B2,B3,B4,B5,B6,B7" });
    for number in 1..=8 {
        settings[format!("B{number}_BUCKET_URL")] = json!(format!("https://b{number}.test/root"));
    }
    let site = Site::new(&settings);
    site.fake.put("b7", "a", "deep");
    assert_eq!(site.get("/a").text(), "deep");
    settings["FALLBACKS"] = json!("B1,B2,B3,B4,B5,B6,B7,B8");
    assert!(Site::new(&settings).get("/a").text().contains("FALLBACKS: a chain holds at most 8 buckets"));
}

#[test]
fn settings_that_cannot_work_are_named() {
    let route = |route| json!({ "ROUTES": [route] });
    let client = |key| json!({ "CLIENT_KEYS": key });
    for (settings, variable) in [
        (json!({ "FALLBACKS": "ARCHIVE" }), "ARCHIVE_BUCKET_URL"),
        (json!({ "FALLBACKS": "READONLY, MAIN" }), "FALLBACKS"),
        (json!({ "FALLBACKS": "https://hush.example" }), "FALLBACKS"),
        (json!({ "ROUTES": "[{hush" }), "ROUTES"),
        (route(json!({ "prefx": "hush/", "buckets": [] })), "ROUTES"),
        (route(json!({ "prefix": "hush/" })), "ROUTES"),
        (route(json!({ "prefix": "hush/*", "buckets": [] })), "ROUTES"),
        (route(json!({ "host": "https://hush.example", "buckets": [] })), "ROUTES"),
        (route(json!({ "host": "*.hush.example", "buckets": [] })), "ROUTES"),
        (route(json!({ "tenants": ["hush"], "buckets": [] })), "ROUTES"),
        (json!({ "MAIN_PREFIX": "hush/{tenant}" }), "MAIN_PREFIX"),
        (json!({ "MAIN_PREFIX": "hush/../x" }), "MAIN_PREFIX"),
        (
            json!({ "T_BUCKET_URL": "https://{tenant}.test", "ROUTES": [{ "host": "{tenant}.a.test", "buckets": "T" }] }),
            "T_BUCKET_URL",
        ),
        (json!({ "MAIN_BUCKET_URL": "https://s3.eu-west-2.amazonaws.com" }), "MAIN_BUCKET_URL"),
        (json!({ "MAIN_BUCKET_URL": "https://s3-fips.us-east-1.amazonaws.com" }), "MAIN_BUCKET_URL"),
        (json!({ "MAIN_BUCKET_URL": "https://t3.storage.dev" }), "MAIN_BUCKET_URL"),
        (json!({ "MAIN_EDGE_TTL": "soon" }), "MAIN_EDGE_TTL"),
        (json!({ "MAIN_BUCKET_URL": "r2://MEDIA/hush" }), "MAIN_BUCKET_URL"),
        (json!({ "MAIN_BUCKET_URL": "r2://MEDIA" }), "ACCESS"),
        (json!({ "MAIN_ACCESS_KEY_ID": "hush" }), "MAIN_SECRET_ACCESS_KEY"),
        (json!({ "MAIN_ACCESS_KEY_ID": "hush", "MAIN_SECRET_ACCESS_KEY": "hush" }), "ACCESS"),
        (json!({ "MAIN_CACHE_CONTROL": "hush\r\nx: y" }), "MAIN_CACHE_CONTROL"),
        (json!({ "ACCESS": "hush" }), "ACCESS"),
        (json!({ "ACCESS": "signed" }), "CLIENT_KEYS"),
        (client(json!("[{\"id\": \"a\", \"secret\": \"hush\"")), "CLIENT_KEYS"),
        (client(json!([{ "id": "a", "secret": "hush" }])), "CLIENT_KEYS"),
        (client(json!([{ "id": "a", "secret": "hush", "access": "read", "hush": 1 }])), "CLIENT_KEYS"),
        (json!({ "CORS_ORIGINS": "hush example" }), "CORS_ORIGINS"),
        (json!({ "CORS_ORIGINS": "https://hush.example/page" }), "CORS_ORIGINS"),
        (json!({ "RESPONSE_HEADERS": { "hush hush": "x" } }), "RESPONSE_HEADERS"),
        (json!({ "RESPONSE_HEADERS": { "Content-Length": "hush" } }), "RESPONSE_HEADERS"),
        (json!({ "RATE_LIMITER": "hush" }), "RATE_LIMITER"),
    ] {
        assert_eq!(blamed(&settings), [variable], "{settings}");
    }
}

#[test]
fn a_skipped_bucket_is_probed_after_a_pause() {
    let site = Site::new(&json!({ "FAILOVER": true, "RESPECT_DELETES": false }));
    site.fake.put("main", "a", "main's");
    site.fake.put("readonly", "a", "mirror");
    site.fake.bucket("main", |bucket| bucket.always = Some(Injected::s3(403, "InvalidAccessKeyId")));
    let asked_after = |seconds| {
        site.fake.elapsed.update(|time| time + Duration::from_secs(seconds));
        assert_eq!(site.get("/a").text(), "mirror");
        site.fake.asked("main")
    };
    assert_eq!([0, 0, 0, 0, 29, 2, 0].map(asked_after), [1, 2, 3, 3, 3, 4, 4]);
    site.fake.bucket("main", |bucket| bucket.always = None);
    site.fake.elapsed.update(|time| time + Duration::from_secs(31));
    assert_eq!([site.get("/a").text(), site.get("/a").text()], ["main's"; 2]);
}

#[test]
fn a_migrating_deployment_fails_over_although_it_cannot_read_markers() {
    let site = Site::new(&json!({ "FAILOVER": true }));
    site.fake.put("readonly", "a", "old");
    site.fake.bucket("main", |bucket| bucket.always = Some(Injected::s3(403, "InvalidAccessKeyId")));
    for _ in 0..10 {
        assert_eq!(site.get("/a").text(), "old");
    }
    assert_eq!(site.fake.asked("main"), 3);
}

#[test]
fn one_odd_object_does_not_switch_a_bucket_off() {
    for fault in [Injected::s3(403, "InvalidObjectState"), Injected::s3(302, "Found")] {
        let site = Site::new(&json!({ "FAILOVER": true, "RESPECT_DELETES": false }));
        site.fake.bucket("main", |bucket| bucket.always = Some(fault));
        for count in 1..=5 {
            assert_eq!((site.get("/a").status, site.fake.asked("main")), (502, count));
        }
    }
}

#[test]
fn a_failing_binding_is_not_a_miss() {
    let site = Site::new(&json!({ "MAIN_BUCKET_URL": "r2://MEDIA", "ACCESS": "public" }));
    site.fake.put("readonly", "a", "older");
    for (error, status) in [(R2Error::TimedOut, 504), (R2Error::Code(10058), 503), (R2Error::Code(10001), 502)] {
        site.fake.r2_error.set(Some(error));
        assert_eq!([site.get("/a").status, site.send(Method::HEAD, "/a", &[]).status], [status; 2]);
    }
}
