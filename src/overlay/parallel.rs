//! `PARALLEL_LOOKUP`: asking every bucket at once, so that a fallback's object costs one round trip.

use futures_util::stream::FuturesOrdered;
use futures_util::{Stream, StreamExt, stream};

use crate::config::Config;

/// Gives the results in the order of the lookups, whichever ends first. Without `PARALLEL_LOOKUP`, each starts only
/// when its result is asked for. Dropping the stream cancels the lookups that are still under way.
pub fn in_chain_order<F: Future>(lookups: impl Iterator<Item = F>, config: &Config) -> impl Stream<Item = F::Output> {
    if config.parallel_lookup {
        lookups.collect::<FuturesOrdered<_>>().left_stream()
    } else {
        stream::iter(lookups).then(|lookup| lookup).right_stream()
    }
}
