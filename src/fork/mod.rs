//! A main bucket as a *fork* of its fallbacks: what has changed in it, undoing that, and which forks there are.

mod census;
mod changes;
mod reset;
mod scope;

pub use census::ForkScan;
pub use changes::{Difference, change_in_main, changes};
pub use reset::{Target, reset};
pub use scope::Fork;
