//! The headers that an object leaves with.

use http::header::{
    CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_SECURITY_POLICY, CONTENT_TYPE,
    EXPIRES,
};
use http::{HeaderMap, HeaderValue};

use crate::bucket::{Object, ReadStatus};
use crate::config::{Audience, BucketConfig, Config};
use crate::overlay::Source;
use crate::protocol::api_error::ApiError;
use crate::protocol::cache_control::{
    forbids_sharing, keeps_authorized_response_private, made_private, with_no_transform,
};
use crate::protocol::headers::{HeaderMapExt, is_for_sdks, split_list};
use crate::protocol::key::Key;
use crate::protocol::media_type;
use crate::protocol::url::Target;

pub const SERVED_FROM: &str = "x-served-from";
pub const SERVED_BUCKET: &str = "x-served-bucket";

/// The headers that `response-content-type` and its kin ask for. Honour them on signed requests only: anyone could
/// otherwise turn an upload into a page on this domain.
pub fn requested_headers(target: &Target) -> Result<HeaderMap, ApiError> {
    let mut headers = HeaderMap::new();
    for name in [CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_ENCODING, CONTENT_LANGUAGE, CONTENT_TYPE, EXPIRES] {
        if let Some(value) = target.parameter(&format!("response-{name}")) {
            if HeaderValue::from_bytes(value.trim().as_bytes()).is_err() {
                return Err(ApiError::invalid(format!("response-{name} cannot stand in a header.")));
            }
            headers.set(name, value.trim());
        }
    }
    Ok(headers)
}

/// What decides an object's response headers, beside the settings.
pub struct Delivery<'a> {
    pub key: &'a Key,
    pub source: &'a Source,
    pub audience: Audience,
    /// The headers that the link itself asks for.
    pub requested: &'a HeaderMap,
}

pub fn name_source(headers: &mut HeaderMap, bucket: &BucketConfig, is_main: bool) {
    headers.set(SERVED_FROM, if is_main { "main" } else { "fallback" });
    headers.set(SERVED_BUCKET, &bucket.name.to_ascii_lowercase());
}

/// Sets the response headers for a public URL or a signed link. Later rules override earlier ones.
pub fn set_headers<Body>(object: &mut Object<Body>, config: &Config, delivery: &Delivery) {
    let Delivery { key, source, requested, .. } = *delivery;
    let is_error = object.status.is_error();
    let has_content = matches!(object.status, ReadStatus::Whole | ReadStatus::Partial);
    let headers = &mut object.headers;
    let is_replaced = |name: &str| config.cors_origins.is_some() && name.starts_with("access-control-");
    headers.keep_only(|name| !is_for_sdks(name) && !is_replaced(name));
    if is_error {
        replace_lifetime(headers, "no-store");
    } else {
        // Only a setting for this very bucket outranks an object's wish to stay out of shared caches.
        let stays = source.bucket.cache_control.is_none() && headers.text(CACHE_CONTROL).is_some_and(forbids_sharing);
        if let Some(cache_control) = config.cache_control(&source.bucket, source.is_main).filter(|_| !stays) {
            replace_lifetime(headers, cache_control);
        }
        headers.set_all(&config.response_headers);
        if config.guesses_content_type && has_content {
            guess_content_type(headers, key);
        }
        headers.set_all(requested);
        restrict_caching(headers, delivery);
    }
    name_source(headers, &source.bucket, source.is_main);
}

/// Sets the response headers for an SDK's read, which is signed in its `Authorization` header. The SDK gets the stored
/// `Cache-Control` where that is safe, because an application may copy the headers that it reads.
pub fn set_sdk_headers(headers: &mut HeaderMap, config: &Config, delivery: &Delivery) {
    let Delivery { source, requested, .. } = *delivery;
    headers.set_all(&config.response_headers);
    headers.set_all(requested);
    let asked_for = requested.text(CACHE_CONTROL);
    if !asked_for.is_some_and(keeps_authorized_response_private) {
        restrict_caching(headers, delivery);
    }
    if asked_for.is_none() && headers.text(CONTENT_ENCODING).is_some_and(is_unpacked_by_cloudflare) {
        headers.set(CACHE_CONTROL, &with_no_transform(headers.text(CACHE_CONTROL).unwrap_or_default()));
    }
    name_source(headers, &source.bucket, source.is_main);
}

fn restrict_caching(headers: &mut HeaderMap, Delivery { source, audience, .. }: &Delivery) {
    if source.is_past_failure {
        replace_lifetime(headers, "no-store");
    } else if *audience != Audience::Public {
        headers.set(CACHE_CONTROL, &made_private(headers.text(CACHE_CONTROL).unwrap_or_default()));
        // `RESPONSE_HEADERS` may have these for the public files, and a CDN obeys them before `Cache-Control`.
        headers.keep_only(|name| !name.ends_with("cdn-cache-control") && name != "surrogate-control");
    }
}

/// An upload that was stored as a download must not become a page on this domain. SVG is the one such type that is
/// guessed, because an `<img>` needs it, and its scripts are blocked.
fn guess_content_type(headers: &mut HeaderMap, key: &Key) {
    match media_type::of_name(key.as_str()).filter(|_| media_type::is_unknown(headers.text(CONTENT_TYPE))) {
        Some(media_type::SVG) => {
            headers.set(CONTENT_TYPE, media_type::SVG);
            let policies: Vec<_> = headers.text(CONTENT_SECURITY_POLICY).into_iter().chain(["sandbox"]).collect();
            headers.set(CONTENT_SECURITY_POLICY, &policies.join(", "));
        }
        Some(guess) if !media_type::can_be_page(guess) => headers.set(CONTENT_TYPE, guess),
        _ => {}
    }
}

/// Without `no-transform`, Cloudflare unpacks these for a client that does not accept them, as SDKs do not.
fn is_unpacked_by_cloudflare(encodings: &str) -> bool {
    let is_compression = |name: &str| ["gzip", "br", "zstd"].iter().any(|known| name.eq_ignore_ascii_case(known));
    split_list(encodings).any(is_compression)
}

fn replace_lifetime(headers: &mut HeaderMap, cache_control: &str) {
    headers.set(CACHE_CONTROL, cache_control);
    headers.remove(EXPIRES);
}
