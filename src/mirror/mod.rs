//! `MIRROR_WRITES_TO`: keeping a second bucket equal to what users have written to main.
//!
//! A write is put in the `journal` before it is acknowledged (`announce`), and stays there until a consumer has found
//! the key in order. The consumer looks at what the key is now, and not at what happened to it (`plan`, `sync`).
//!
//! A migration's run also walks over main and the mirror. `audit` judges each key for it, and `way_back` is the verdict.

mod announce;
mod audit;
mod journal;
mod outage;
mod plan;
mod sync;
mod waiting;
mod way_back;

pub use announce::journalled;
pub use audit::Audit;
pub use journal::{Backlog, Command, handle, lost_uploads, peek, sweep};
pub use plan::MirrorPair;
pub use sync::{consume, open, repair};
pub use way_back::{Audited, WayBack};
