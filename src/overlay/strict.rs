//! Reading a chain for a decision that a write rests on: no cache, and no answer past a failure.

use std::rc::Rc;

use super::{Found, Outcome, Overlay, Source};
use crate::backend::ProxyBackend;
use crate::bucket::{Failure, Object, ReadOptions};
use crate::config::{BucketConfig, Chain};
use crate::context::Context;
use crate::protocol::key::Key;

/// Why a chain shows nothing for a key.
pub enum Absence {
    Deleted,
    /// This fallback answered 403.
    Denied(Rc<BucketConfig>),
    Plain,
}

pub async fn find<B: ProxyBackend>(
    context: &Context<B>,
    chain: &Chain<'_>,
    key: &Key,
    options: &ReadOptions<'_>,
) -> Result<Option<(Object<B::Body>, Source)>, Failure> {
    Ok(find_or_explain(context, chain, key, options).await?.ok())
}

/// For a key that a listing has shown.
pub async fn find_or_explain<B: ProxyBackend>(
    context: &Context<B>,
    chain: &Chain<'_>,
    key: &Key,
    options: &ReadOptions<'_>,
) -> Result<Result<(Object<B::Body>, Source), Absence>, Failure> {
    let mut steps = Vec::new();
    match (Overlay { context, chain, cache: None, may_fail_over: false }).read(key, options, &mut steps).await {
        Found::Object(object, source) => return Ok(Ok((object, source))),
        Found::Failure(failure) => return Err(failure),
        Found::Nothing(_) => {}
    }
    let is_main = |bucket: &BucketConfig| chain.route.buckets.first().is_some_and(|main| main.name == bucket.name);
    let absence = steps.into_iter().rev().find_map(|step| match step.outcome {
        Outcome::Deleted => Some(Absence::Deleted),
        Outcome::Denied if !is_main(&step.bucket) => Some(Absence::Denied(step.bucket)),
        _ => None,
    });
    Ok(Err(absence.unwrap_or(Absence::Plain)))
}
