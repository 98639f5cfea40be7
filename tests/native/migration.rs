use std::time::Duration;

use futures_executor::block_on;
use http::Method;
use serde_json::{Value, json};

use super::config::blamed;
use super::fake::{Injected, Site};

fn site_with(count: usize, settings: &Value) -> Site {
    let site = Site::writable(settings);
    for number in 0..count {
        site.fake.put("readonly", &format!("k{number:05}"), "12345");
    }
    site
}

fn counts(status: &Value) -> [u64; 5] {
    ["listed", "copied", "skipped", "failed", "bytes"].map(|name| status[name].as_u64().unwrap())
}

fn step_until_queued(site: &Site) {
    site.migration(Method::POST, "");
    while site.fake.queue.borrow().is_empty() {
        assert!(site.step());
    }
}

#[test]
fn an_object_costs_three_requests_and_one_that_is_there_one() {
    let site = site_with(2500, &json!({}));
    site.fake.wait(60);
    for number in 0..500 {
        site.fake.put("main", &format!("k{number:05}"), if number < 7 { "other content" } else { "12345" });
    }
    let status = site.migrate("");
    assert_eq!(
        (counts(&status), &status["kept"], &status["ready_to_cut_over"]),
        ([2500, 2000, 500, 0, 10_000], &json!(7), &json!(true))
    );
    assert_eq!(site.fake.held("main", "k00000").unwrap(), b"other content");
    let for_objects = |name| {
        site.fake.bucket(name, |bucket| {
            bucket
                .requests
                .iter()
                .filter(|request| request.uri.to_string().contains("/root/k") && request.method != Method::HEAD)
                .count()
        })
    };
    // Each copy is written, and the witness reads one byte of every object.
    assert_eq!([for_objects("main"), for_objects("readonly")], [2000 + 2500, 2000]);
    let samples =
        site.fake.bucket("main", |main| main.requests.iter().filter(|request| request.method == Method::HEAD).count());
    assert_eq!(samples, 2 + 7, "one for each comparison, to see that main can be read, and one for each that differs");
}

#[test]
fn the_stored_state_does_not_grow_with_the_bucket() {
    let site = site_with(6000, &json!({}));
    site.migration(Method::POST, "");
    while site.step() {
        assert!(site.fake.state.borrow().as_ref().unwrap().len() < 140_000 && site.fake.queue.borrow().len() <= 60);
    }
    assert_eq!(site.status()["copied"], 6000);
}

#[test]
fn evictions_count_against_the_subrequest_limit() {
    // Each step of the run asserts that limit.
    assert_eq!(site_with(60, &json!({ "S3_BUCKET_NAME": "fork" })).migrate("")["copied"], 60);
}

#[test]
fn redelivery_doubles_no_count() {
    let site = site_with(30, &json!({}));
    step_until_queued(&site);
    for (_, message) in site.fake.queue.take() {
        block_on(futures_util::future::join(site.deliver(message.clone(), 1), site.deliver(message.clone(), 2)));
        block_on(site.deliver(message, 3));
    }
    while site.step() {}
    let [listed, copied, skipped, failed, bytes] = counts(&site.status());
    assert_eq!([listed, copied + skipped, failed, bytes], [30, 30, 0, copied * 5]);
}

#[test]
fn lost_messages_are_sent_again() {
    let site = site_with(30, &json!({}));
    step_until_queued(&site);
    site.fake.queue.take();
    while site.step() {}
    assert_eq!(counts(&site.status()), [30, 30, 0, 0, 150]);
}

