//! Filling main from its fallbacks, on read and by backfill, and proving when that is done.
//!
//! The Durable Object makes `passes` over the listings. In each, `compare` walks the keys, `survey` decides what each one
//! needs, and `run` and `report` keep the results. The queue carries the keys that are to be copied to any isolate, where
//! `consumer` copies them. A run also checks and repairs the mirror, in `mirror_survey` and `way_back`.

mod compare;
mod coordinator;
mod mirror_survey;
mod notes;
mod passes;
mod report;
mod run;
mod status;
mod survey;
mod way_back;

pub use coordinator::{Command, JobResult, Response, ask, coordinate};
pub use notes::note_altered;
pub use passes::tick;
pub use run::{HEARTBEAT, Options};
pub use way_back::with_backlog;
