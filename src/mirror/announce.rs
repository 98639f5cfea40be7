//! The S3 endpoint's part: making sure that the mirror will hear of a write.

use std::cell::RefCell;
use std::convert::Infallible;
use std::future::pending;
use std::pin::pin;
use std::time::Duration;

use futures_util::future::{Either, join_all, select};
use http::StatusCode;

use super::journal;
use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, ReadOptions};
use crate::cache;
use crate::config::Site;
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::etag::ETag;
use crate::protocol::key::Key;
use crate::queue::{self, Address, Message, MirrorJob};

/// How many of one request's keys `watch` looks up in the mirror. The platform lets only six connections wait for
/// headers, and the write needs some of them.
const MOST_WATCHED: usize = 3;

/// Runs `write` and adds its keys to the journal. The call succeeds only once the journal has stored them. For a write
/// that succeeds as a whole, such as `DeleteObjects`, `is_left_out` says which single keys have failed.
pub async fn journalled<B: ProxyBackend, T>(
    context: &Context<B>,
    site: &Site,
    keys: &[Key],
    write: impl Future<Output = Result<T, ApiError>>,
    is_left_out: fn(&T, &Key) -> bool,
) -> Result<T, ApiError> {
    let has_landed = |written: &Result<T, _>, key| written.as_ref().is_ok_and(|done| !is_left_out(done, key));
    let seen = RefCell::new(vec![None; keys.len()]);
    let writing = async {
        let written = write.await;
        // After a bucket's failure, the write may have landed all the same.
        let may_have_landed = !written.as_ref().is_err_and(|error| error.status.is_client_error());
        let jobs: Vec<_> = keys
            .iter()
            .filter(|_| may_have_landed)
            .map(|key| MirrorJob {
                address: Address::new(site, key),
                is_acknowledged: has_landed(&written, key),
                ..MirrorJob::default()
            })
            .collect();
        (written, journal::add(context, jobs).await)
    };
    let (written, jobs) = match select(pin!(watch(context, site, keys, &seen)), pin!(writing)).await {
        Either::Left((never, _)) => match never {},
        Either::Right((outcome, _)) => outcome,
    };
    let Some(mut jobs) = jobs else {
        let message =
            "Main may have the write, but the Durable Object MIGRATION did not take it for the mirror. Try again.";
        return written.and(Err(ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "ServiceUnavailable", message)));
    };
    for ((key, job), older) in keys.iter().zip(&mut jobs).zip(seen.take()) {
        job.supersedes = older.filter(|_| has_landed(&written, key));
    }
    // A fallback may be the mirror's storage, and its cached object would show again once main's has expired.
    for chain in &context.config().routes.chains_under(site, "") {
        let is_own = |key: &&Key| context.config().routes.route_for(site, key).route.number == chain.route.number;
        let own: Vec<_> = keys.iter().filter(is_own).cloned().collect();
        for fallback in chain.fallbacks {
            cache::evict_all(&Bucket::of(context, chain, fallback), &site.host, &own).await;
        }
    }
    // If the queue refuses the jobs, the journal's alarm sends them later.
    context.in_background(async move |context| {
        _ = queue::send(&context, Message::MirrorWrites(jobs), Duration::ZERO).await;
    });
    written
}

/// Records the mirror's ETags in `seen` while the write is under way. An object that the mirror holds before the client
/// gets its response is older than the write, whatever the clocks say. This future never completes: the caller drops it
/// when the write ends, so a slow mirror delays nothing.
async fn watch<B: ProxyBackend>(
    context: &Context<B>,
    site: &Site,
    keys: &[Key],
    seen: &RefCell<Vec<Option<ETag>>>,
) -> Infallible {
    let look = async |(index, key)| {
        let routes = &context.config().routes;
        let chain = &routes.find(site, key)?;
        let mirror = Bucket::of(context, chain, routes.mirror.as_ref()?);
        let etag = mirror.find(key, &ReadOptions::head_as_stored()).await.ok()??.stored_etag()?;
        seen.borrow_mut().get_mut(index).map(|slot: &mut Option<ETag>| *slot = Some(etag))
    };
    join_all(keys.iter().enumerate().take(MOST_WATCHED).map(look)).await;
    pending().await
}
