//! What an isolate remembers about caching that has not worked, so that it does not pay for it again at once.

use std::time::Duration;

use super::keys::CacheKeys;
use super::rules::Which;
use crate::backend::ProxyBackend;
use crate::context::Context;

const UNCACHEABLE_TIME: Duration = Duration::from_secs(10);

const BARE_304_TIME: Duration = Duration::from_hours(1);

const KEEPS_ENTRIES: &str = "the store keeps entries";
/// A working store shows a new entry within this time.
const SETTLING_TIME: Duration = Duration::from_secs(1);
/// How long the result of `test_store` holds.
const RETEST_AFTER: Duration = Duration::from_mins(1);

/// While this is true, requests for the key do not wait for each other, and their ranges are not widened to slices.
pub fn is_uncacheable<B: ProxyBackend>(context: &Context<B>, keys: &CacheKeys) -> bool {
    context.isolate.key_memo.get(keys.url(Which::Primary), context.backend.now()).is_some()
}

pub fn mark_uncacheable<B: ProxyBackend>(context: &Context<B>, keys: &CacheKeys) {
    let until = context.backend.now() + UNCACHEABLE_TIME;
    context.isolate.key_memo.set(keys.url(Which::Primary).to_owned(), true, until);
}

/// This is false if the store has lately lost an entry at once, as it does on workers.dev.
pub fn store_keeps_entries<B: ProxyBackend>(context: &Context<B>) -> bool {
    context.isolate.capabilities.get(KEEPS_ENTRIES, context.backend.now()) != Some(false)
}

/// Call this after the primary has been written. Once in a while, it looks whether that entry is really there.
pub async fn test_store<B: ProxyBackend>(context: &Context<B>, keys: &CacheKeys) {
    let capabilities = &context.isolate.capabilities;
    let remember = |answer| capabilities.set(KEEPS_ENTRIES.into(), answer, context.backend.now() + RETEST_AFTER);
    if capabilities.get(KEEPS_ENTRIES, context.backend.now()).is_none() {
        // This keeps other requests from starting the same test.
        remember(true);
        context.backend.sleep(SETTLING_TIME).await;
        remember(keys.get(context, Which::Primary).await.is_some());
    }
}

/// Whether the bucket has lately sent a 304 without `Last-Modified`, as SeaweedFS does.
pub fn sends_bare_304<B: ProxyBackend>(context: &Context<B>, keys: &CacheKeys) -> bool {
    context.isolate.capabilities.get(&bare_304(keys), context.backend.now()).is_some()
}

pub fn mark_bare_304<B: ProxyBackend>(context: &Context<B>, keys: &CacheKeys) {
    context.isolate.capabilities.set(bare_304(keys), true, context.backend.now() + BARE_304_TIME);
}

fn bare_304(keys: &CacheKeys) -> String {
    [keys.bucket_name(), " sends bare 304s"].concat()
}
