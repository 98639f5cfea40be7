//! Reading a chain for a decision that a write rests on: no cache, and no answer past a failure.

use super::{Found, Overlay, Source};
use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Object, ReadOptions};
use crate::config::Chain;
use crate::context::Context;
use crate::protocol::key::Key;

pub async fn find<B: ProxyBackend>(
    context: &Context<B>,
    chain: &Chain<'_>,
    key: &Key,
    options: &ReadOptions<'_>,
) -> Result<Option<(Object<B::Body>, Source)>, BucketError> {
    match (Overlay { context, chain, cache: None, may_fail_over: false }).read(key, options, &mut Vec::new()).await {
        Found::Object(object, source) => Ok(Some((object, source))),
        Found::Nothing(_) => Ok(None),
        Found::Failure(failure) => Err(failure),
    }
}

/// What a visitor would get if main were empty.
pub async fn in_fallbacks<B: ProxyBackend>(
    context: &Context<B>,
    chain: &Chain<'_>,
    key: &Key,
    options: &ReadOptions<'_>,
) -> Result<Option<Object<B::Body>>, BucketError> {
    for fallback in Bucket::fallbacks_of(context, chain) {
        if let Some(object) = fallback.find(key, options).await? {
            return Ok(Some(object));
        }
    }
    Ok(None)
}
