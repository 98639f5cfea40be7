//! The 404 of a public URL, and `NOT_FOUND_FILE` as its body.

use http::header::{CACHE_CONTROL, CONTENT_DISPOSITION};
use http::{HeaderMap, StatusCode};

use super::access::{Visitor, may_read};
use super::replies;
use super::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::ReadOptions;
use crate::context::Context;
use crate::overlay::{Found, Overlay};
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message::response;

/// Returns the 404 response. `cors` holds the buckets' own CORS headers, without which a script on another origin could
/// not read the response.
pub async fn not_found<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    visitor: &Visitor<'_>,
    cors: &HeaderMap,
) -> Reply<B> {
    let mut reply = match file(context, info, visitor).await {
        Some(file) => file,
        None if info.expects_xml => replies::as_xml(&ApiError::not_found(), context.backend.now()),
        None => replies::as_text(&ApiError::not_found()),
    };
    if context.config().cors_origins.is_none() {
        reply.headers_mut().set_all(cors);
    }
    reply
}

async fn file<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    visitor: &Visitor<'_>,
) -> Option<Reply<B>> {
    let config = context.config();
    let key = config.not_found_file.as_ref().filter(|key| may_read(config, info, visitor, key).is_ok())?;
    let overlay =
        Overlay { context, chain: &config.routes.find(&info.to.site, key)?, cache: info.cache(), may_fail_over: true };
    let options = ReadOptions { head: info.read_options(config).head, ..ReadOptions::default() };
    let Found::Object(mut file, _) = overlay.read(key, &options, &mut Vec::new()).await else { return None };
    // With a validator or a lifetime, a browser would keep showing the placeholder after the real file has arrived.
    file.headers.keep_only(|name| name.starts_with("content-") && name != CONTENT_DISPOSITION);
    file.headers.set_all(&config.response_headers);
    file.headers.set(CACHE_CONTROL, "no-store");
    Some(response(StatusCode::NOT_FOUND, file.headers, file.body.into()))
}
