//! Filling main from its fallbacks, on read and by backfill, and proving when that is done.
//!
//! The Durable Object makes `passes` over the listings. It has each name surveyed (`compare`, `survey`, `judge`), and
//! keeps what it finds (`run`, `report`). The queue carries the keys to copy (`message`) to any isolate (`consumer`).
//! The same parts keep the `mirror` equal to main.

mod compare;
mod consumer;
mod coordinator;
mod judge;
mod kind;
mod log;
mod message;
pub mod mirror;
mod mirror_survey;
mod notes;
mod on_read;
mod passes;
mod report;
mod run;
mod status;
mod survey;
mod way_back;

pub use consumer::{Delivery, consume};
pub use coordinator::{Command, Response, ask, coordinate};
pub use kind::Kind;
pub use on_read::copy_on_read;
pub use passes::tick;
pub use run::{HEARTBEAT, Options};
pub use way_back::with_backlog;
