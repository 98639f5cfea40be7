//! Random schedules of reads, writes, expiries, evictions and faults, over two cached buckets. Every response must be
//! the bytes of one version, from the right bucket, within its allowed age, and with the CORS headers of its own origin.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use http::response::Parts;
use http::{Method, StatusCode};
use serde_json::{Value, json};

use super::fake::{Injected, Site, Task, etag_of, request};
use super::seeds::{Seeds, dice};
use crate::backend::{NetworkError, Payload};
use crate::protocol::headers::HeaderMapExt;

const SCHEDULES: u32 = 6000;
const STEPS: u32 = 1500;
/// Each byte of a version stands for this many, which is a quarter of a slice.
const UNIT: usize = 256 << 10;
/// The lengths of the versions, in multiples of `UNIT`. A length of 0 deletes the object.
const LENGTHS: [usize; 7] = [0, 1, 3, 14, 23, 23, 90];
const MISS_TTL: Duration = Duration::from_secs(15);
const BUCKETS: [&str; 2] = ["main", "readonly"];

/// A `Cache-Control`, and the seconds for which it lets a version be served.
#[derive(Clone, Copy)]
struct Policy {
    header: &'static str,
    fresh: u64,
    stale: u64,
}

const POLICIES: [Policy; 5] = [
    Policy { header: "", fresh: 0, stale: 0 },
    Policy { header: "max-age=20", fresh: 20, stale: 20 },
    Policy { header: "max-age=10, stale-while-revalidate=30", fresh: 10, stale: 40 },
    Policy { header: "max-age=5, stale-if-error=60", fresh: 5, stale: 65 },
    Policy { header: "private, max-age=60", fresh: 0, stale: 0 },
];

/// What a bucket has held for a time. A version without bytes is the key's absence.
struct Version {
    bucket: &'static str,
    bytes: Vec<u8>,
    unit: usize,
    /// When the bucket ceased to have it.
    replaced: Option<Duration>,
    /// The number of the first write through the S3 endpoint that was begun after that, and has been acknowledged.
    evicted_by: Option<usize>,
}

struct Read {
    method: Method,
    target: &'static str,
    /// The range to read, as its start and its length in multiples of `UNIT`.
    range: Option<(usize, usize)>,
    origin: Option<&'static str>,
    if_none_match: Option<String>,
}

/// The state of the world when a read began.
#[derive(Clone, Copy)]
struct Start {
    time: Duration,
    acknowledged_writes: usize,
}

struct World {
    site: Site,
    settings: Value,
    policy: Policy,
    versions: RefCell<Vec<Version>>,
    writes_begun: Cell<usize>,
    acknowledged_writes: Cell<usize>,
    /// The number of the first acknowledged delete, whose marker hides the fallback.
    first_delete: Cell<Option<usize>>,
    /// How often each `X-Cache` was seen, and each other kind of outcome.
    outcomes: RefCell<BTreeMap<String, usize>>,
}

impl World {
    fn new(below: &mut impl FnMut(usize) -> usize) -> Self {
        let settings = json!({
            "MAIN_EDGE_TTL": null, "READONLY_EDGE_TTL": null,
            "SKIP_FALLBACK": below(3) == 0,
            "S3_BUCKET_NAME": (below(2) == 0).then_some("fork"),
            "MAIN_MISS_TTL": (below(3) == 0).then_some(MISS_TTL.as_secs()),
            "FAILOVER": below(4) == 0,
            "PARALLEL_LOOKUP": below(3) == 0,
        });
        let world = Self {
            site: Site::writable(&settings),
            settings,
            policy: POLICIES[below(POLICIES.len())],
            versions: RefCell::default(),
            writes_begun: Cell::new(0),
            acknowledged_writes: Cell::new(0),
            first_delete: Cell::new(None),
            outcomes: RefCell::default(),
        };
        world.site.fake.cache.is_on.set(true);
        for name in BUCKETS {
            world.site.fake.bucket(name, |bucket| bucket.ignores_ranges = below(8) == 0);
            world.write_directly(name, LENGTHS[below(7)]);
        }
        world
    }

    fn unique_bytes(&self, length: usize) -> Vec<u8> {
        self.writes_begun.update(|count| count + 1);
        let first = self.writes_begun.get() * 37;
        (first..first + length).map(|number| u8::try_from(number % 251).unwrap()).collect()
    }

