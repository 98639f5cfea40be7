//! The edge cache, case by case.

use futures_executor::block_on;
use futures_util::future::join_all;
use http::Method;
use serde_json::json;

use super::fake::Site;
use crate::protocol::headers::HeaderMapExt;

#[test]
fn a_long_object_stays_within_the_subrequest_limit_and_is_fetched_less_each_time() {
    for (limit, range, most_slices_again) in [(50, None, 70), (50, Some("bytes=0-"), 85), (10_000, Some("bytes=0-"), 0)]
    {
        let site = Site::new(&json!({ "READONLY_BUCKET_URL": null, "MAIN_EDGE_TTL": 600, "SUBREQUEST_LIMIT": limit }));
        site.fake.cache.is_on.set(true);
        let bytes: Vec<u8> = (0..100).collect();
        site.fake.put_scaled("main", "film", bytes.clone(), 1 << 20);
        let read = || {
            site.fake.subrequests.set(0);
            assert_eq!(site.send(Method::GET, "/film", range.map(|range| ("range", range)).as_slice()).bytes, bytes);
            assert!(site.fake.subrequests.get() <= limit);
            site.fake.bucket("main", |main| std::mem::take(&mut main.bytes_sent)) >> 20
        };
        let [first, second] = [read(), read()];
        assert!(first == 100 && second <= most_slices_again, "{first}, then {second}");
    }
}

/// A site whose main has the key `a`, which may be served stale for a day. Each byte stands for `unit` bytes.
fn site_with_lenient_object(unit: usize) -> Site {
    let site = Site::new(&json!({ "READONLY_BUCKET_URL": null }));
    site.fake.cache.is_on.set(true);
    site.fake.put_scaled("main", "a", [0; 8], unit);
    let lenient = "max-age=60, stale-while-revalidate=86400";
    site.fake.bucket("main", |main| main.objects.get_mut("a").unwrap().metadata.set("cache-control", lenient));
    site
}

#[test]
fn a_stricter_cache_control_ends_stale_serving() {
    let site = site_with_lenient_object(1);
    site.get("/a");
    site.fake.wait(100);
    site.fake.bucket("main", |main| main.objects.get_mut("a").unwrap().metadata.set("cache-control", "no-cache"));
    assert_eq!(site.get("/a").header("x-cache"), Some("STALE"));
    // The refresh has left the storing to a further task.
    block_on(join_all(site.fake.background.take()));
    assert_eq!(site.get("/a").header("x-cache"), Some("REVALIDATED"));
}

#[test]
fn a_delete_that_a_stale_read_discovers_ends_stale_serving() {
    let site = site_with_lenient_object(1 << 20);
    let read = |range| site.send(Method::GET, "/a", &[("range", range)]).status;
    assert_eq!(read("bytes=0-1048575"), 206);
    site.fake.wait(100);
    site.fake.remove("main", "a");
    assert_eq!([read("bytes=5242880-6291455"), read("bytes=0-1048575")], [404, 404]);
}
