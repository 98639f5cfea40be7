//! Answering from the edge cache.

use http::header::AGE;

use super::TIMEOUT;
use super::entry::{self, Entry};
use super::key::CacheKey;
use crate::backend::ProxyBackend;
use crate::bucket::{Answer, Bucket, MissReason, ReadOptions, conform};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::range::{ByteRange, Selection};

/// What the bucket would answer, if the cache knows.
pub async fn look_up<B: ProxyBackend>(
    bucket: &Bucket<'_, B>,
    cache_key: &CacheKey,
    options: &ReadOptions<'_>,
) -> Option<Answer<B::Body>> {
    let backend = &bucket.context.backend;
    let open = async |name: &str, range| entry::open(backend.cache_match(name, range, TIMEOUT).await?);
    let Entry { object, is_miss, stored_at, body_name } = open(&cache_key.name, None).await?;
    if is_miss {
        return Some(Answer::miss(MissReason::Absent, object.headers));
    }
    let range = options.range.filter(|_| options.conditions.allows_range(&object.headers));
    // Spelt out, because caches differ on suffixes and on ranges that overshoot.
    let part = match range.zip(object.size()).map(|(range, size)| range.select(size)) {
        Some(Selection::Part { first, last }) => Some(ByteRange::Closed { first, last }),
        _ => None,
    };
    let mut object = conform(options, object).ok()?;
    if object.body.is_some() && (part.is_some() || body_name.is_some()) {
        let bytes = open(body_name.as_ref().unwrap_or(&cache_key.name), part).await?;
        // The entry may have been replaced between the two lookups.
        if bytes.is_miss || bytes.stored_at != stored_at || bytes.body_name.is_some() {
            return None;
        }
        object = conform(options, bytes.object).ok()?;
    }
    // An operator's own lifetime may be longer than `max-age`, and browsers would then take every hit for stale.
    if bucket.config.edge_ttl.is_none() && !object.status.is_error() {
        object.headers.set(AGE, &backend.now().saturating_sub(stored_at).as_secs().to_string());
    }
    Some(Answer::Hit(object))
}
