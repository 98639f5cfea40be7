//! What to do with the bucket's answer.

use std::time::Duration;

use http::header::ACCESS_CONTROL_ALLOW_ORIGIN;

use super::{Baseline, Fetch, Request, Which};
use crate::bucket::{Answer, MissReason, Object, ReadStatus};
use crate::cache::entry::{Entry, Layout, Meta};
use crate::cache::status::Uncacheable;
use crate::context::SMALL_OBJECT;
use crate::protocol::headers::{HeaderMapExt, is_cors};

/// The bucket's answer to a fetch. The rules look only at its status and its headers.
pub struct Reply<'a, Body> {
    pub fetch: Fetch,
    /// The entry that the fetch has revalidated, if it was conditional.
    pub cached: Option<&'a Meta>,
    pub answer: &'a Answer<Body>,
    pub sent_at: Duration,
    /// This becomes the version of an object that has no strong ETag.
    pub random: u64,
}

pub enum Update {
    /// A 304: the cached bytes are current. Serve them, under this updated entry.
    Freshen(Meta),
    /// A 304 whose headers cannot be trusted. Send a HEAD, and give its answer to `after_head`.
    ConfirmByHead,
    /// Serve the new object, and store it.
    Store(Meta),
    /// Remember that the bucket lacks the key.
    StoreNegative(Entry),
    /// Serve the answer, and leave the store as it is. The answer does not show that an entry is outdated.
    ServeAndKeep(Uncacheable),
    /// Serve the answer, and invalidate the entries, which it has outdated.
    ServeAndInvalidate(Uncacheable),
    /// As `ServeAndInvalidate`, for a whole small object when the visitor has asked for something else. Cut that out of it.
    ServePartAndInvalidate(Meta, Uncacheable),
    /// The answer is uncacheable, and is not what the visitor asked for. Invalidate, and send the visitor's request.
    InvalidateAndFetchAsAsked,
    /// The cached bytes cannot be used after all. Send the visitor's request.
    FetchAsAsked,
}

impl Update {
    /// A text that is the same for two fetches only if they have found the same. Returns `None` if this one has shown
    /// nothing.
    pub fn outcome(&self) -> Option<String> {
        match self {
            Self::Freshen(meta) | Self::Store(meta) => Some(meta.revision().to_string()),
            Self::StoreNegative(_) | Self::ServeAndInvalidate(Uncacheable::NotFound) => Some("absent".into()),
            Self::ServeAndInvalidate(_) | Self::ServePartAndInvalidate(..) | Self::InvalidateAndFetchAsAsked => {
                Some("uncacheable".into())
            }
            Self::ConfirmByHead | Self::ServeAndKeep(_) | Self::FetchAsAsked => None,
        }
    }
}

pub fn after_fetch<Body>(request: &Request, baseline: &Baseline, reply: &Reply<Body>) -> Update {
    match (reply.answer, reply.cached) {
        (Answer::Hit(unchanged), Some(cached)) if unchanged.status == ReadStatus::NotModified => {
            after_not_modified(request, cached, unchanged, reply.sent_at)
        }
        (Answer::Hit(object), _) => after_object(request, baseline, reply, object),
        // The entries stay, because they may be served stale during the outage.
        (Answer::Failure(failure), _) if failure.fault.is_transient() => Update::ServeAndKeep(Uncacheable::Failure),
        (Answer::Failure(_), _) => Update::ServeAndInvalidate(Uncacheable::Failure),
        (Answer::Miss(miss), _) if request.settings.miss_ttl > 0 && miss.reason != MissReason::VersionedDelete => {
            Update::StoreNegative(Entry::Negative { cors: miss.cors.clone(), validated_at: reply.sent_at })
        }
        (Answer::Miss(_) | Answer::Deleted, _) => Update::ServeAndInvalidate(Uncacheable::NotFound),
    }
}

/// Whether to revalidate by a HEAD alone, because no 304 could show that the entry's headers are current.
pub fn needs_head(request: &Request, cached: &Meta) -> bool {
    request.sends_bare_304 || cached.settled_date.is_none()
}

pub fn is_bare_304<Body>(answer: &Answer<Body>) -> bool {
    matches!(answer, Answer::Hit(object) if object.status == ReadStatus::NotModified && object.stored_date().is_none())
}

pub fn after_head<Body>(request: &Request, baseline: &Baseline, reply: &Reply<Body>) -> Update {
    let (Answer::Hit(head), Some(cached)) = (reply.answer, reply.cached) else {
        return after_fetch(request, baseline, reply);
    };
    match Meta::of(head, cached.layout, reply.sent_at, reply.random) {
        Some(meta) if cached.has_bytes_of(&meta) => freshen(request, Meta { version: cached.version.clone(), ..meta }),
        _ => Update::FetchAsAsked,
    }
}

