//! What to do with a request, given what the store holds.

use super::policy::Policy;
use super::{Baseline, Fetch, Request, SLICE, Seen, Which};
use crate::cache::entry::Meta;
use crate::cache::status::CacheStatus;
use crate::protocol::range::ByteRange;

#[derive(Debug, PartialEq, Eq)]
pub enum Action {
    /// Answer from the variant.
    Serve(CacheStatus),
    /// Read the primary from the store, and ask again.
    ReadPrimary,
    /// Answer from the expired variant, and refresh it in the background.
    ServeStaleAndRefresh,
    /// Another request is fetching for this entry. Wait for it, read the store anew, and ask again.
    Wait(Which),
    /// Ask the bucket. Meanwhile hold this entry's lock, so that other requests wait for the answer.
    Fetch { fetch: Fetch, lock: Option<Which> },
}

/// What the other requests of this isolate are doing, and how long this one has waited for them.
#[derive(Clone, Copy, Default)]
pub struct Locks {
    /// Whether each lock is held now, or was held when this request began to read the store.
    pub variant_is_busy: bool,
    pub primary_is_busy: bool,
    pub waits_so_far: u32,
    pub is_past_deadline: bool,
}

pub fn before_fetch(request: &Request, seen: Seen, locks: Locks) -> Action {
    if variant_policy(request, seen).is_some_and(|policy| policy.is_fresh(request.now)) {
        return Action::Serve(CacheStatus::Hit);
    }
    // Another request has asked the bucket since this one arrived. That answer is as current as a new one would be.
    if seen.object(Which::Variant).is_some_and(|meta| meta.validated_at > request.arrived_at) {
        return Action::Serve(CacheStatus::Revalidated);
    }
    if !seen.has_read_primary {
        return Action::ReadPrimary;
    }
    if stale_policy(request, seen).is_some_and(|policy| policy.allows_stale_while_revalidating(request.now)) {
        return Action::ServeStaleAndRefresh;
    }

    // While nothing is cached, all requests for the key wait for one fetch of its bytes. Once the object is cached, a
    // request waits only for others with the same query and `Origin`. It may then wait twice, because a revalidation
    // that began before it arrived does not count for it.
    let baseline = seen.baseline(request.settings);
    let (which, is_busy, most_waits) = if baseline.has_object {
        (Which::Variant, locks.variant_is_busy, 2)
    } else {
        (Which::Primary, locks.primary_is_busy, 1)
    };
    if is_busy && locks.waits_so_far < most_waits && !locks.is_past_deadline && !request.predicted_uncacheable {
        return Action::Wait(which);
    }
    // A HEAD brings no bytes, so nobody should wait for it.
    let lock = (!request.options.head).then_some(which);
    Action::Fetch { fetch: plan_fetch(request, seen, &baseline), lock }
}

/// The request to send to the bucket: conditional if an entry has a validator, and for a whole slice if that can be stored.
pub fn plan_fetch(request: &Request, seen: Seen, baseline: &Baseline) -> Fetch {
    // The primary records the latest version, so it outranks the variant even when it is a tombstone.
    let newest = if seen.primary.is_some() { Which::Primary } else { Which::Variant };
    let revalidates = seen.object(newest).and_then(Meta::validator).map(|_| newest);
    let range = match request.options.range {
        // A suffix is not widened, because where it starts is not known until the size is.
        Some(ByteRange::Closed { first, .. } | ByteRange::From(first)) if expects_to_store(request, baseline) => {
            let first = first / SLICE * SLICE;
            Some(ByteRange::Closed { first, last: (first + SLICE - 1).min(ByteRange::MAX_OFFSET) })
        }
        as_asked => as_asked,
    };
    Fetch { revalidates, range }
}

/// Whether the variant may be served although the bucket has just failed.
pub fn may_serve_stale_on_error(request: &Request, seen: Seen) -> bool {
    stale_policy(request, seen).is_some_and(|policy| policy.allows_stale_if_error(request.now))
}

/// A guess, made before the object's headers are known. Most objects have no lifetime of their own, and an R2 binding's
/// are then not stored.
fn expects_to_store(request: &Request, baseline: &Baseline) -> bool {
    let settings = request.settings;
    let is_likely_cacheable = baseline.has_object || settings.sets_lifetime() || settings.revalidation_saves_bytes;
    is_likely_cacheable && settings.edge_ttl != Some(0) && request.store_keeps_entries && !request.predicted_uncacheable
}

fn variant_policy(request: &Request, seen: Seen) -> Option<Policy> {
    request.settings.policy(seen.variant?).ok()
}

/// Only the bucket's last answer may be served stale. So the variant must have the same bytes and headers as the primary.
fn stale_policy(request: &Request, seen: Seen) -> Option<Policy> {
    let variant = seen.object(Which::Variant)?;
    let primary = seen.object(Which::Primary)?;
    variant_policy(request, seen).filter(|_| variant.revision().to_string() == primary.revision().to_string())
}
