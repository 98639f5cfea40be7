//! How many random cases a test tries, and how to repeat one that has failed.
//!
//! `cargo test` tries a tenth of each test's cases, and `FULL_TESTS=1 cargo test` tries them all. They are the same
//! cases on every run. `SIMULATION_SEED` runs one seed of a simulation alone, and `PROPTEST_RNG_SEED` gives the property
//! tests other cases.

use std::env;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use proptest::prelude::Rng;
use proptest::test_runner::{Config, RngAlgorithm, RngSeed, TestRng};

/// The divisor for the number of cases.
fn divisor() -> u32 {
    if env::var_os("FULL_TESTS").is_some() { 1 } else { 10 }
}

/// The settings of a property test that has `cases` in a full run.
pub fn seeded(cases: u32) -> Config {
    let default = Config::default();
    let rng_seed = if default.rng_seed == RngSeed::Random { RngSeed::Fixed(20_261_221) } else { default.rng_seed };
    Config { cases: cases / divisor(), rng_seed, failure_persistence: None, ..default }
}

/// A function that draws a number below its argument.
pub fn dice(seed: u32) -> impl FnMut(usize) -> usize {
    let mut rng = TestRng::from_seed(RngAlgorithm::ChaCha, &seed.to_le_bytes().repeat(8));
    move |limit| rng.next_u32() as usize % limit
}

/// The seeds of one simulation.
pub struct Seeds {
    range: Range<u32>,
    in_full_run: u32,
}

impl Seeds {
    pub fn new(in_full_run: u32) -> Self {
        let chosen = env::var("SIMULATION_SEED").ok().map(|seed| seed.parse::<u32>().expect("a seed is a number"));
        Self { range: chosen.map_or(0..in_full_run / divisor(), |seed| seed..seed + 1), in_full_run }
    }

    /// Simulates each seed. If one panics, the message gives the command that replays it.
    pub fn run<T>(&self, simulate: impl Fn(u32) -> T) -> Vec<T> {
        let run_one = |seed| {
            catch_unwind(AssertUnwindSafe(|| simulate(seed))).unwrap_or_else(|_| {
                let test = thread::current().name().unwrap_or_default().to_owned();
                panic!("To replay this failure alone, run: SIMULATION_SEED={seed} cargo test {test}")
            })
        };
        self.range.clone().map(run_one).collect()
    }

    /// Fails if the seeds have met `case` so seldom that the simulation says little about it. `least` is for a full run.
    pub fn assert_often_met(&self, case: &str, count: usize, least: usize) {
        let is_replay = self.range.len() == 1;
        let due = least * self.range.len() / self.in_full_run as usize;
        assert!(is_replay || count > due, "{case} was met only {count} times");
    }
}