    fn write_directly(&self, bucket: &'static str, length: usize) {
        let fake = &self.site.fake;
        fake.put_scaled(bucket, "a", self.unique_bytes(length), UNIT);
        fake.bucket(bucket, |held| {
            held.objects.get_mut("a").unwrap().metadata.set("cache-control", self.policy.header);
        });
        if length == 0 {
            fake.remove(bucket, "a");
        }
        self.record_versions();
    }

    /// A PUT, or for a length of 0 a DELETE.
    async fn write_through_endpoint(&self, length: usize) {
        let older = self.versions.borrow().len();
        let method = if length == 0 { Method::DELETE } else { Method::PUT };
        let headers = [("cache-control", self.policy.header)];
        if self.site.s3(method, "a", &headers, &self.unique_bytes(length)).await.status >= 300 {
            return;
        }
        self.record_versions();
        self.acknowledged_writes.update(|count| count + 1);
        let number = self.acknowledged_writes.get();
        for version in self.versions.borrow_mut()[..older].iter_mut().filter(|version| version.bucket == "main") {
            version.evicted_by = version.evicted_by.or(version.replaced.map(|_| number));
        }
        self.first_delete.update(|first| first.or((length == 0).then_some(number)));
        self.count("write");
    }

    /// Notes what each bucket holds now, if that has changed.
    fn record_versions(&self) {
        let mut versions = self.versions.borrow_mut();
        for bucket in BUCKETS {
            let held = self
                .site
                .fake
                .bucket(bucket, |held| held.objects.get("a").map(|object| (object.bytes.clone(), object.unit)));
            let (bytes, unit) = held.unwrap_or_default();
            match versions.iter_mut().rfind(|version| version.bucket == bucket) {
                Some(last) if last.bytes == bytes && last.unit == unit => continue,
                Some(last) => last.replaced = Some(self.site.fake.elapsed.get()),
                None => {}
            }
            versions.push(Version { bucket, bytes, unit, replaced: None, evicted_by: None });
        }
    }

    async fn read(&self, read: Read) {
        let start = Start { time: self.site.fake.elapsed.get(), acknowledged_writes: self.acknowledged_writes.get() };
        let range = read.range.map(|(first, count)| format!("bytes={}-{}", first * UNIT, (first + count) * UNIT - 1));
        let headers =
            [("range", range.as_deref()), ("origin", read.origin), ("if-none-match", read.if_none_match.as_deref())];
        let headers: Vec<_> = headers.into_iter().filter_map(|(name, value)| Some((name, value?))).collect();
        let (head, payload) =
            self.site.respond(request(read.method.clone(), read.target, &headers), b"").await.into_parts();
        if !matches!(head.status.as_u16(), 200 | 206 | 304) {
            return self.count(head.status.as_str());
        }
        let body = match payload {
            Payload::Stream(body) => Some(body.drain().await),
            _ => None,
        };
        match &body {
            Some((_, false)) => self.count("cut"),
            Some(_) => self.count(head.headers.text("x-cache").unwrap()),
            None => self.count(if head.status == 304 { "304" } else { "HEAD" }),
        }
        self.record_versions();
        self.check_source(&head, start);
        assert_eq!(head.headers.text("access-control-allow-origin"), read.origin);
        if head.status == StatusCode::NOT_MODIFIED {
            assert_eq!(head.headers.text("etag"), read.if_none_match.as_deref());
        } else {
            self.check_bytes(&read, &head, body);
        }
    }

    /// The version must be one that the cache may still serve, and the fallback's only if main may have lacked the key.
    fn check_source(&self, head: &Parts, start: Start) {
        let versions = self.versions.borrow();
        let bucket = head.headers.text("x-served-bucket").unwrap();
        let is_stale = head.headers.text("x-cache") == Some("STALE");
        let lifetime = Duration::from_secs(if is_stale { self.policy.stale } else { self.policy.fresh });
        let is_served = |version: &&Version| version.bucket == bucket && version.has_etag_of(head);
        assert!(versions.iter().filter(is_served).any(|version| version.may_show(start, lifetime)), "it is too old");
        if bucket == "main" {
            return;
        }
        self.count("fallback");
        assert!(self.first_delete.get().is_none_or(|number| number > start.acknowledged_writes), "it was deleted");
        let miss_ttl = if self.settings["MAIN_MISS_TTL"].is_null() { Duration::ZERO } else { MISS_TTL };
        let mut absences = versions.iter().filter(|version| version.bucket == "main" && version.bytes.is_empty());
        let is_past_failure =
            self.settings["FAILOVER"] == true && head.headers.text("cache-control") == Some("no-store");
        assert!(is_past_failure || absences.any(|absence| absence.may_show(start, miss_ttl)), "main has the key");
    }

