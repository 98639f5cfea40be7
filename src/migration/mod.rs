//! Filling main from its fallbacks, on read and by backfill, and proving when that is done.
//!
//! The Durable Object makes `passes` over the listings. It has each name surveyed (`compare`, `survey`, `judge`), and
//! keeps what it finds (`run`, `report`). The queue carries the keys to copy (`message`) to any isolate (`consumer`).

mod compare;
mod consumer;
mod coordinator;
mod judge;
mod kind;
mod message;
mod notes;
mod on_read;
mod passes;
mod report;
mod run;
mod status;
mod survey;

pub use consumer::{Delivery, consume};
pub use coordinator::{Command, Response, ask, coordinate};
pub use kind::Kind;
pub use on_read::copy_on_read;
pub use passes::tick;
pub use run::{HEARTBEAT, Options};
