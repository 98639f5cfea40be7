//! `MIRROR_WRITES_TO`, case by case.

use std::time::Duration;

use futures_executor::block_on;
use http::Method;
use serde_json::{Value, json};

use super::fake::{Injected, Site};

/// The mirror is the fallback's own storage.
pub fn settings(more: &Value) -> Value {
    let mut all = json!({
        "S3_BUCKET_NAME": "fork", "MIRROR_WRITES_TO": "OLD",
        "OLD_BUCKET_URL": "https://readonly.test/root", "OLD_ACCESS_KEY_ID": "writer", "OLD_SECRET_ACCESS_KEY": "secret",
    });
    all.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    all
}

fn site() -> Site {
    Site::writable(&settings(&json!({})))
}

fn write(site: &Site, method: Method, key: &str, bytes: &str) {
    assert!(block_on(site.s3(method, key, &[], bytes.as_bytes())).status < 300);
}

fn settle(site: &Site) {
    assert!((0..1000).any(|_| !site.step()));
}

fn check(site: &Site) -> Value {
    serde_json::from_slice(&site.send(Method::GET, "/.fallback/check", &[("authorization", "Bearer token")]).bytes)
        .unwrap()
}

#[test]
fn a_mirror_that_cannot_work_is_a_configuration_error() {
    for (more, said) in [
        (json!({ "MIRROR_WRITES_TO": "readonly" }), "READONLY is in a chain"),
        (json!({ "MIRROR_WRITES_TO": "READONLY", "SKIP_FALLBACK": true }), "READONLY is in a chain"),
        (json!({ "MIRROR_WRITES_TO": "MAIN" }), "MAIN is in a chain"),
        (json!({ "MIRROR_WRITES_TO": "COLD" }), "COLD_BUCKET_URL: set it"),
        (json!({ "MIRROR_WRITES_TO": "", "MIRROR_WRITE_TO": "OLD" }), "did you mean MIRROR_WRITES_TO"),
        (json!({ "OLD_BUCKET_URL": "https://main.test/root", "OLD_PREFIX": "old" }), "same storage as MAIN"),
        (json!({ "OLD_ACCESS_KEY_ID": "", "OLD_SECRET_ACCESS_KEY": "" }), "set OLD_ACCESS_KEY_ID"),
        (json!({ "S3_BUCKET_NAME": "" }), "S3_BUCKET_NAME: MIRROR_WRITES_TO needs it"),
        (json!({ "RESPECT_DELETES": false }), "RESPECT_DELETES: MIRROR_WRITES_TO needs it"),
        (json!({ "MAIN_PREFIX": "{tenant}", "ROUTES": { "host": "{tenant}.test", "buckets": "MAIN" } }), "OLD_PREFIX"),
    ] {
        let seen = Site::writable(&settings(&more)).get("/a");
        assert!(seen.status == 500 && seen.text().contains(said), "{more}: {}", seen.text());
    }
}

#[test]
fn main_under_another_name_is_no_mirror() {
    let site = Site::writable(&settings(&json!({ "OLD_BUCKET_URL": "https://alias-main.test/root" })));
    let status = site.migrate("");
    assert!(status["ready_to_go_back"] == false && status["way_back"].as_str().unwrap().contains("same storage"));
}

#[test]
fn a_write_is_acknowledged_only_once_it_cannot_be_forgotten() {
    let site = site();
    site.fake.refused_sends.set(2);
    write(&site, Method::PUT, "unqueued", "1");
    write(&site, Method::PUT, "dropped", "1");
    site.fake.queue.take();
    assert_eq!(site.status()["mirror"]["waiting"], 2);
    settle(&site);
    assert_eq!(
        site.fake.bucket("readonly", |old| old.objects.keys().cloned().collect::<Vec<_>>()),
        ["dropped", "unqueued"]
    );

    site.fake.is_journal_down.set(true);
    assert_eq!(block_on(site.s3(Method::PUT, "a", &[], b"1")).status, 503);
}

#[test]
fn a_mirror_that_is_down_fails_no_upload_but_fails_the_check() {
    let site = site();
    site.fake.put("readonly", "old", "1");
    assert!(site.migrate("")["ready_to_go_back"] == true && check(&site)["ok"] == true, "{}", check(&site));
    site.fake.bucket("readonly", |old| old.always = Some(Injected::s3(403, "InvalidAccessKeyId")));
    write(&site, Method::PUT, "a", "1");
    site.step();
    assert!(site.fake.journal_alarm.get().unwrap().checked_sub(site.fake.elapsed.get()).unwrap().as_secs() <= 2);
    assert!((0..200).all(|_| site.step()) && site.fake.queue.borrow().len() <= 1);
    let status = site.status();
    assert!(status["ready_to_go_back"] == false && status["mirror"]["oldest_seconds"].as_u64() > Some(3600));
    site.fake.bucket("readonly", |old| old.always = None);
    assert!(check(&site).to_string().contains("falling behind"));
    settle(&site);
    assert!(site.status()["ready_to_go_back"] == true && check(&site)["ok"] == true);
}