/// The entries to write for an object that the bucket has just sent or confirmed.
/// `has_waiters` says that other requests are waiting to see a newly validated entry.
pub fn entries_to_store(request: &Request, baseline: &Baseline, meta: &Meta, has_waiters: bool) -> Vec<(Which, Meta)> {
    let is_new_revision = baseline.primary_revision != Some(meta.revision());
    // An entry that is revalidated for every read gains nothing from a newer date. But if the old variant's headers
    // allowed reuse, it must be replaced even so, or it would go on being served stale.
    let allows_reuse = request.settings.object_policy(meta).is_ok_and(|policy| policy.allows_reuse());
    let needs_variant = has_waiters || allows_reuse || baseline.variant_allows_reuse;

    let mut entries = Vec::new();
    // A new revision is written as the primary below, and the same entry need not be written twice.
    if needs_variant && !(is_new_revision && request.variant_is_primary) {
        entries.push((Which::Variant, meta.clone()));
    }
    if is_new_revision {
        // One origin's CORS headers must not be served to a request without an `Origin`, whose variant the primary is.
        // So such a primary is stored as expired, and that request revalidates it.
        let validated_at = if request.options.origin.is_some() { Duration::ZERO } else { meta.validated_at };
        entries.push((Which::Primary, Meta { validated_at, ..meta.clone() }));
    }
    entries
}

fn after_not_modified<Body>(request: &Request, cached: &Meta, unchanged: &Object<Body>, sent_at: Duration) -> Update {
    let old = &cached.headers;
    let new = &unchanged.headers;
    // A 304 lacks most headers. Somebody can edit those without changing the ETag, and then only the date moves.
    let may_be_edited = cached.settled_date.is_none() || unchanged.stored_date() != cached.settled_date;
    // Some servers leave their CORS headers out of a 304.
    let lacks_cors = old.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN) && !new.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN);
    if may_be_edited || (lacks_cors && request.options.origin.is_some()) {
        return Update::ConfirmByHead;
    }

    let mut meta = Meta { validated_at: sent_at, age: unchanged.age, ..cached.clone() };
    // The cached CORS headers may be for another origin than this request's.
    let allows_any_origin = lacks_cors && old.text(ACCESS_CONTROL_ALLOW_ORIGIN) == Some("*");
    meta.headers.keep_only(|name| allows_any_origin || !name.starts_with("access-control-"));
    for (name, value) in new.texts().filter(|(name, _)| is_cors(name) || matches!(*name, "cache-control" | "expires")) {
        meta.headers.set(name, value);
    }
    freshen(request, meta)
}

/// The new headers may forbid caching, as when an object has been made private.
fn freshen(request: &Request, meta: Meta) -> Update {
    if request.settings.object_policy(&meta).is_ok() { Update::Freshen(meta) } else { Update::FetchAsAsked }
}

fn after_object<Body>(request: &Request, baseline: &Baseline, reply: &Reply<Body>, object: &Object<Body>) -> Update {
    let is_whole_and_small = object.headers.content_length() == object.size() && object.size() <= Some(SMALL_OBJECT);
    let layout = if is_whole_and_small { Layout::Inline } else { Layout::Sliced };
    let is_as_asked = reply.fetch.answers(request.options);

    let reason = match Meta::of(object, layout, reply.sent_at, reply.random) {
        Some(meta) => match check_storable(request, object, &meta) {
            Ok(()) => return Update::Store(meta),
            Err(reason) if layout == Layout::Inline && !is_as_asked => {
                return Update::ServePartAndInvalidate(meta, reason);
            }
            Err(reason) => reason,
        },
        None if object.status == ReadStatus::Whole => Uncacheable::NoLength,
        None if baseline.has_object => Uncacheable::NoBody,
        None => return Update::ServeAndKeep(Uncacheable::NoBody),
    };
    // A whole object is a valid answer to any range.
    if is_as_asked || object.status == ReadStatus::Whole {
        Update::ServeAndInvalidate(reason)
    } else {
        Update::InvalidateAndFetchAsAsked
    }
}

fn check_storable<Body>(request: &Request, object: &Object<Body>, meta: &Meta) -> Result<(), Uncacheable> {
    request.settings.object_policy(meta)?;
    let has_ignored_range = request.options.range.is_some() && object.status == ReadStatus::Whole;
    match meta.layout {
        _ if object.may_be_catch_all => Err(Uncacheable::CatchAll),
        Layout::Sliced if meta.etag().is_none() => Err(Uncacheable::NoValidator),
        Layout::Sliced if has_ignored_range => Err(Uncacheable::IgnoresRanges),
        Layout::Sliced if !request.store_keeps_entries => Err(Uncacheable::StoreKeepsNothing),
        Layout::Inline | Layout::Sliced => Ok(()),
    }
}