    /// `body` is the bytes, and whether they came to their end.
    fn check_bytes(&self, read: &Read, head: &Parts, body: Option<(Vec<u8>, bool)>) {
        let versions = self.versions.borrow();
        let Version { bytes, unit, .. } = versions.iter().rfind(|version| version.has_etag_of(head)).unwrap();
        let wanted = match read.range.filter(|_| head.status == 206) {
            Some((first, count)) => &bytes[first * UNIT / unit..bytes.len().min((first + count) * UNIT / unit)],
            None => bytes,
        };
        assert_eq!(head.headers.content_length(), Some((wanted.len() * unit) as u64));
        match body {
            Some((given, true)) => assert_eq!(given, wanted),
            Some((given, false)) => assert!(wanted.starts_with(&given), "{given:?} for {wanted:?}"),
            None => assert_eq!(read.method, Method::HEAD),
        }
    }

    fn random_read(&self, below: &mut impl FnMut(usize) -> usize) -> Read {
        let versions = self.versions.borrow();
        let recent = &versions[versions.len() - 1 - below(2)];
        Read {
            method: if below(8) == 0 { Method::HEAD } else { Method::GET },
            target: ["/a", "/a", "/a?v=1", "/a?v=2"][below(4)],
            range: (below(2) == 0).then(|| (below(12), 1 + below(20))),
            origin: [None, None, None, Some("https://app.test"), Some("https://other.test")][below(5)],
            if_none_match: (below(6) == 0).then(|| etag_of(&recent.bytes)),
        }
    }

    fn count(&self, outcome: &str) {
        *self.outcomes.borrow_mut().entry(outcome.to_owned()).or_default() += 1;
    }
}

impl Version {
    /// The fake gives a large object the ETag of a multipart upload.
    fn has_etag_of(&self, head: &Parts) -> bool {
        !self.bytes.is_empty() && head.headers.text("etag").unwrap().replace("-2", "") == etag_of(&self.bytes)
    }

    fn may_show(&self, start: Start, lifetime: Duration) -> bool {
        self.replaced.is_none_or(|replaced| start.time <= replaced + lifetime)
            && self.evicted_by.is_none_or(|number| number > start.acknowledged_writes)
    }
}

fn simulate(seed: u32) -> BTreeMap<String, usize> {
    let mut below = dice(seed);
    let world = &World::new(&mut below);
    let fake = &world.site.fake;
    let faults = [Injected::s3(503, "SlowDown"), Injected::Network(NetworkError::Broken), Injected::CutBody];

    let mut tasks: Vec<Task> = Vec::new();
    let mut steps = 0;
    while steps < STEPS || !tasks.is_empty() {
        steps += 1;
        assert!(steps < 200_000, "it does not end");
        match if steps < STEPS { below(1000) } else { 999 } {
            0..25 => tasks.push(Task::new(world.read(world.random_read(&mut below)))),
            25..29 => world.write_directly(BUCKETS[below(2)], LENGTHS[below(7)]),
            29..31 if !world.settings["S3_BUCKET_NAME"].is_null() => {
                tasks.push(Task::new(world.write_through_endpoint(below(4))));
            }
            31..39 => fake.wait(below(15) as u64),
            39..45 => {
                let mut entries = fake.cache.entries.borrow_mut();
                let evicted = entries.keys().nth(below(entries.len() + 1)).cloned();
                evicted.map(|url| entries.remove(&url));
            }
            45..50 => {
                let burst = vec![faults[below(3)].clone(); 1 + below(4)];
                fake.bucket(BUCKETS[below(2)], |bucket| bucket.next.extend(burst));
            }
            _ if tasks.is_empty() => {}
            _ => {
                let chosen = below(tasks.len());
                if tasks[chosen].step() {
                    drop(tasks.swap_remove(chosen));
                }
            }
        }
        world.record_versions();
        tasks.extend(fake.background.take().into_iter().map(Task::new));
    }
    world.outcomes.take()
}

#[test]
fn every_response_is_one_versions_bytes_within_its_allowed_age() {
    let seeds = Seeds::new(SCHEDULES);
    let outcomes = seeds.run(simulate);
    let statuses = ["HIT", "MISS", "REVALIDATED", "STALE", "BYPASS"];
    for outcome in statuses.into_iter().chain(["cut", "304", "404", "416", "503", "HEAD", "fallback", "write"]) {
        seeds.assert_often_met(outcome, outcomes.iter().filter_map(|counts| counts.get(outcome)).sum(), 100);
    }
}