#[test]
fn a_stopped_migration_copies_nothing_until_it_is_resumed() {
    let site = site_with(50, &json!({}));
    step_until_queued(&site);
    assert_eq!(site.migration(Method::POST, r#"{"prefix": "other"}"#).status, 409);
    site.migration(Method::DELETE, "");
    while site.step() {}
    assert_eq!((&site.status()["state"], site.fake.held("main", "k00000")), (&json!("stopped"), None));
    assert_eq!(counts(&site.migrate("")), [50, 50, 0, 0, 250]);
}

#[test]
fn throttling_pauses_every_consumer() {
    let site = site_with(100, &json!({}));
    step_until_queued(&site);
    site.fake.bucket("readonly", |bucket| {
        bucket.next = vec![Injected::Reply(429, vec![("retry-after", "30".into())], String::new()); 2].into();
    });
    while site.step() && site.fake.elapsed.get() < Duration::from_secs(30) {
        assert_eq!(site.status()["copied"], 0);
    }
    while site.step() {}
    assert_eq!(counts(&site.status()), [100, 100, 0, 0, 500]);
}

#[test]
fn a_key_that_fails_is_named_and_withholds_the_verdict() {
    let site = site_with(3, &json!({}));
    step_until_queued(&site);
    while site.fake.alarm.get() == Some(site.fake.elapsed.get()) {
        site.step();
    }
    site.fake.bucket("readonly", |bucket| bucket.next.push_back(Injected::s3(403, "InvalidObjectState")));
    while site.step() {}
    let status = site.status();
    assert_eq!((counts(&status), &status["ready_to_cut_over"]), ([3, 2, 0, 1, 10], &json!(false)));
    assert_eq!(
        status["failures"],
        json!([{ "key": "k00000", "reason": "Bucket READONLY holds the object in archive storage (403 InvalidObjectState)." }])
    );
    assert_eq!(site.migrate("")["ready_to_cut_over"], true);
}

#[test]
fn the_verdict_needs_a_fresh_and_full_comparison() {
    let site = site_with(3, &json!({}));
    let dry = site.migrate(r#"{"dry_run": true}"#);
    assert_eq!(
        [&dry["missing"], &dry["missing_bytes"], &dry["ready_to_cut_over"]],
        [&json!(3), &json!(15), &json!(false)]
    );
    assert!(site.fake.bucket("main", |main| main.requests.iter().all(|request| request.method == Method::GET)));
    assert_eq!(site.migrate(r#"{"prefix": "k00001"}"#)["ready_to_cut_over"], false);
    step_until_queued(&site);
    site.fake.put("readonly", "a late upload", "1");
    while site.step() {}
    assert_eq!([&site.status()["state"], &site.status()["ready_to_cut_over"]], [&json!("done"), &json!(false)]);
    assert_eq!(site.migrate("")["ready_to_cut_over"], true);

    let moved = Site::writable(&json!({ "MAIN_PREFIX": "elsewhere" }));
    moved.fake.state.replace(site.fake.state.take());
    assert_eq!(moved.status()["ready_to_cut_over"], false);
}

#[test]
fn a_bucket_that_cannot_be_listed_fails_the_run() {
    let site = site_with(1, &json!({}));
    site.fake.bucket("readonly", |bucket| bucket.always = Some(Injected::s3(403, "AccessDenied")));
    let status = site.migrate("");
    assert_eq!([&status["state"], &status["ready_to_cut_over"]], [&json!("failed"), &json!(false)]);
    assert!(status["verdict"].as_str().unwrap().contains("READONLY"));
}

#[test]
fn a_bucket_that_lists_but_may_not_be_read_withholds_the_verdict() {
    for (name, said) in [("readonly", "/failures/0/reason"), ("main", "/verdict")] {
        let site = site_with(3, &json!({}));
        site.fake.bucket(name, |bucket| bucket.fails_reads = Some(("k", 403)));
        let status = site.migrate("");
        assert_eq!([&status["skipped"], &status["ready_to_cut_over"]], [&json!(0), &json!(false)]);
        let said = status.pointer(said).unwrap().as_str().unwrap();
        assert!(said.contains(&name.to_uppercase()) && said.contains("GetObject"), "{said}");
    }
}

#[test]
fn a_comparison_that_is_resumed_starts_afresh() {
    let site = site_with(6000, &json!({}));
    for number in 0..6000 {
        site.fake.put("main", &format!("k{number:05}"), "12345");
    }
    site.migration(Method::POST, "");
    site.step();
    site.migration(Method::DELETE, "");
    site.fake.put("readonly", "before the cursor", "1");
    assert_eq!(counts(&site.migrate("")), [6001, 1, 6000, 0, 1]);
}

#[test]
fn one_key_that_is_always_throttled_does_not_hold_up_the_rest() {
    let site = site_with(40, &json!({}));
    site.fake.bucket("readonly", |bucket| bucket.fails_reads = Some(("k00000", 503)));
    site.migration(Method::POST, "");
    while site.fake.elapsed.get() < Duration::from_secs(20) && site.step() {}
    assert_eq!(site.status()["copied"], 39);
}

#[test]
fn hosts_that_share_a_chain_are_compared_once() {
    let routes = ["a.test", "b.test"].map(|host| json!({ "host": host, "buckets": "MAIN, READONLY" }));
    assert_eq!(counts(&site_with(10, &json!({ "ROUTES": routes })).migrate("")), [10, 10, 0, 0, 50]);
}

#[test]
fn routes_prefixes_and_chain_order_are_honoured() {
    let mut settings = json!({
        "FALLBACKS": "READONLY, OLD", "OLD_BUCKET_URL": "https://old.test/root", "OLD_PREFIX": "2019",
        "OWN_BUCKET_URL": "https://own.test/root", "OWN_PREFIX": "{tenant}", "OWN_ACCESS_KEY_ID": "a", "OWN_SECRET_ACCESS_KEY": "b",
        "ROUTES": [
            { "host": "{tenant}.media.test", "tenants": ["acme"], "buckets": "OWN, OLD" },
            { "prefix": "invoices/", "buckets": "MAIN" },
        ],
    });
    let site = Site::writable(&settings);
    for (bucket, key) in [
        ("readonly", "both"),
        ("readonly", "invoices/1"),
        ("old", "2019/both"),
        ("old", "2019/deep"),
        ("old", "outside"),
    ] {
        site.fake.put(bucket, key, bucket);
    }
    site.migrate("");
    assert_eq!(site.report(), ["unreachable invoices/1"]);
    let keys = |name| {
        site.fake.bucket(name, |bucket| {
            bucket.objects.keys().filter(|key| !key.contains(".fallback")).cloned().collect::<Vec<_>>()
        })
    };
    assert_eq!([keys("main"), keys("own")], [["both", "deep"], ["acme/both", "acme/deep"]]);
    assert_eq!(site.fake.held("main", "both").unwrap(), b"readonly");

    settings["ROUTES"][0]["tenants"] = Value::Null;
    site.fake.remove("readonly", "invoices/1");
    assert_eq!(
        site.redeploy(&settings).migrate("")["verdict"],
        "Route 1 does not list its tenants, so they were not compared."
    );
}

#[test]
fn a_main_that_ignores_conditions_is_not_copied_into_without_consent() {
    for (is_allowed, state) in [(false, "failed"), (true, "done")] {
        let site = site_with(1, &json!({ "ALLOW_COPY_RACE": is_allowed }));
        site.fake.bucket("main", |main| main.ignores_conditions = Some(""));
        let status = site.migrate("");
        assert_eq!((status["state"].as_str(), site.fake.held("main", "k00000").is_some()), (Some(state), is_allowed));
        assert_eq!(status["verdict"].as_str().unwrap().contains("ALLOW_COPY_RACE"), !is_allowed);
    }
}

#[test]
fn a_terabyte_is_copied_within_the_subrequest_limit_and_starts_again_if_it_changes() {
    let site = Site::writable(&json!({}));
    site.fake.put_scaled("readonly", "film", [1; 1000], 1 << 30);
    step_until_queued(&site);
    for _ in 0..20 {
        site.step();
    }
    assert_eq!(site.fake.bucket("main", |main| main.uploads.len()), 1);
    site.fake.put_scaled("readonly", "film", [2; 1000], 1 << 30);
    while site.step() {}
    assert_eq!(
        (site.fake.held("main", "film"), site.fake.bucket("main", |main| main.uploads.len())),
        (Some(vec![2; 1000]), 0)
    );
}

#[test]
fn version_1_of_the_state_and_of_a_message_opens() {
    let site = Site::writable(&json!({}));
    site.fake.put("readonly", "photos/0", "12345");
    // Version 1 wrote the samples three days after this clock starts.
    site.fake.wait(3 * 86_400);
    site.fake.state.replace(Some(include_str!("formats/run-1.json").into()));
    assert!(block_on(site.deliver(include_str!("formats/message-1.json").into(), 1)));
    while site.step() {}
    assert_eq!((counts(&site.status()), &site.status()["ready_to_cut_over"]), ([1, 1, 0, 0, 5], &json!(true)));
}

#[test]
fn a_verdict_from_before_the_checks_of_order_must_be_made_again() {
    let site = site_with(1, &json!({}));
    assert_eq!(site.migrate("")["ready_to_cut_over"], true);
    let mut run: Value = serde_json::from_str(&site.fake.state.take().unwrap()).unwrap();
    run.as_object_mut().unwrap().remove("rules").unwrap();
    site.fake.state.replace(Some(run.to_string()));
    let status = site.status();
    assert_eq!(
        [&status["ready_to_cut_over"], &status["stale"], &status["copied"]],
        [&json!(false), &json!(true), &json!(1)]
    );
    assert_eq!(site.migrate("")["ready_to_cut_over"], true);
}

#[test]
fn what_a_later_release_stored_is_left_alone() {
    let site = site_with(1, &json!({}));
    site.fake.state.replace(Some(r#"{"version": 3}"#.into()));
    assert_eq!(site.migration(Method::POST, "").status, 409);
    assert!(!block_on(site.deliver(r#"{"version": 2, "run": null, "items": []}"#.into(), 1)));
    assert_eq!(site.fake.state.take().unwrap(), r#"{"version": 3}"#);
}

#[test]
fn settings_that_would_write_a_fallback_or_lack_a_key_are_refused() {
    let keyed = |mut settings: Value| {
        for (name, value) in [("MAIN_ACCESS_KEY_ID", "a"), ("MAIN_SECRET_ACCESS_KEY", "b"), ("ACCESS", "public")] {
            settings[name] = json!(value);
        }
        settings
    };
    let writer = json!({ "id": "a", "secret": "hush", "access": "write" });
    for (settings, variable) in [
        (json!({ "COPY_ON_READ": true }), "COPY_ON_READ"),
        (keyed(json!({ "COPY_ON_READ": true, "READONLY_BUCKET_URL": "https://main.test/root" })), "COPY_ON_READ"),
        (
            keyed(json!({ "COPY_ON_READ": true, "ROUTES": [{ "prefix": "a", "buckets": "READONLY, MAIN" }] })),
            "COPY_ON_READ",
        ),
        (
            keyed(
                json!({ "S3_BUCKET_NAME": "fork", "CLIENT_KEYS": writer, "ROUTES": [{ "prefix": "a", "buckets": "READONLY" }] }),
            ),
            "S3_BUCKET_NAME",
        ),
        (
            keyed(
                json!({ "COPY_ON_READ": true, "READONLY_BUCKET_URL": "https://main.test/root", "MAIN_PREFIX": "v2" }),
            ),
            "COPY_ON_READ",
        ),
        (json!({ "S3_BUCKET_NAME": "fork" }), "CLIENT_KEYS"),
        (json!({ "S3_BUCKET_NAME": "Hush/hush" }), "S3_BUCKET_NAME"),
    ] {
        assert_eq!(blamed(&settings), [variable], "{settings}");
    }
    for body in [r#"{"dryrun": true}"#, r#"{"dry_run": "yes"}"#, "[]", "{"] {
        assert_eq!(Site::writable(&json!({})).migration(Method::POST, body).status, 400, "{body}");
    }
}
