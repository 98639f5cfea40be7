//! Seeded schedules of writes and deletes through the endpoint and past it, with a mirror that is the fallback's storage.
//!
//! An acknowledged write reaches the mirror without any run. A newer write made in the mirror is never replaced. And
//! "ready to go back" means that every key reads from the mirror alone as it does through the Worker.

use std::cell::{Cell, RefCell};

use futures_executor::block_on;
use http::Method;
use serde_json::json;

use super::fake::{FakeBucket, Injected, Site, Task};
use super::mirror::settings;
use super::seeds::{Seeds, dice};
use crate::backend::NetworkError;

const SCHEDULES: u32 = 3000;
const KEYS: [&str; 2] = ["k-old", "k-new"];

#[derive(Default)]
struct Truth {
    /// Requests to the endpoint that have begun and not been acknowledged, which may be for good.
    unacknowledged: Cell<u32>,
    has_had_delete: Cell<bool>,
    /// Somebody has written past the endpoint.
    is_bypassed: Cell<bool>,
    /// A write to the mirror, while it is the latest.
    theirs: RefCell<Option<Vec<u8>>>,
}

struct World {
    site: Site,
    truths: [Truth; 2],
}

impl World {
    async fn through_endpoint(&self, index: usize, bytes: Option<Vec<u8>>) {
        let truth = &self.truths[index];
        let method = if bytes.is_some() { Method::PUT } else { Method::DELETE };
        truth.unacknowledged.update(|count| count + 1);
        truth.has_had_delete.update(|had| had || bytes.is_none());
        truth.theirs.take();
        if self.site.s3(method, KEYS[index], &[], &bytes.unwrap_or_default()).await.status < 300 {
            truth.unacknowledged.update(|count| count - 1);
        }
    }

    fn past_endpoint(&self, bucket: &str, index: usize, bytes: Vec<u8>, unit: usize) {
        let truth = &self.truths[index];
        truth.is_bypassed.set(true);
        truth.theirs.replace((bucket == "readonly" && truth.unacknowledged.get() == 0).then(|| bytes.clone()));
        self.site.fake.put_scaled(bucket, KEYS[index], bytes, unit);
    }

    fn check(&self) -> Result<(), &'static str> {
        let is_replaced = |(key, truth): (&&str, &Truth)| {
            truth
                .theirs
                .borrow()
                .as_ref()
                .is_some_and(|theirs| self.site.fake.held("readonly", key).as_ref() != Some(theirs))
        };
        if KEYS.iter().zip(&self.truths).any(is_replaced) { Err("a newer write was replaced") } else { Ok(()) }
    }

    fn is_equal(&self, key: &str) -> bool {
        let seen = self.site.get(&format!("/{key}"));
        self.site.fake.held("readonly", key) == (seen.status == 200).then_some(seen.bytes)
    }

    /// If an upload and a delete overlap and one is cut off, main can be left with neither the object nor the marker. The
    /// report must then name the key, and repeating the delete must repair it. Returns whether that happened.
    fn repeat_deletes_that_left_no_marker(&self) -> bool {
        let report = self.site.report();
        let is_affected = |&index: &usize| {
            let truth = &self.truths[index];
            let is_named = report.contains(&format!("unreachable {}", KEYS[index]));
            is_named && truth.has_had_delete.get() && truth.unacknowledged.get() > 0
        };
        let affected: Vec<_> = (0..KEYS.len()).filter(is_affected).collect();
        for &index in &affected {
            block_on(self.through_endpoint(index, None));
            assert!((0..10_000).any(|_| !self.site.step()), "it does not end");
        }
        !affected.is_empty()
    }

    /// Ends the faults, and checks that the mirror catches up and that the verdict is true. Returns the last report.
    fn settle(&self) -> Result<Vec<String>, &'static str> {
        let site = &self.site;
        for name in ["main", "readonly"] {
            site.fake.bucket(name, |bucket| bucket.next.clear());
        }
        site.fake.refused_sends.set(0);
        assert!((0..10_000).any(|_| !site.step()), "it does not end");
        assert_eq!(site.status()["mirror"]["waiting"], 0);
        for (key, truth) in KEYS.iter().zip(&self.truths) {
            if truth.unacknowledged.get() == 0 && !truth.is_bypassed.get() && !self.is_equal(key) {
                return Err("an acknowledged write was forgotten");
            }
        }
        site.migrate("");
        let mut status = site.migrate("");
        if self.repeat_deletes_that_left_no_marker() {
            assert_eq!(status["ready_to_go_back"], false);
            status = site.migrate("");
        }
        let report = site.report();
        let is_conflict = |key: &str| report.contains(&format!("conflict {key}"));
        if KEYS.iter().any(|key| !is_conflict(key) && !self.is_equal(key)) {
            return Err("the verdict is false");
        }
        assert!(status["ready_to_go_back"] == true || KEYS.iter().any(|key| is_conflict(key)), "{status}");
        self.check().map(|()| report)
    }
}

