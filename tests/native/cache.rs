//! Whatever the schedule of reads, overwrites, expiries, evictions and faults, every response is one version's bytes,
//! within its allowed age.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::task::{Context, Waker};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use http::Method;
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use serde_json::json;

use super::fake::{Injected, Site, etag_of, request};
use crate::backend::{NetworkError, Payload};
use crate::protocol::headers::HeaderMapExt;

const SCHEDULES: u32 = 3000;
/// A quarter of a slice.
const UNIT: usize = 256 << 10;

/// A `Cache-Control`, and the seconds for which it lets a version be served: fresh, and stale.
const POLICIES: [(&str, u64, u64); 5] = [
    ("", 0, 0),
    ("max-age=20", 20, 20),
    ("max-age=10, stale-while-revalidate=30", 10, 40),
    ("max-age=5, stale-if-error=60", 5, 65),
    ("private, max-age=60", 0, 0),
];

struct Version {
    bytes: Vec<u8>,
    /// When the bucket ceased to have it.
    replaced: Option<Duration>,
}

struct World {
    site: Site,
    policy: (&'static str, u64, u64),
    versions: RefCell<Vec<Version>>,
    /// How often each `X-Cache` was seen, and each other kind of outcome.
    seen: RefCell<BTreeMap<String, u32>>,
}

impl World {
    /// A length of 0 deletes the object.
    fn write(&self, length: usize) {
        let (fake, mut versions) = (&self.site.fake, self.versions.borrow_mut());
        if let Some(last) = versions.last_mut() {
            last.replaced = Some(fake.elapsed.get());
        }
        let bytes: Vec<_> =
            (0..length).map(|index| u8::try_from((versions.len() * 37 + index) % 251).unwrap()).collect();
        fake.put_scaled("main", "a", bytes.clone(), UNIT);
        fake.bucket("main", |main| main.objects.get_mut("a").unwrap().metadata.set("cache-control", self.policy.0));
        if length == 0 {
            fake.remove("main", "a");
        }
        versions.push(Version { bytes, replaced: None });
    }

    async fn read(&self, target: &str, range: Option<(usize, usize)>, origin: &str) {
        let asked = self.site.fake.elapsed.get();
        let range_header = range.map(|(first, count)| format!("bytes={}-{}", first * UNIT, (first + count) * UNIT - 1));
        let headers: Vec<_> = range_header
            .iter()
            .map(|range| ("range", &**range))
            .chain([("origin", origin)].into_iter().filter(|_| !origin.is_empty()))
            .collect();
        let (head, payload) = self.site.respond(request(Method::GET, target, &headers), b"").await.into_parts();
        let Payload::Stream(body) = payload else { return self.count(head.status.as_str()) };
        let ((bytes, is_whole), status) = (body.drain().await, head.headers.text("x-cache").unwrap());
        self.count(if is_whole { status } else { "cut" });

        let versions = self.versions.borrow();
        let etag = head.headers.text("etag").unwrap().replace("-2", "");
        let version = versions.iter().rfind(|version| etag_of(&version.bytes) == etag).unwrap();
        let wanted = match range.filter(|_| head.status == 206) {
            Some((first, count)) => &version.bytes[first..version.bytes.len().min(first + count)],
            None => &version.bytes,
        };
        assert_eq!(head.headers.content_length(), Some((wanted.len() * UNIT) as u64));
        assert!(if is_whole { bytes == wanted } else { wanted.starts_with(&bytes) }, "{bytes:?} for {wanted:?}");
        let allowed = Duration::from_secs(if status == "STALE" { self.policy.2 } else { self.policy.1 });
        assert!(version.replaced.is_none_or(|replaced| asked <= replaced + allowed), "{status} is too old");
    }

    fn count(&self, outcome: &str) {
        *self.seen.borrow_mut().entry(outcome.to_owned()).or_default() += 1;
    }
}

fn simulate(seed: u32) -> BTreeMap<String, u32> {
    let mut rng = TestRng::from_seed(RngAlgorithm::ChaCha, &seed.to_le_bytes().repeat(8));
    let mut below = |limit: usize| rng.next_u32() as usize % limit;
    let site = Site::new(&json!({ "READONLY_BUCKET_URL": null }));
    let world = &World {
        site,
        policy: POLICIES[below(POLICIES.len())],
        versions: RefCell::default(),
        seen: RefCell::default(),
    };
    let (fake, lengths) = (&world.site.fake, [0, 1, 3, 14, 23, 23, 90]);
    fake.cache.is_on.set(true);
    fake.bucket("main", |main| main.ignores_ranges = below(8) == 0);
    world.write(lengths[1 + below(6)]);
    let faults = [Injected::s3(503, "SlowDown"), Injected::Network(NetworkError::Broken), Injected::CutBody];

    let (mut tasks, mut steps): (Vec<LocalBoxFuture<()>>, _) = (Vec::new(), 0);
    while steps < 1500 || !tasks.is_empty() {
        steps += 1;
        assert!(steps < 200_000, "seed {seed} does not end");
        match if steps < 1500 { below(1000) } else { 999 } {
            0..25 => {
                let (target, origin) =
                    (["/a", "/a", "/a?v=1", "/a?v=2"][below(4)], ["", "", "https://app.test"][below(3)]);
                tasks.push(
                    world.read(target, (below(2) == 0).then(|| (below(12), 1 + below(20))), origin).boxed_local(),
                );
            }
            25..28 => world.write(lengths[below(7)]),
            28..36 => fake.wait(below(15) as u64),
            36..42 => {
                let mut entries = fake.cache.entries.borrow_mut();
                let evicted = entries.keys().nth(below(entries.len() + 1)).cloned();
                evicted.map(|url| entries.remove(&url));
            }
            42..47 => fake.bucket("main", |main| main.next.extend(vec![faults[below(3)].clone(); 1 + below(4)])),
            _ if tasks.is_empty() => {}
            _ => {
                let chosen = below(tasks.len());
                if tasks[chosen].as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready() {
                    drop(tasks.swap_remove(chosen));
                }
            }
        }
        tasks.extend(fake.background.take());
    }
    world.seen.take()
}

#[test]
fn every_response_is_one_versions_bytes_within_its_allowed_age() {
    let mut seen = BTreeMap::<String, u32>::new();
    for (outcome, count) in (0..SCHEDULES).flat_map(simulate) {
        *seen.entry(outcome).or_default() += count;
    }
    for outcome in ["HIT", "MISS", "REVALIDATED", "STALE", "BYPASS", "cut", "404", "416", "503"] {
        assert!(seen.get(outcome) > Some(&100), "{outcome} is hardly met: {seen:?}");
    }
}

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
