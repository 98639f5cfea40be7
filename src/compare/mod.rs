//! How main's object relates to the object with the same key in another bucket.
//!
//! `relation` is the one definition, as a pure function of the `facts`. It says which fact it needs next, and `inspect`
//! fetches that. The migration, the mirror and forks each decide what to do by a `match` on the result.

mod facts;
mod finding;
mod inspect;
mod relation;
#[cfg(test)]
mod tests;

pub use finding::{Finding, FindingKind};
pub use inspect::{Depth, Listed, Pair, Unknown, head_as_stored, read_listed};
pub use relation::{Doubt, Headers, Order, Origin, Relation, relate_heads};
