//! Work that can go on later stops in time, so that no invocation exceeds the Free plan's 50 subrequests.
//!
//! `Site::admin` asserts that limit for each call, and `Site::step` for each alarm and each message.

use futures_executor::block_on;
use http::Method;
use serde_json::{Value, json};

use super::fake::{Injected, Site};

const KEYS: usize = 150;

/// A fork whose every key is modified, over buckets that give short pages.
fn busy_fork(settings: &Value) -> Site {
    let site = Site::writable(settings);
    for number in 0..KEYS {
        site.fake.put("readonly", &format!("k{number}"), "old");
        site.fake.put("main", &format!("k{number}"), "newer");
    }
    for name in ["main", "readonly"] {
        site.fake.bucket(name, |bucket| bucket.longest_page = Some(7));
    }
    site
}

#[test]
fn a_forks_changes_its_folders_and_its_reset_come_in_instalments() {
    let site = busy_fork(&json!({ "ALLOW_RESET": true, "S3_BUCKET_NAME": "fork", "MAIN_EDGE_TTL": 60 }));
    site.fake.bucket("readonly", |bucket| bucket.next.push_back(Injected::s3(500, "InternalError")));
    assert_eq!(site.admin_pages("changes?", "changes").len(), KEYS);
    assert_eq!(site.admin_pages("files?", "files").len(), KEYS);
    assert!((0..KEYS).any(|_| site.admin("reset", Some(&json!({ "prefix": "" }))).1["done"] == true));
    assert_eq!(site.admin_pages("changes?", "changes").len(), 0);
}

#[test]
fn the_list_of_forks_comes_in_instalments() {
    let routes = json!({ "host": "{tenant}.test", "buckets": "MAIN, READONLY" });
    let site = Site::writable(&json!({ "ROUTES": routes, "MAIN_PREFIX": "{tenant}" }));
    site.fake.bucket("main", |bucket| bucket.longest_page = Some(2));
    for number in 0..KEYS {
        site.fake.put("main", &format!("pr-{number}/a"), "1");
    }
    assert_eq!(site.admin_pages("forks?", "forks").len(), KEYS);
}

#[test]
fn a_listing_that_passes_over_many_deleted_keys_pauses() {
    let site = Site::writable(&json!({ "S3_BUCKET_NAME": "fork" }));
    site.fake.bucket("readonly", |bucket| bucket.longest_page = Some(2));
    for number in 0..KEYS {
        site.fake.put("readonly", &format!("k{number}"), "1");
        site.fake.put("main", &format!(".fallback/deleted/k{number}"), "");
    }
    let page = block_on(site.s3(Method::GET, "?list-type=2", &[], b""));
    assert!(page.text().contains("<IsTruncated>true") && site.fake.subrequests.get() <= 50);
}

#[test]
fn check_tries_a_main_a_fallback_and_a_mirror_in_one_request() {
    let site = busy_fork(&json!({
        "S3_BUCKET_NAME": "fork", "MIRROR_WRITES_TO": "OLD", "OLD_BUCKET_URL": "https://old.test/root",
        "OLD_ACCESS_KEY_ID": "id", "OLD_SECRET_ACCESS_KEY": "secret",
    }));
    let (_, report) = site.admin("check", None);
    assert_eq!(report["buckets"].as_array().unwrap().len(), 3, "{report}");
}

#[test]
fn a_migration_that_must_judge_every_key_comes_in_instalments() {
    assert_eq!(busy_fork(&json!({})).migrate("")["conflict"], KEYS);
}
