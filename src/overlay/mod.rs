//! The chain: which bucket answers for a key. Main is on top, and a read falls through to the buckets below it.

mod commit;
mod deletes;
mod failover;
mod list;
mod outcome;
mod parallel;
pub mod provider_markers;
mod strict;

use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

pub use commit::commit;
use deletes::DeleteMarker;
pub use deletes::{
    MARKERS, Marked, begin_delete, cost_to_begin, cost_to_finish, delete, finish_deletes, forget_delete,
    hidden_version, is_marked, marker, may_have_markers, version_name,
};
use failover::{Breaker, Failover};
use futures_util::StreamExt;
use http::HeaderMap;
use http::header::ACCESS_CONTROL_ALLOW_ORIGIN;
pub use list::{Listed, Listing, Merge, Next};
pub use outcome::{Found, Outcome, Source, Step};
pub use strict::{find, in_fallbacks};

use crate::backend::ProxyBackend;
use crate::bucket::{Answer, Bucket, ReadOptions};
use crate::cache::{self, Pending, Scope, Storing};
use crate::config::Chain;
use crate::context::{Context, Purpose};
use crate::protocol::key::Key;

pub struct Overlay<'a, B> {
    pub context: &'a Context<B>,
    pub chain: &'a Chain<'a>,
    /// The scope in which the read uses the edge cache. Without a scope, the cache is bypassed.
    pub cache: Option<Scope<'a>>,
    /// Whether `FAILOVER` applies to this read.
    pub may_fail_over: bool,
}

impl<'a, B: ProxyBackend> Overlay<'a, B> {
    /// Adds each bucket's part in the read to `steps`.
    pub async fn read(&self, key: &Key, options: &ReadOptions<'_>, steps: &mut Vec<Step>) -> Found<B::Body> {
        let marker = DeleteMarker::new(self, key);
        let mut failover = Failover::default();
        let mut cors = HeaderMap::new();

        let lookups =
            Bucket::all_of(self.context, self.chain).map(|bucket| self.look_up(bucket, key, options, &marker));
        let mut lookups = pin!(parallel::in_chain_order(lookups, self.context.config()));
        while let Some(lookup) = lookups.next().await {
            let (source, answer) = lookup.accept(&failover, steps);
            match answer {
                Answer::Hit(object) => return Found::Object(object, source),
                Answer::Miss(_) if cors.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN) => {}
                Answer::Miss(miss) => cors = miss.cors,
                Answer::Deleted => return Found::Nothing(cors),
                Answer::Failure(failure) if self.fails_over() => failover.skip(failure),
                Answer::Failure(failure) => return Found::Failure(failure),
            }
        }
        failover.first_failure().map_or(Found::Nothing(cors), Found::Failure)
    }

    /// Reads one bucket. From the outside in: the delete marker, the cache, the circuit breaker, the bucket itself.
    async fn look_up(
        &self,
        bucket: Bucket<'a, B>,
        key: &Key,
        options: &ReadOptions<'_>,
        marker: &DeleteMarker<'_, B>,
    ) -> Lookup<'a, B> {
        let started = self.context.backend.now();
        let options =
            &ReadOptions { expects_miss: self.context.config().parallel_lookup && !bucket.is_last, ..*options };
        let target = self.cache.and_then(|scope| scope.target);
        let query = &target.map(|target| bucket.config.forwarded_query(target)).unwrap_or_default();
        let breaker = Breaker::new(Bucket { query, ..bucket }, self.fails_over());
        let pending = marker.apply(cache::read(&breaker, key, options, self.cache), bucket.is_main).await;
        Lookup { bucket, pending, time: self.context.backend.now().saturating_sub(started) }
    }

    fn fails_over(&self) -> bool {
        self.may_fail_over && self.context.config().failover && self.chain.has_fallbacks()
    }
}

/// One bucket's answer, waiting for its turn in the chain.
struct Lookup<'a, B: ProxyBackend> {
    bucket: Bucket<'a, B>,
    pending: Pending<B::Body>,
    time: Duration,
}

impl<B: ProxyBackend> Lookup<'_, B> {
    /// Records the answer in `steps` and offers it to the cache, now that the chain has reached this bucket.
    fn accept(self, failover: &Failover, steps: &mut Vec<Step>) -> (Source, Answer<B::Body>) {
        let Bucket { context, config, is_main, .. } = self.bucket;
        let is_past_failure = failover.has_skipped();
        let storing = match context.purpose {
            Purpose::Trace => Storing::Trace,
            _ if is_past_failure => Storing::PastFailure,
            _ => Storing::Allowed,
        };
        let is_sliced = self.pending.is_sliced();
        let (answer, cache) = self.pending.commit(context, storing);
        steps.push(Step { cache, ..Step::new(config, Outcome::of(&answer), self.time) });
        (Source { bucket: Rc::clone(config), is_main, is_past_failure, is_sliced }, answer)
    }
}
