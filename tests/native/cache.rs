//! How many bytes the edge cache spares a bucket.

use http::Method;
use serde_json::json;

use super::fake::Site;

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
