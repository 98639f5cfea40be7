//! The core over a fake backend, for breadth and faults. `tests/e2e` holds the proof that it works in workerd.

#![allow(clippy::string_slice, reason = "a test may panic")]

mod access;
mod cache;
mod cache_simulation;
mod config;
mod costs;
mod fake;
mod faults;
mod forks;
mod headers;
mod keys;
mod listing;
mod migration;
mod mirror;
mod mirror_simulation;
mod model;
mod operator;
mod parsers;
mod ranges;
mod routes;
mod seeds;
mod signatures;
mod simulation;
mod usage;
mod verdict;

use seeds::seeded;
