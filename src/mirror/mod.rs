//! `MIRROR_WRITES_TO`: keeping a second bucket equal to what users have written to main.
//!
//! A write is put in the `journal` before it is acknowledged (`announce`), and stays there until a consumer has found
//! the key in order. The consumer looks at what the key is now, and not at what happened to it (`plan`, `sync`).

mod announce;
mod journal;
mod outage;
mod plan;
mod sync;
mod waiting;

pub use announce::journalled;
pub use journal::{Backlog, backlog, handle, sweep};
pub use plan::{Plan, Sides};
pub use sync::{consume, open, repair};
