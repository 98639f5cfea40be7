//! A main bucket as a fork of its fallback: what has changed in it, and undoing that.

use futures_executor::block_on;
use http::Method;
use serde_json::{Value, json};

use super::fake::Site;

/// A fork with one change of each kind, and two objects that are no change: a copy, and an upload of the same bytes.
fn changed_fork() -> Site {
    let site = Site::writable(&json!({ "ALLOW_RESET": true, "S3_BUCKET_NAME": "fork", "COPY_ON_READ": true }));
    for key in ["a/copied", "a/deleted", "b/modified", "b/same"] {
        site.fake.put("readonly", key, "production");
    }
    site.fake.wait(60);
    site.get("/a/copied");
    block_on(site.s3(Method::DELETE, "a/deleted", &[], b""));
    for (key, bytes) in [("a/added", "fork"), ("b/modified", "fork"), ("b/same", "production")] {
        site.fake.put("main", key, bytes);
    }
    site
}

fn changes(site: &Site) -> Vec<String> {
    let line = |change: &Value| format!("{} {}", change["change"].as_str().unwrap(), change["key"].as_str().unwrap());
    site.admin_pages("changes?", "changes").iter().map(line).collect()
}

#[test]
fn a_copy_and_an_upload_of_the_same_bytes_are_no_change() {
    let site = changed_fork();
    assert!(site.fake.held("main", "a/copied").is_some());
    assert_eq!(changes(&site), ["added a/added", "deleted a/deleted", "modified b/modified"]);
}

#[test]
fn a_reset_undoes_only_what_it_names_and_never_writes_the_fallback() {
    for (target, left) in [
        (json!({ "key": "a/deleted" }), vec!["added a/added", "modified b/modified"]),
        (json!({ "prefix": "a/" }), vec!["modified b/modified"]),
        (json!({ "prefix": "" }), vec![]),
    ] {
        let site = changed_fork();
        assert!((0..5).any(|_| site.admin("reset", Some(&target)).1["done"] == true));
        assert_eq!(changes(&site), left);
        assert_eq!(site.get("/a/deleted").text(), "production");
        assert!(site.fake.bucket("readonly", |bucket| bucket.requests.iter().all(|request| request.method.is_safe())));
    }
}
