//! The Worker's own CORS, under `CORS_ORIGINS`.

use http::{Method, StatusCode};

use crate::backend::Payload;
use crate::config::Origins;
use crate::protocol::headers::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, ACCESS_CONTROL_REQUEST_HEADERS,
    ACCESS_CONTROL_REQUEST_METHOD, Headers, ORIGIN,
};
use crate::protocol::request::Request;
use crate::protocol::response::Response;

const EXPOSED: &str = "Accept-Ranges, Content-Disposition, Content-Encoding, Content-Length, Content-Range, ETag, \
                       Retry-After, Server-Timing, X-Cache, X-Served-Bucket, X-Served-From";

pub fn is_preflight(request: &Request) -> bool {
    request.method == Method::OPTIONS
        && request.headers.contains(ORIGIN)
        && request.headers.contains(ACCESS_CONTROL_REQUEST_METHOD)
}

/// `apply` then adds the origin, which is what grants it.
pub fn preflight<Body>(origins: &Origins, request: &Request, methods: &str) -> Response<Payload<Body>> {
    let mut reply = Response::new(StatusCode::NO_CONTENT, Payload::Empty);
    let headers = &mut reply.headers;
    headers.vary_on("Access-Control-Request-Headers");
    if origins.allow(request.headers.get(ORIGIN)).is_some() {
        headers.set(ACCESS_CONTROL_ALLOW_METHODS, methods);
        headers.set(ACCESS_CONTROL_MAX_AGE, "86400");
        if let Some(wanted) = request.headers.get(ACCESS_CONTROL_REQUEST_HEADERS) {
            headers.set(ACCESS_CONTROL_ALLOW_HEADERS, wanted);
        }
    }
    reply
}

pub fn apply(origins: Option<&Origins>, request: &Request, headers: &mut Headers) {
    // Also when no Origin came, which S3 omits. A browser would then reuse an <img>'s response for a script's fetch.
    headers.vary_on("Origin");
    if let Some(allowed) = origins.and_then(|origins| origins.allow(request.headers.get(ORIGIN))) {
        headers.set(ACCESS_CONTROL_ALLOW_ORIGIN, allowed);
        headers.set(ACCESS_CONTROL_EXPOSE_HEADERS, EXPOSED);
    }
}
