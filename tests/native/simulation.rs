//! Seeded schedules of reads, writes, deletes, copies, faults and crashes, on both buckets and with skewed clocks.
//!
//! A copy never replaces a user's write, revives a delete, or leaves a partial object. And "ready" means that with the
//! fallback gone, every key that it holds reads as it should.

use std::cell::{Cell, RefCell};

use futures_executor::block_on;
use http::Method;
use serde_json::json;

use super::fake::{FakeBucket, Injected, Site, Task};
use super::seeds::{Seeds, dice};
use crate::backend::NetworkError;

const SCHEDULES: u32 = 10_000;

/// Each key, and the size of one of its five bytes. The last is copied in three parts.
const KEYS: [(&str, usize); 3] = [("k-small", 1), ("k-medium", 2 << 20), ("k-large", 8 << 20)];

/// What is known of one key, whatever the Worker is doing.
#[derive(Default)]
struct Truth {
    /// The application's write to main, while it stands.
    own: RefCell<Option<Vec<u8>>>,
    /// Of the users' writes to the two buckets, the last went to main.
    is_main_newer: Cell<bool>,
    writes: Cell<u8>,
    deletes_begun: Cell<u32>,
    /// A delete was confirmed, and nothing has been written since it began.
    is_deleted: Cell<bool>,
}

struct World {
    site: Site,
    truths: [Truth; 3],
    revived: Cell<bool>,
    is_ticking: Cell<bool>,
}

impl World {
    async fn read(&self, index: usize) {
        let truth = &self.truths[index];
        let was_deleted = truth.is_deleted.get();
        let writes = truth.writes.get();
        let is_found = self.site.read(KEYS[index].0).await.status == 200;
        self.revived.update(|revived| revived || (is_found && was_deleted && writes == truth.writes.get()));
    }

    async fn delete(&self, index: usize) {
        let truth = &self.truths[index];
        truth.deletes_begun.update(|count| count + 1);
        let writes = truth.writes.get();
        if self.site.s3(Method::DELETE, KEYS[index].0, &[], b"").await.status == 204 && writes == truth.writes.get() {
            truth.is_deleted.set(true);
        }
    }

    /// Writes straight to main, bypassing the Worker. An edit keeps the metadata of the existing object.
    fn write(&self, index: usize, is_edit: bool) {
        let truth = &self.truths[index];
        let key = KEYS[index].0;
        truth.writes.update(|count| count + 1);
        let bytes = vec![100 + truth.writes.get(); 5];
        if is_edit && self.site.fake.held("main", key).is_some() {
            self.site.fake.edit("main", key, bytes.clone());
        } else {
            self.site.fake.put("main", key, bytes.clone());
        }
        truth.own.replace(Some(bytes));
        truth.is_deleted.set(false);
        truth.is_main_newer.set(true);
    }

    fn write_below(&self, index: usize, version: u8) {
        self.site.fake.put_scaled("readonly", KEYS[index].0, [version; 5], KEYS[index].1);
        self.truths[index].is_main_newer.set(false);
    }

    fn remove(&self, bucket: &str, index: usize) {
        self.site.fake.remove(bucket, KEYS[index].0);
        if bucket == "main" {
            self.truths[index].own.take();
        }
    }

    fn check(&self) -> Result<(), &'static str> {
        for ((key, _), truth) in KEYS.iter().zip(&self.truths) {
            let held = self.site.fake.held("main", key);
            let own = truth.own.borrow().clone();
            match held {
                None if own.is_some() && truth.deletes_begun.get() == 0 => return Err("a write was lost"),
                None => _ = truth.own.take(),
                Some(held) if held != [held.first().copied().unwrap_or(0); 5] => {
                    return Err("an object is partial or mixed");
                }
                Some(held) if own.is_some_and(|own| own != held) => return Err("a newer write was replaced"),
                Some(_) => {}
            }
        }
        if self.revived.get() { Err("a delete was revived") } else { Ok(()) }
    }

    /// Ends the faults, and checks that a migration finishes with a true verdict. Returns the migration's report.
    fn settle(&self) -> Result<Vec<String>, &'static str> {
        let site = &self.site;
        for name in ["main", "readonly"] {
            site.fake.bucket(name, |bucket| bucket.next.clear());
        }
        site.fake.refused_sends.set(0);
        site.migrate("");
        let status = site.migrate("");
        let report = site.report();
        let listing = block_on(site.s3(Method::GET, "?list-type=2", &[], b""));
        let denied = site.fake.bucket("readonly", |bucket| bucket.fails_reads.map(|(key, _)| key));
        for (index, (key, _)) in KEYS.iter().enumerate() {
            block_on(self.read(index));
            let is_named = |kind| report.contains(&format!("{kind} {key}"));
            if !is_named("conflict") && !is_named("unreachable") && !self.reads_as_it_should(index) {
                return Err("the verdict is false");
            }
            let is_visible = site.get(&format!("/{key}")).status == 200;
            assert!(denied == Some(key) || listing.text().contains(key) == is_visible || is_named("conflict"), "{key}");
            assert!(denied == Some(key) || !is_named("unreachable"), "{key}");
        }
        let is_blocked = report.iter().any(|line| line.starts_with("conflict") || line.starts_with("unreachable"));
        let is_empty = site.fake.bucket("readonly", |bucket| bucket.objects.is_empty());
        assert_eq!(status["ready_to_cut_over"], !is_blocked && !is_empty, "{status}");
        assert!(site.fake.bucket("readonly", |bucket| bucket.requests.iter().all(|request| request.method.is_safe())));
        self.check().map(|()| report)
    }

    /// Returns whether the key would read correctly from main alone, with the fallback gone.
    fn reads_as_it_should(&self, index: usize) -> bool {
        let fake = &self.site.fake;
        let truth = &self.truths[index];
        let key = KEYS[index].0;
        let held = fake.held("main", key);
        let is_marked = fake.held("main", &format!(".fallback/deleted/{key}")).is_some();
        match (fake.held("readonly", key), &*truth.own.borrow()) {
            (None, _) => true,
            (Some(_), Some(own)) => held.as_ref() == Some(own) && (truth.is_main_newer.get() || is_marked),
            (Some(source), None) => held == (!is_marked).then_some(source),
        }
    }
}

