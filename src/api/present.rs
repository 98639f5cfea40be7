//! The headers that an object leaves with.

use http::header::{CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_TYPE, EXPIRES};
use http::{HeaderMap, HeaderName, HeaderValue, Response};

use crate::config::Config;
use crate::overlay::Source;
use crate::protocol::cache_control::{forbids_sharing, made_private};
use crate::protocol::headers::Headers;
use crate::protocol::refusal::Refusal;
use crate::protocol::request::Target;

pub const SERVED_FROM: HeaderName = HeaderName::from_static("x-served-from");
pub const SERVED_BUCKET: HeaderName = HeaderName::from_static("x-served-bucket");

/// The headers that `response-content-type` and its kin ask for. Honour them on signed requests only: anyone could
/// otherwise turn an upload into a page on this domain.
pub fn requested_headers(target: &Target) -> Result<HeaderMap, Refusal> {
    let mut headers = HeaderMap::new();
    for name in [CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_TYPE, EXPIRES] {
        if let Some(value) = target.parameter(&format!("response-{name}")) {
            let unfit = |_| Refusal::invalid(format!("response-{name} cannot stand in a header."));
            headers.insert(&name, HeaderValue::from_bytes(value.trim().as_bytes()).map_err(unfit)?);
        }
    }
    Ok(headers)
}

pub fn name_source(headers: &mut HeaderMap, source: Source) {
    headers.set_static(SERVED_FROM, if source.is_main { "main" } else { "fallback" });
    headers.set(SERVED_BUCKET, &source.bucket.name.to_ascii_lowercase());
}

/// Later rules outrank earlier ones.
pub fn dress<Body>(reply: &mut Response<Body>, config: &Config, source: Source, requested: &HeaderMap) {
    let is_error = reply.status().is_client_error();
    let headers = reply.headers_mut();
    if config.cors_origins.is_some() {
        headers.keep_only(|name| !name.starts_with("access-control-"));
    }
    if !is_error {
        // Only a setting for this very bucket outranks an object's wish to stay out of shared caches.
        let stays = source.bucket.cache_control.is_none() && headers.text(CACHE_CONTROL).is_some_and(forbids_sharing);
        if let Some(cache_control) = config.cache_control(source.bucket, source.is_main).filter(|_| !stays) {
            replace_lifetime(headers, cache_control);
        }
        for (name, value) in config.response_headers.iter().chain(requested) {
            headers.insert(name, value.clone());
        }
    }
    if is_error || source.is_past_failure {
        replace_lifetime(headers, "no-store");
    } else if config.access.is_signed {
        headers.set(CACHE_CONTROL, &made_private(headers.text(CACHE_CONTROL).unwrap_or_default()));
    }
    name_source(headers, source);
}

fn replace_lifetime(headers: &mut HeaderMap, cache_control: &str) {
    headers.set(CACHE_CONTROL, cache_control);
    headers.remove(EXPIRES);
}