fn simulate(seed: u32, spoil_mirror: fn(&mut FakeBucket)) -> Result<Vec<String>, &'static str> {
    let mut below = dice(seed);
    let site = Site::writable(&settings(&json!({ "COPY_ON_READ": seed.is_multiple_of(2) })));
    site.fake.bucket("readonly", spoil_mirror);
    for name in ["main", "readonly"] {
        site.fake.bucket(name, |bucket| bucket.skew = [-3600, -2, 0, 0, 40][below(5)]);
    }
    site.fake.put("readonly", KEYS[0], [0; 5]);
    site.fake.wait(10);
    let world = &World { site, truths: Default::default() };
    let is_ringing = &Cell::new(false);
    let faults = [
        Injected::s3(503, "SlowDown"),
        Injected::Network(NetworkError::Broken),
        Injected::LostAnswer,
        Injected::CutBody,
    ];
    let (mut tasks, mut versions) = (Vec::<Task>::new(), (1..=u8::MAX).map(|version| vec![version; 5]));

    for _ in 0..200 + below(900) {
        let index = below(KEYS.len());
        match below(600) {
            0..5 => tasks.push(Task::new(world.through_endpoint(index, versions.next()))),
            5..7 => tasks.push(Task::new(world.through_endpoint(index, None))),
            7..9 => tasks.push(Task::new(async move { drop(world.site.read(KEYS[index]).await) })),
            9 if seed.is_multiple_of(3) => {
                world.past_endpoint("main", index, versions.next().unwrap(), [1, 8 << 20][below(2)]);
            }
            10 if seed.is_multiple_of(3) => world.past_endpoint("readonly", index, versions.next().unwrap(), 1),
            11..14 => world
                .site
                .fake
                .bucket(["main", "readonly"][below(2)], |bucket| bucket.next.push_back(faults[below(4)].clone())),
            14..16 if !tasks.is_empty() => (tasks.swap_remove(below(tasks.len())).recover)(),
            16..40 => tasks.extend(Task::delivery(&world.site, below(8), below(4) == 0)),
            40..50 => tasks.extend(Task::alarm(&world.site, true, is_ringing)),
            50 => drop(Task::delivery(&world.site, below(8), false)),
            51 => world.site.fake.refused_sends.set(2),
            52..60 => world.site.fake.wait(below(4) as u64),
            _ if tasks.is_empty() => {}
            _ => {
                // Taking the larger of two draws makes the oldest task seldom get a turn, so it acts like a slow write.
                let chosen = below(tasks.len()).max(below(tasks.len()));
                if tasks[chosen].step() {
                    tasks.remove(chosen);
                }
            }
        }
        world.check()?;
    }
    for task in tasks.into_iter().rev() {
        block_on(task.work);
        world.check()?;
    }
    world.settle()
}

#[test]
fn the_mirror_ends_equal_to_main_over_many_schedules() {
    let seeds = Seeds::new(SCHEDULES);
    let reports = seeds.run(|seed| simulate(seed, |_| {}).unwrap());
    let conflicts = reports.iter().flatten().filter(|line| line.starts_with("conflict"));
    seeds.assert_often_met("a conflict", conflicts.count(), 50);
}

#[test]
fn the_simulation_catches_a_mirror_that_ignores_conditions() {
    let broken = |seed| simulate(seed, |mirror| mirror.ignores_conditions = Some("k-")).err();
    assert!((0..SCHEDULES).any(|seed| broken(seed) == Some("a newer write was replaced")));
}
