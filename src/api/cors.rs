//! The Worker's own CORS, under `CORS_ORIGINS`.

use http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ORIGIN, VARY,
};
use http::request::Parts;
use http::{HeaderMap, Response, StatusCode};

use crate::backend::Payload;
use crate::config::{Config, Origins};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message::bodiless;

const EXPOSED: &str = "Accept-Ranges, Cache-Status, Content-Disposition, Content-Encoding, Content-Length, \
                       Content-Range, ETag, Location, Retry-After, Server-Timing, X-Cache, X-Served-Bucket, \
                       X-Served-From";

/// Answers a preflight request. The browser accepts the answer only once `apply` has added the allowed origin.
pub fn preflight<Body>(origins: &Origins, asked: &HeaderMap, methods: &str) -> Response<Payload<Body>> {
    let mut reply = bodiless(StatusCode::NO_CONTENT, [(VARY, "Access-Control-Request-Headers")]);
    let headers = reply.headers_mut();
    if origins.allow(asked.text(ORIGIN)).is_some() {
        headers.set(ACCESS_CONTROL_ALLOW_METHODS, methods);
        headers.set(ACCESS_CONTROL_MAX_AGE, "86400");
        if let Some(wanted) = asked.text(ACCESS_CONTROL_REQUEST_HEADERS) {
            headers.set(ACCESS_CONTROL_ALLOW_HEADERS, wanted);
        }
    }
    reply
}

pub fn apply(origins: Option<&Origins>, request: &Parts, headers: &mut HeaderMap) {
    // Unlike S3, we send `Vary` even if the request has no `Origin`. Otherwise a browser would reuse the response to an
    // `<img>`, which lacks CORS headers, for a script's fetch.
    headers.vary_on("Origin");
    if let Some(allowed) = origins.and_then(|origins| origins.allow(request.headers.text(ORIGIN))) {
        headers.set(ACCESS_CONTROL_ALLOW_ORIGIN, allowed);
        headers.set(ACCESS_CONTROL_EXPOSE_HEADERS, EXPOSED);
    }
}

/// Lets the scripts of the origins that `CORS_ORIGINS` lists send the team's cookie. Browsers never allow that with `*`.
pub fn allow_team_cookie(config: &Config, headers: &mut HeaderMap) {
    let is_listed =
        matches!(config.cors_origins, Some(Origins::Listed(_))) && headers.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN);
    if is_listed && config.access.team_password.is_some() {
        headers.set(ACCESS_CONTROL_ALLOW_CREDENTIALS, "true");
    }
}
