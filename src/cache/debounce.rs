//! Asking this location's other isolates to leave some work alone for a time. It is only a hint, which saves effort.

use http::HeaderMap;

use super::store;
use crate::backend::ProxyBackend;
use crate::context::Context;

/// Returns false if the same `work` has been announced within the last `seconds`.
pub async fn debounce<B: ProxyBackend>(context: &Context<B>, host: &str, work: &str, seconds: u32) -> bool {
    let url = &store::url(host, &[work, "lock"]);
    let is_first = store::recall(context, url).await.is_none();
    if is_first {
        store::keep(context, url, HeaderMap::new(), None, seconds).await;
    }
    is_first
}
