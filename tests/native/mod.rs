//! The core over a fake backend, for breadth and faults. `tests/e2e` holds the proof that it works in workerd.

#![allow(clippy::string_slice, reason = "a test may panic")]

mod cache;
mod config;
mod fake;
mod faults;
mod headers;
mod keys;
mod listing;
mod migration;
mod mirror;
mod mirror_simulation;
mod model;
mod parsers;
mod ranges;
mod routes;
mod signatures;
mod simulation;
mod verdict;

use proptest::test_runner::{Config, RngSeed};

/// The same cases on every run. Set `PROPTEST_RNG_SEED` for others.
fn seeded(cases: u32) -> Config {
    let default = Config::default();
    let rng_seed = if default.rng_seed == RngSeed::Random { RngSeed::Fixed(20_261_221) } else { default.rng_seed };
    Config { cases, rng_seed, failure_persistence: None, ..default }
}
