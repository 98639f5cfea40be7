//! "Ready to cut over" means that with the fallbacks gone, every key that they hold reads as it should.

use std::time::Duration;

use futures_executor::block_on;
use http::Method;
use serde_json::{Value, json};

use super::fake::{Injected, Site};

/// Returns a site whose fallback has one ordinary key, because an empty fallback would withhold the verdict.
fn site(settings: &Value) -> Site {
    let site = Site::writable(settings);
    site.fake.put("readonly", "fine", "1");
    site
}

fn with_archive(mut settings: Value) -> Site {
    settings["FALLBACKS"] = json!("READONLY, ARCHIVE");
    settings["ARCHIVE_BUCKET_URL"] = json!("https://archive.test/root");
    let site = site(&settings);
    site.fake.put("archive", "fine", "0");
    site
}

#[track_caller]
fn assert_outcome(site: &Site, is_ready: bool, report: &[&str]) {
    let status = site.migrate("");
    assert_eq!(site.report(), report, "{status}");
    assert_eq!(status["ready_to_cut_over"], is_ready, "{status}");
}

#[test]
fn an_outdated_copy_is_replaced_whatever_its_size_and_the_clocks() {
    for (unit, skew) in [(1, 0), (2 << 20, 9000), (8 << 20, -9000)] {
        let site = site(&json!({}));
        site.fake.bucket("readonly", |bucket| bucket.skew = skew);
        site.fake.put_scaled("readonly", "doc", "first", unit);
        assert_outcome(&site, true, &[]);
        site.fake.put_scaled("readonly", "doc", "later", unit);
        assert_eq!(
            (&site.migrate(r#"{"dry_run": true}"#)["outdated"], site.report()),
            (&json!(1), vec!["outdated doc".into()])
        );
        assert_outcome(&site, true, &[]);
        assert_eq!(site.fake.held("main", "doc").unwrap(), b"later");
    }
}

#[test]
fn an_edited_or_moved_copy_is_a_users_write() {
    for unit in [1, 2 << 20, 8 << 20] {
        let site = site(&json!({}));
        for key in ["a", "b"] {
            site.fake.put_scaled("readonly", key, key.repeat(5), unit);
        }
        site.migrate("");
        let etag = site.get("/a").header("etag").unwrap().to_owned();
        site.fake.wait(60);
        site.fake.bucket("main", |main| main.objects.insert("b".into(), main.objects["a"].clone()));
        site.fake.edit("main", "a", "edits");
        assert_eq!(site.send(Method::GET, "/a", &[("if-none-match", &etag)]).status, 200);
        assert_outcome(&site, false, &["conflict b", "superseded a"]);
        site.fake.wait(60);
        site.fake.put_scaled("readonly", "a", "later", unit);
        assert_outcome(&site, false, &["conflict a", "conflict b"]);
        assert_eq!([site.fake.held("main", "a").unwrap(), site.fake.held("main", "b").unwrap()], [b"edits", b"aaaaa"]);
    }
}

#[test]
fn a_write_is_newer_only_by_clocks_that_have_been_set_right() {
    for skew in [-7200, 0, 7200] {
        let site = site(&json!({}));
        site.fake.bucket("readonly", |bucket| bucket.skew = skew);
        for (bucket, key, bytes, pause) in [
            ("main", "older", "main", 10),
            ("readonly", "older", "fallback", 0),
            ("readonly", "empty", "fallback", 0),
            ("readonly", "newer", "fallback", 10),
            ("main", "newer", "main", 0),
            ("main", "empty", "", 0),
            ("main", "own", "main", 0),
            ("readonly", "together", "fallback", 0),
            ("main", "together", "main", 0),
        ] {
            site.fake.put(bucket, key, bytes);
            site.fake.wait(pause);
        }
        assert_outcome(&site, false, &["conflict empty", "conflict older", "conflict together", "superseded newer"]);
    }
}

#[test]
fn accepting_waives_only_the_reported_keys_and_only_as_they_are() {
    let site = site(&json!({}));
    assert_eq!(site.migration(Method::POST, r#"{"accept": ["conflict"]}"#).status, 409);
    assert_eq!(site.migration(Method::POST, r#"{"accept": ["missing"]}"#).status, 400);
    let clash = |key, version: &str| {
        ["main", "readonly"].map(|bucket| site.fake.put(bucket, key, format!("{bucket} {version}")))
    };
    let accept = |kind| site.migrate(&json!({ "accept": [kind] }).to_string());
    clash("a", "1");
    site.migrate("");
    clash("unseen", "1");
    assert_eq!(accept("conflict")["ready_to_cut_over"], false);
    assert_eq!(accept("unreachable")["ready_to_cut_over"], false);
    assert!(accept("conflict")["verdict"].as_str().unwrap().contains("2 that you have waived"));
    assert_outcome(&site, true, &["conflict a", "conflict unseen"]);
    site.fake.put("readonly", "a", "changed since");
    assert_eq!((&site.migrate("")["waived"], site.fake.held("main", "a").unwrap()), (&json!(1), b"main 1".to_vec()));
}

#[test]
fn keys_that_no_url_or_chain_carries_are_unreachable() {
    let routes =
        [json!({ "prefix": "legacy/", "buckets": "READONLY" }), json!({ "prefix": "fenced/", "buckets": "MAIN" })];
    let site = site(&json!({ "ROUTES": routes }));
    for key in
        ["./up/a.jpg", ".fallback/mine", ".fallback/deleted/x", ".fallback/probe", "fenced/a", "fenced/b", "legacy/a"]
    {
        site.fake.put("readonly", key, "1");
    }
    site.fake.put("main", "fenced/b", "1");
    let left = ["./up/a.jpg", ".fallback/mine", "fenced/a", "legacy/a"].map(|key| format!("unreachable {key}"));
    assert_outcome(&site, false, &left.each_ref().map(String::as_str));
    assert_eq!(site.migrate(r#"{"accept": ["unreachable"]}"#)["ready_to_cut_over"], true);
}

#[test]
fn a_lower_bucket_never_stands_in_for_one_that_lists_the_key() {
    for status in [403, 404] {
        let site = with_archive(json!({ "COPY_ON_READ": status == 403 }));
        site.fake.put("readonly", "doc", "current");
        site.fake.put("archive", "doc", "ancient");
        site.fake.bucket("readonly", |bucket| bucket.fails_reads = Some(("doc", status)));
        site.get("/doc");
        assert_outcome(&site, false, &["unreachable doc"]);
        assert_eq!(site.fake.held("main", "doc"), None);
    }
}

#[test]
fn a_copy_outlives_its_source_and_is_not_replaced_from_below() {
    let site = with_archive(json!({ "S3_BUCKET_NAME": "fork" }));
    site.fake.put("archive", "shadowed", "ancient");
    for key in ["shadowed", "alone", "gone"] {
        site.fake.put("readonly", key, "current");
    }
    site.migrate("");
    block_on(site.s3(Method::DELETE, "gone", &[], b""));
    for key in ["shadowed", "alone"] {
        site.fake.remove("readonly", key);
    }
    assert_outcome(&site, false, &["conflict shadowed", "orphaned alone", "deleted gone"]);
}

#[test]
fn any_fallback_that_shows_nothing_withholds_the_verdict() {
    let status = with_archive(json!({ "ARCHIVE_PREFIX": "typo" })).migrate("");
    assert!(status["verdict"].as_str().unwrap().contains("ARCHIVE shows no key at all"));
    assert_eq!(status["ready_to_cut_over"], false);
}

#[test]
fn one_bucket_under_two_names_is_neither_written_nor_ready() {
    for (main, fallback) in [("", ""), ("v2", ""), ("", "old")] {
        let site = Site::writable(&json!({
            "S3_BUCKET_NAME": "fork", "READONLY_BUCKET_URL": "https://alias-main.test/root", "MAIN_PREFIX": main, "READONLY_PREFIX": fallback,
        }));
        for key in ["a", "v2/a", "old/a"] {
            site.fake.put("main", key, "1");
        }
        let refused = block_on(site.s3(Method::DELETE, "a", &[], b""));
        assert!(refused.status == 403 && refused.text().contains("MAIN and READONLY"), "{}", refused.text());
        assert!(site.migrate("")["verdict"].as_str().unwrap().contains("same storage"));
        assert_eq!(
            site.fake.bucket("main", |main| main.objects.keys().filter(|key| !key.contains(".fallback")).count()),
            3
        );
    }
}

#[test]
fn while_the_proof_cannot_be_made_objects_are_only_created() {
    let settings = json!({ "S3_BUCKET_NAME": "fork" });
    let site = site(&settings);
    let set_outage = |site: &Site, is_down: bool| {
        site.fake.bucket("readonly", |bucket| bucket.always = is_down.then(|| Injected::s3(500, "Down")));
    };
    let write = |site: &Site, method| block_on(site.s3(method, "a", &[], b"")).status;
    set_outage(&site, true);
    assert_eq!([Method::PUT, Method::PUT, Method::DELETE].map(|method| write(&site, method)), [200, 502, 502]);
    set_outage(&site, false);
    site.fake.wait(61);
    assert_eq!(write(&site, Method::PUT), 200);
    let site = site.redeploy(&settings);
    set_outage(&site, true);
    assert_eq!(write(&site, Method::DELETE), 204, "an earlier isolate's proof stands in");
}

#[test]
fn no_copy_shows_an_object_to_a_chain_that_cannot_see_its_source() {
    let host = |name: &str, buckets: &str| json!({ "host": format!("{name}.test"), "buckets": buckets });
    for (mut settings, is_copied) in [
        (json!({ "ROUTES": [host("b", "MAIN, OTHER")] }), false),
        (json!({ "ROUTES": [host("b", "MAIN")] }), false),
        (json!({ "ROUTES": [host("b", "MAIN, OTHER, READONLY")] }), false),
        (json!({ "ROUTES": [host("b", "TWIN")], "TWIN_BUCKET_URL": "https://main.test/root" }), false),
        (json!({ "ROUTES": [host("{tenant}", "MAIN, READONLY")], "READONLY_PREFIX": "{tenant}" }), false),
        (json!({ "ROUTES": [host("b", "MAIN, READONLY, OTHER")] }), true),
        (json!({ "ROUTES": [{ "prefix": "fenced/", "buckets": "MAIN" }] }), true),
        (json!({ "ROUTES": [host("{tenant}", "MAIN, READONLY")], "MAIN_PREFIX": "{tenant}" }), true),
    ] {
        settings["COPY_ON_READ"] = json!(true);
        settings["OTHER_BUCKET_URL"] = json!("https://other.test/root");
        let site = Site::writable(&settings);
        for key in ["doc", "media/doc"] {
            site.fake.put("readonly", key, "private");
        }
        assert_eq!(site.get("/doc").status, 200);
        assert_eq!(
            site.fake.bucket("main", |main| main.objects.keys().any(|key| key.ends_with("doc"))),
            is_copied,
            "{settings}"
        );
    }
}

#[test]
fn a_rerun_costs_listings_and_a_long_report_has_pages() {
    let site = site(&json!({}));
    for number in 0..1100 {
        site.fake.put("main", &format!("clash/{number}"), "main");
        site.fake.put("readonly", &format!("clash/{number}"), "fallback");
    }
    site.fake.put("main", "own", "1");
    site.fake.put_scaled("readonly", "large", "12345", 8 << 20);
    assert_eq!((&site.migrate("")["conflict"], site.report().len()), (&json!(1100), 1100));
    for name in ["main", "readonly"] {
        site.fake.bucket(name, |bucket| bucket.requests.clear());
    }
    site.migrate("");
    let unlisted = |name| {
        site.fake.bucket(name, |bucket| bucket.requests.iter().filter(|request| request.uri.query().is_none()).count())
    };
    assert_eq!([unlisted("main"), unlisted("readonly")], [3, 0], "two to see that main can be read, and the seal");
}

fn queued(count: usize, settings: &Value) -> Site {
    let site = Site::writable(settings);
    for number in 0..count {
        site.fake.put("readonly", &number.to_string(), "1");
    }
    site.migration(Method::POST, "");
    while site.fake.queue.borrow().is_empty() {
        assert!(site.step());
    }
    site
}

#[test]
fn a_batch_of_any_size_spends_no_retry() {
    for (limit, most_batches) in [(50, 40), (10_000, 1)] {
        let site = queued(400, &json!({ "SUBREQUEST_LIMIT": limit }));
        let mut batches = 0;
        while let bodies @ [_, ..] = &site.fake.queue.take()[..] {
            site.fake.subrequests.set(0);
            assert!(!site.deliver_all(bodies.iter().map(|(_, body)| body.clone()).collect()).contains(&false));
            assert!(site.fake.subrequests.get() <= limit);
            batches += 1;
        }
        assert!(site.status()["copied"] == 400 && batches <= most_batches, "{batches}");
    }
}

#[test]
fn a_run_that_has_not_moved_says_so_and_sends_its_messages_again() {
    let site = queued(30, &json!({}));
    site.fake.queue.take();
    site.fake.wait(61);
    let status = site.status();
    assert!(status["verdict"].as_str().unwrap().contains("not moved for 61 s") && status["seconds_left"].is_null());
    while site.step() {}
    assert!(site.status()["ready_to_cut_over"] == true && site.fake.elapsed.get() < Duration::from_mins(2));
}

#[test]
fn a_queue_that_refuses_messages_is_tried_again_and_then_named() {
    for (refusals, said) in [(5, "Ready"), (1000, "COPY_QUEUE keeps refusing")] {
        let site = site(&json!({}));
        site.fake.refused_sends.set(refusals);
        assert!(site.migrate("")["verdict"].as_str().unwrap().starts_with(said));
    }
}
