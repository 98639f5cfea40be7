//! Names and calls for the store behind `ProxyBackend::cache_match` and `cache_put`.

use std::time::Duration;

use http::HeaderMap;
use http::header::CACHE_CONTROL;

use crate::backend::ProxyBackend;
use crate::config::YEAR;
use crate::context::Context;
use crate::protocol::hash::fingerprint;
use crate::protocol::headers::HeaderMapExt;

/// A release that changes the form or the content of an entry changes this, and so never meets an old one.
const VERSION: &str = "4";

/// The seconds for which an entry without an end is offered. The store drops what is not used much sooner.
pub const LONGEST_RETENTION: u32 = YEAR;

/// A store that is slower than these is no help.
pub const MATCH_TIMEOUT: Duration = Duration::from_secs(1);
pub const PUT_TIMEOUT: Duration = Duration::from_secs(5);

/// Cloudflare wants the Worker's own host in a key. The store has a namespace of its own, which no visitor can name.
pub fn url(host: &str, parts: &[&str]) -> String {
    ["https://", host, "/.fallback/cache/", VERSION, "/", &fingerprint(parts)].concat()
}

/// The headers of an entry that has no body.
pub async fn recall<B: ProxyBackend>(context: &Context<B>, url: &str) -> Option<HeaderMap> {
    Some(context.subrequest().cache_match(url, None, MATCH_TIMEOUT).await?.into_parts().0.headers)
}

pub async fn keep<B: ProxyBackend>(
    context: &Context<B>,
    url: &str,
    mut headers: HeaderMap,
    body: Option<B::Body>,
    seconds: u32,
) -> bool {
    headers.set(CACHE_CONTROL, &format!("max-age={seconds}"));
    let timeout = if body.is_some() { PUT_TIMEOUT } else { MATCH_TIMEOUT };
    context.subrequest().cache_put(url, &headers, body, timeout).await
}
