//! How an object in main relates to the object with the same key in another bucket. A migration and the mirror share this.

mod judge;
mod kind;

pub use judge::{Pair, Side, head_as_stored, look_identical, mirror_note, read_listed};
pub use kind::{Counts, Finding, FindingKind, MirrorCounts};
