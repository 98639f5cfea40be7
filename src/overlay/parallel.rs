//! `PARALLEL_LOOKUP`: asking every bucket at once, so that a fallback's object costs one round trip.

use futures_util::{Stream, StreamExt, stream};

use crate::config::Config;

/// Gives the results in the order of the lookups, whichever ends first. Without `PARALLEL_LOOKUP`, each starts only
/// when its result is asked for. Dropping the stream cancels the lookups that are still under way.
pub fn in_chain_order<F: Future>(lookups: impl Iterator<Item = F>, config: &Config) -> impl Stream<Item = F::Output> {
    stream::iter(lookups).buffered(if config.parallel_lookup { usize::MAX } else { 1 })
}
