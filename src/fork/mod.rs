//! A main bucket as a *fork* of its fallbacks: what has changed in it, undoing that, and which forks there are.

mod census;
mod changes;
mod cleanup;
mod keys;
mod removal;
mod reset;
mod scope;

pub use census::ForkScan;
pub use changes::changes;
pub use keys::{Difference, difference};
pub use reset::{Approval, Position, Request, Target, reset};
pub use scope::Fork;