#[test]
fn a_newer_write_in_the_mirror_is_a_conflict() {
    let site = site();
    for key in ["deleted", "edited", "replaced"] {
        write(&site, Method::PUT, key, "first");
    }
    site.migrate("");
    write(&site, Method::DELETE, "deleted", "");
    for key in ["edited", "replaced"] {
        write(&site, Method::PUT, key, "later");
    }
    site.fake.edit("readonly", "edited", "their");
    for key in ["deleted", "replaced"] {
        site.fake.put("readonly", key, "their");
    }
    settle(&site);
    assert!(site.status()["mirror"]["conflicts"].as_array().unwrap().len() == 3 && check(&site)["ok"] == false);
    assert_eq!(site.migrate("")["ready_to_go_back"], false);
    assert_eq!(site.report(), ["conflict deleted", "conflict edited", "conflict replaced"]);
    assert_eq!(check(&site)["ok"], false, "a run that names a conflict has not resolved it");
    assert!(site.migrate(r#"{"accept": ["conflict"]}"#)["ready_to_go_back"] == true && check(&site)["ok"] == true);
    assert!(site.fake.bucket("readonly", |old| old.objects.values().all(|object| object.bytes == b"their")));
}

#[test]
fn a_run_repairs_direct_writes_and_infers_nothing_from_an_absence() {
    let site = site();
    for key in ["borrowed", "expired", "overwritten"] {
        site.fake.put("readonly", key, "old");
    }
    site.migrate("");
    site.fake.wait(60);
    site.fake.remove("main", "expired");
    site.fake.put("main", "overwritten", "new");
    site.fake.put_scaled("main", "large", "12345", 8 << 20);
    let site = site.redeploy(&settings(&json!({ "SKIP_FALLBACK": true })));
    let dry = site.migrate(r#"{"dry_run": true}"#);
    assert_eq!(
        (&dry["unmirrored"], site.report()),
        (&json!(2), vec!["unmirrored large".into(), "unmirrored overwritten".into()])
    );
    let status = site.migrate("");
    assert_eq!(
        [&status["ready_to_go_back"], &status["ready_to_cut_over"], &status["mirrored"]],
        [&json!(true), &json!(false), &json!(2)]
    );
    let held = ["borrowed", "expired", "overwritten", "large"].map(|key| site.fake.held("readonly", key).unwrap());
    assert_eq!(held, [&b"old"[..], b"old", b"new", b"12345"]);

    let site = site.redeploy(&settings(&json!({})));
    assert!(site.migrate("")["ready_to_cut_over"] == true && site.report().is_empty(), "{:?}", site.report());
}

#[test]
fn a_mirror_in_the_wrong_folder_is_no_way_back() {
    let site = Site::writable(&settings(&json!({ "OLD_PREFIX": "typo" })));
    site.fake.put("readonly", "a", "1");
    let status = site.migrate("");
    assert_eq!([&status["ready_to_cut_over"], &status["ready_to_go_back"]], [true, false]);
    assert_eq!(site.fake.held("readonly", "typo/a"), None, "a copy is never mirrored");
}

#[test]
fn an_upload_after_a_delete_outlives_mains_object() {
    let site = site();
    write(&site, Method::DELETE, "a", "");
    write(&site, Method::PUT, "a", "again");
    settle(&site);
    site.fake.remove("main", "a");
    assert_eq!(site.migrate(r#"{"way_back": true}"#)["copied"], 0);
    assert_eq!(site.get("/a").text(), "again");
}

#[test]
fn a_write_that_main_refuses_replaces_nothing_in_the_mirror() {
    for method in [Method::PUT, Method::DELETE] {
        let site = site();
        write(&site, Method::PUT, "a", "first");
        settle(&site);
        site.fake.wait(60);
        site.fake.put("readonly", "a", "their");
        site.fake.bucket("main", |main| main.always = Some(Injected::s3(500, "InternalError")));
        assert_eq!(block_on(site.s3(method, "a", &[], b"")).status, 502);
        site.fake.bucket("main", |main| main.always = None);
        settle(&site);
        assert_eq!(site.fake.held("readonly", "a").unwrap(), b"their");
    }
}

#[test]
fn a_write_that_expires_before_it_is_mirrored_is_named() {
    let site = site();
    site.fake.put("readonly", "a", "older");
    write(&site, Method::PUT, "a", "1");
    site.fake.remove("main", "a");
    settle(&site);
    assert!(check(&site)["ok"] == false && check(&site).to_string().contains("left main before"));
}

#[test]
fn an_upload_of_the_same_bytes_is_mirrored_for_its_tags() {
    let site = site();
    let note = || {
        write(&site, Method::PUT, "a", "same");
        settle(&site);
        site.fake.wait(5);
        site.fake.bucket("readonly", |old| old.objects["a"].modified)
    };
    assert!(note() < note());
}

#[test]
fn a_copy_that_the_mirror_holds_differently_is_no_way_back() {
    let site = Site::writable(&settings(&json!({ "OLD_PREFIX": "old" })));
    site.fake.put("readonly", "old/a", "ancient");
    site.fake.wait(60);
    site.fake.put("readonly", "a", "current");
    site.migrate(r#"{"prefix": "a"}"#);
    assert_eq!(site.migrate(r#"{"way_back": true}"#)["ready_to_go_back"], false);
    assert_eq!(site.report(), ["conflict a"]);
    for key in ["a", "old/a"] {
        site.fake.put("readonly", key, "changed");
    }
    assert_eq!(site.migrate(r#"{"way_back": true}"#)["ready_to_go_back"], true, "only main's copy is behind");
}

#[test]
fn a_key_that_the_mirror_cannot_hold_is_refused_or_named() {
    let site = Site::writable(&settings(&json!({ "OLD_PREFIX": "p".repeat(100) })));
    let key = &"k".repeat(1000);
    assert!(block_on(site.s3(Method::PUT, key, &[], b"1")).text().contains("KeyTooLongError"));
    assert_eq!(site.fake.held("main", key), None);
    site.fake.put("main", key, "direct");
    assert_eq!(site.migrate(r#"{"way_back": true}"#)["ready_to_go_back"], false);
    assert_eq!(site.migrate(r#"{"way_back": true, "accept": ["conflict"]}"#)["ready_to_go_back"], true);
}

#[test]
fn an_old_marker_does_not_make_mains_write_the_newer_one() {
    let site = Site::writable(&json!({ "S3_BUCKET_NAME": "fork" }));
    write(&site, Method::DELETE, "a", "");
    write(&site, Method::PUT, "a", "again");
    site.fake.wait(60);
    site.fake.put("readonly", "a", "newest");
    assert_eq!((&site.migrate("")["ready_to_cut_over"], site.report()), (&json!(false), vec!["conflict a".into()]));
}

const DAY: Duration = Duration::from_hours(24);

fn run_for(site: &Site, time: Duration) {
    let end = site.fake.elapsed.get() + time;
    while site.fake.elapsed.get() < end && site.step() {}
}

fn mirrored(site: &Site) -> usize {
    site.fake.bucket("readonly", |mirror| mirror.objects.keys().filter(|key| key.starts_with("key")).count())
}

#[test]
fn a_day_long_outage_costs_few_rows_and_ends_with_every_key_mirrored() {
    let site = site();
    write(&site, Method::PUT, "first", "1");
    settle(&site);
    site.fake.bucket("readonly", |mirror| mirror.always = Some(Injected::s3(500, "InternalError")));
    (0..50).for_each(|number| write(&site, Method::PUT, &format!("key{number}"), "1"));
    run_for(&site, DAY);
    assert!(site.fake.rows_written.get() < 5000, "{} rows", site.fake.rows_written.get());

    site.fake.bucket("readonly", |mirror| mirror.always = None);
    run_for(&site, Duration::from_mins(6));
    assert_eq!(mirrored(&site), 50);
}

#[test]
fn a_queue_without_a_consumer_costs_few_rows() {
    let site = site();
    (0..50).for_each(|number| write(&site, Method::PUT, &format!("key{number}"), "1"));
    while site.fake.elapsed.get() < DAY {
        site.fake.queue.take();
        assert!(site.step());
    }
    assert!(site.fake.rows_written.get() < 5000, "{} rows", site.fake.rows_written.get());
    run_for(&site, Duration::from_mins(11));
    assert_eq!(mirrored(&site), 50);
}

#[test]
fn keys_that_always_fail_hold_up_no_other_and_cost_few_rows() {
    let site = site();
    site.fake.bucket("readonly", |mirror| mirror.fails_reads = Some(("bad", 500)));
    (0..50).for_each(|number| write(&site, Method::PUT, &format!("bad{number}"), "1"));
    for number in 0..288 {
        write(&site, Method::PUT, &format!("key{number}"), "1");
        run_for(&site, Duration::from_mins(5));
        assert_eq!(mirrored(&site), number + 1);
    }
    assert!(site.fake.rows_written.get() < 30_000, "{} rows", site.fake.rows_written.get());
}

#[test]
fn looking_at_the_backlog_writes_no_rows() {
    let site = site();
    write(&site, Method::PUT, "key", "1");
    let before = site.fake.rows_written.get();
    assert_eq!(site.status()["mirror"]["waiting"], 1);
    assert_eq!(site.fake.rows_written.get(), before);
}

#[test]
fn a_key_that_fails_once_does_not_wait_behind_those_that_always_fail() {
    let site = site();
    site.fake.bucket("readonly", |mirror| mirror.fails_reads = Some(("bad", 500)));
    (0..50).for_each(|number| write(&site, Method::PUT, &format!("bad{number}"), "1"));
    run_for(&site, Duration::from_hours(2));
    write(&site, Method::PUT, "key", "1");
    site.fake.queue.take();
    run_for(&site, Duration::from_mins(6));
    assert_eq!(mirrored(&site), 1);
}
