//! The headers that an object leaves with.

use crate::config::Config;
use crate::overlay::Source;
use crate::protocol::cache_control::{forbids_sharing, made_private};
use crate::protocol::headers::{
    CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_TYPE, EXPIRES, Headers,
    can_stand_in_header,
};
use crate::protocol::refusal::Refusal;
use crate::protocol::request::Target;
use crate::protocol::response::Response;

pub const SERVED_FROM: &str = "x-served-from";
pub const SERVED_BUCKET: &str = "x-served-bucket";

/// The headers that `response-content-type` and its kin ask for. Honour them on signed requests only: anyone could
/// otherwise turn an upload into a page on this domain.
pub fn requested_headers(target: &Target) -> Result<Headers, Refusal> {
    let mut headers = Headers::new();
    for name in [CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_TYPE, EXPIRES] {
        if let Some(value) = target.parameter(&format!("response-{name}")) {
            if !can_stand_in_header(value.trim()) {
                return Err(Refusal::invalid(format!("response-{name} cannot stand in a header.")));
            }
            headers.set(name, value.trim());
        }
    }
    Ok(headers)
}

pub fn name_source(headers: &mut Headers, source: Source) {
    headers.set(SERVED_FROM, if source.is_main { "main" } else { "fallback" });
    headers.set(SERVED_BUCKET, &source.bucket.name.to_ascii_lowercase());
}

/// Later rules outrank earlier ones.
pub fn dress<Body>(reply: &mut Response<Body>, config: &Config, source: Source, requested: &Headers) {
    let is_error = reply.status.is_client_error();
    let headers = &mut reply.headers;
    if config.cors_origins.is_some() {
        headers.keep_only(|name| !name.starts_with("access-control-"));
    }
    if !is_error {
        // Only a setting for this very bucket outranks an object's wish to stay out of shared caches.
        let stays = source.bucket.cache_control.is_none() && headers.get(CACHE_CONTROL).is_some_and(forbids_sharing);
        if let Some(cache_control) = config.cache_control(source.bucket, source.is_main).filter(|_| !stays) {
            replace_lifetime(headers, cache_control);
        }
        headers.set_all(&config.response_headers);
        headers.set_all(requested);
    }
    if is_error || source.is_past_failure {
        replace_lifetime(headers, "no-store");
    } else if config.access.is_signed {
        headers.set(CACHE_CONTROL, &made_private(headers.get(CACHE_CONTROL).unwrap_or_default()));
    }
    name_source(headers, source);
}

fn replace_lifetime(headers: &mut Headers, cache_control: &str) {
    headers.set(CACHE_CONTROL, cache_control);
    headers.remove(EXPIRES);
}