/// Runs one schedule. Returns the number of multipart copies that were begun, and the last report.
fn simulate(seed: u32, spoil_main: fn(&mut FakeBucket)) -> Result<(usize, Vec<String>), &'static str> {
    let mut below = dice(seed);
    let deletes = seed.is_multiple_of(2);
    let site = Site::writable(&json!({ "COPY_ON_READ": true, "S3_BUCKET_NAME": "fork", "RESPECT_DELETES": deletes }));
    site.fake.bucket("main", spoil_main);
    for name in ["main", "readonly"] {
        site.fake.bucket(name, |bucket| bucket.skew = [-3600, -2, 0, 0, 40][below(5)]);
    }
    for (key, unit) in KEYS {
        site.fake.put_scaled("readonly", key, [0; 5], unit);
    }
    if seed.is_multiple_of(3) {
        site.migrate("");
    }
    site.migration(Method::POST, "");
    let world = &World { site, truths: Default::default(), revived: Cell::new(false), is_ticking: Cell::new(false) };
    let faults = [
        Injected::s3(503, "SlowDown"),
        Injected::Network(NetworkError::Broken),
        Injected::LostAnswer,
        Injected::CutBody,
    ];

    let mut tasks = Vec::<Task>::new();
    let mut versions = 1..100;
    for _ in 0..50 + below(300) {
        let index = below(KEYS.len());
        match below(300) {
            0..6 => tasks.push(Task::new(world.read(index))),
            6 => world.write(index, below(2) == 0),
            7 if deletes => tasks.push(Task::new(world.delete(index))),
            8 => world.write_below(index, versions.next().unwrap()),
            9..13 => world
                .site
                .fake
                .bucket(["main", "readonly"][below(2)], |bucket| bucket.next.push_back(faults[below(4)].clone())),
            13..16 if !tasks.is_empty() => (tasks.swap_remove(below(tasks.len())).recover)(),
            16..50 => tasks.extend(Task::delivery(&world.site, below(8), below(4) == 0)),
            50..80 => tasks.extend(Task::alarm(&world.site, false, &world.is_ticking)),
            80 => world.remove(["main", "readonly"][below(2)], index),
            81 => world
                .site
                .fake
                .bucket("readonly", |bucket| bucket.fails_reads = (below(3) == 0).then_some((KEYS[index].0, 403))),
            82 => drop(Task::delivery(&world.site, below(8), false)),
            83 => world.site.fake.refused_sends.set(1),
            84..90 => world.site.fake.wait(below(4) as u64),
            90 => _ = world.site.migration(Method::POST, ""),
            _ if tasks.is_empty() => {}
            _ => {
                let chosen = below(tasks.len());
                if tasks[chosen].step() {
                    tasks.swap_remove(chosen);
                }
            }
        }
        world.check()?;
    }
    for task in tasks {
        block_on(task.work);
        world.check()?;
    }
    let begun = world.site.fake.bucket("main", |main| {
        main.requests.iter().filter(|request| request.uri.to_string().ends_with("k-large?uploads=")).count()
    });
    world.settle().map(|report| (begun, report))
}

#[test]
fn the_promises_hold_over_many_schedules() {
    let seeds = Seeds::new(SCHEDULES);
    let outcomes = seeds.run(|seed| simulate(seed, |_| {}).unwrap());
    let (begun, reports): (Vec<_>, Vec<_>) = outcomes.into_iter().unzip();
    for kind in ["conflict", "unreachable", "superseded", "deleted", "orphaned"] {
        seeds.assert_often_met(kind, reports.iter().flatten().filter(|line| line.starts_with(kind)).count(), 100);
    }
    seeds.assert_often_met("a multipart copy", begun.iter().sum(), SCHEDULES as usize / 2);
}

#[test]
fn the_simulation_catches_a_copy_made_unconditional() {
    // The probe's key is spared, so the Worker goes on believing in its conditions.
    let broken = (0..SCHEDULES).find_map(|seed| simulate(seed, |main| main.ignores_conditions = Some("k-")).err());
    assert_eq!(broken, Some("a newer write was replaced"));
}

#[test]
fn the_simulation_catches_a_copy_that_passes_for_an_upload() {
    for broken in ["a delete was revived", "the verdict is false"] {
        assert!(
            (0..SCHEDULES).any(|seed| simulate(seed, |main| main.drops_metadata = true).err() == Some(broken)),
            "{broken}"
        );
    }
}
