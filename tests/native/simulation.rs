//! Promise 3 under seeded schedules: a copy never replaces a newer write, revives a delete, or leaves a partial object.

use std::cell::{Cell, RefCell};
use std::pin::Pin;
use std::task::{Context, Waker};

use futures_executor::block_on;
use http::Method;
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use serde_json::json;

use super::fake::{FakeBucket, Injected, Site};
use crate::backend::NetworkError;

const SCHEDULES: u32 = 10_000;

/// Each key, and the size of one of its five bytes. The last is copied in three parts.
const KEYS: [(&str, usize); 3] = [("k-small", 1), ("k-medium", 2 << 20), ("k-large", 8 << 20)];

/// What is known of one key, whatever the Worker is doing.
#[derive(Default)]
struct Truth {
    /// The application's write to main, while it stands.
    own: RefCell<Option<Vec<u8>>>,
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

struct Task<'a> {
    work: Pin<Box<dyn Future<Output = ()> + 'a>>,
    /// What the platform does about a crash.
    recover: Box<dyn FnOnce() + 'a>,
}

impl<'a> Task<'a> {
    fn new(work: impl Future<Output = ()> + 'a) -> Self {
        Self { work: Box::pin(work), recover: Box::new(|| {}) }
    }
}

impl World {
    async fn read(&self, index: usize) {
        let truth = &self.truths[index];
        let (was_deleted, writes) = (truth.is_deleted.get(), truth.writes.get());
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

    fn write(&self, index: usize) {
        let truth = &self.truths[index];
        truth.writes.update(|count| count + 1);
        let bytes = vec![100 + truth.writes.get(); 5];
        self.site.fake.put("main", KEYS[index].0, bytes.clone());
        truth.own.replace(Some(bytes));
        truth.is_deleted.set(false);
    }

    fn delivery(&self, choice: usize, is_doubled: bool) -> Option<Task<'_>> {
        let mut queue = self.site.fake.queue.borrow_mut();
        let index = choice.checked_rem(queue.len())?;
        let (due, message) = if is_doubled { queue[index].clone() } else { queue.remove(index) };
        let again = (due, message.clone());
        let work = async move { assert!(self.site.deliver(message, 1 + u32::from(is_doubled)).await) };
        Some(Task { recover: Box::new(move || self.site.fake.queue.borrow_mut().push(again)), ..Task::new(work) })
    }

    fn alarm(&self) -> Option<Task<'_>> {
        (!self.is_ticking.replace(true)).then(|| Task {
            recover: Box::new(|| self.is_ticking.set(false)),
            ..Task::new(async {
                self.site.tick().await;
                self.is_ticking.set(false);
            })
        })
    }

    fn check(&self) -> Result<(), &'static str> {
        for ((key, _), truth) in KEYS.iter().zip(&self.truths) {
            let (held, own) = (self.site.fake.held("main", key), truth.own.borrow().clone());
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

    /// With the faults over, a migration must finish, and its verdict must be true.
    fn settle(&self) -> Result<(), &'static str> {
        let site = &self.site;
        for name in ["main", "readonly"] {
            site.fake.bucket(name, |bucket| bucket.next.clear());
        }
        site.migrate("");
        let status = site.migrate("");
        let listing = block_on(site.s3(Method::GET, "?list-type=2", &[], b""));
        let mut strays = 0;
        for (index, (key, _)) in KEYS.iter().enumerate() {
            block_on(self.read(index));
            let (is_visible, is_held) =
                (site.get(&format!("/{key}")).status == 200, site.fake.held("main", key).is_some());
            assert!(is_held || !is_visible, "{key} was not copied");
            assert_eq!(listing.text().contains(key), is_visible, "{key}");
            strays += u32::from(is_held && !is_visible);
        }
        assert_eq!(status["ready_to_cut_over"], strays == 0, "{status}");
        assert!(site.fake.bucket("readonly", |bucket| bucket.requests.iter().all(|request| request.method.is_safe())));
        self.check()
    }
}

/// Gives the number of multipart copies that were begun.
fn simulate(seed: u32, spoil_main: fn(&mut FakeBucket)) -> Result<usize, &'static str> {
    let mut rng = TestRng::from_seed(RngAlgorithm::ChaCha, &seed.to_le_bytes().repeat(8));
    let mut below = |limit: usize| rng.next_u32() as usize % limit;
    let deletes = seed.is_multiple_of(2);
    let site = Site::writable(&json!({ "COPY_ON_READ": true, "S3_BUCKET_NAME": "fork", "RESPECT_DELETES": deletes }));
    site.fake.bucket("main", spoil_main);
    for (key, unit) in KEYS {
        site.fake.put_scaled("readonly", key, [0; 5], unit);
    }
    site.migration(Method::POST, "");
    let world = &World { site, truths: Default::default(), revived: Cell::new(false), is_ticking: Cell::new(false) };
    let faults = [
        Injected::s3(503, "SlowDown"),
        Injected::Network(NetworkError::Broken),
        Injected::LostAnswer,
        Injected::CutBody,
    ];

    let mut tasks: Vec<Task> = Vec::new();
    for version in (1..=99).cycle().take(50 + below(300)) {
        let index = below(KEYS.len());
        match below(300) {
            0..6 => tasks.push(Task::new(world.read(index))),
            6 => world.write(index),
            7 if deletes => tasks.push(Task::new(world.delete(index))),
            8 => world.site.fake.put_scaled("readonly", KEYS[index].0, [version; 5], KEYS[index].1),
            9..13 => world
                .site
                .fake
                .bucket(["main", "readonly"][below(2)], |bucket| bucket.next.push_back(faults[below(4)].clone())),
            13..16 if !tasks.is_empty() => (tasks.swap_remove(below(tasks.len())).recover)(),
            16..50 => tasks.extend(world.delivery(below(8), below(4) == 0)),
            50..80 => tasks.extend(world.alarm()),
            _ if tasks.is_empty() => {}
            _ => {
                let chosen = below(tasks.len());
                if tasks[chosen].work.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready() {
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
        main.requests.iter().filter(|request| request.uri.to_string().ends_with("?uploads=")).count()
    });
    world.settle().map(|()| begun)
}

#[test]
fn promise_3_holds_over_ten_thousand_schedules() {
    let outcomes = (0..SCHEDULES).map(|seed| simulate(seed, |_| {}).map_err(|broken| format!("seed {seed}: {broken}")));
    let multipart_copies: usize = outcomes.sum::<Result<_, _>>().unwrap();
    assert!(
        multipart_copies > SCHEDULES as usize / 2,
        "the schedules hardly reach multipart copies: {multipart_copies}"
    );
}

#[test]
fn the_simulation_catches_a_copy_made_unconditional() {
    // The probe's key is spared, so the Worker goes on believing in its conditions.
    let broken = (0..SCHEDULES).find_map(|seed| simulate(seed, |main| main.ignores_conditions = Some("k-")).err());
    assert_eq!(broken, Some("a newer write was replaced"));
}

#[test]
fn the_simulation_catches_a_copy_that_passes_for_an_upload() {
    let broken = (0..SCHEDULES).find_map(|seed| simulate(seed, |main| main.drops_metadata = true).err());
    assert_eq!(broken, Some("a delete was revived"));
}
