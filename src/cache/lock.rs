//! Asking this location's other isolates to leave some work alone for a time. It is a hint, and saves only effort.

use http::HeaderMap;

use super::store;
use crate::backend::ProxyBackend;
use crate::context::Context;

/// False if somebody has the lock already.
pub async fn lock<B: ProxyBackend>(context: &Context<B>, host: &str, work: &str, seconds: u32) -> bool {
    let url = &store::url(host, &[work, "lock"]);
    let is_free = store::recall(context, url).await.is_none();
    if is_free {
        store::keep(context, url, HeaderMap::new(), None, seconds).await;
    }
    is_free
}
