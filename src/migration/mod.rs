//! Filling main from its fallbacks by a backfill, and proving when that is done.
//!
//! The Durable Object makes `passes` over the listings. In each, `walk` goes through the keys, `fallbacks` judges each
//! one, and `run` and `report` keep the results. The queue carries the keys that are to be copied to any isolate, whose
//! consumer reports to `coordinator`. A run walks over the mirror in the same way, and leaves the judging to `mirror`.
//!
//! Before a verdict, `seal` marks the moment in main, and `witness` accounts for every key a second time.

mod coordinator;
mod counts;
mod fallbacks;
mod listed_key;
mod notes;
mod passes;
mod report;
mod run;
mod seal;
mod status;
mod tenants;
mod walk;
mod witness;

pub use coordinator::{Acceptance, Command, JobResult, Response, ask, ask_for_operator, coordinate};
pub use notes::{note_altered, note_reset};
pub use passes::tick;
pub use run::{HEARTBEAT, Options};
