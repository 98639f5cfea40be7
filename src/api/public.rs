//! Public URLs: `GET`, `HEAD` and CORS preflight for an object.

use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ALLOW, CACHE_CONTROL, EXPIRES, ORIGIN, RANGE};
use http::{HeaderName, Method, Response, StatusCode};

use super::errors::{self, error};
use crate::backend::{Payload, ProxyBackend, Reply, Request};
use crate::bucket::Question;
use crate::config::Config;
use crate::overlay::{Found, Overlay};
use crate::protocol::conditions::Conditions;
use crate::protocol::headers::Headers;
use crate::protocol::key::Key;
use crate::protocol::range::ByteRange;
use crate::protocol::target::Target;

const SERVED_FROM: HeaderName = HeaderName::from_static("x-served-from");
const SERVED_BUCKET: HeaderName = HeaderName::from_static("x-served-bucket");
const ALLOWED_METHODS: &str = "GET, HEAD, OPTIONS";
const IMMUTABLE: &str = "public, max-age=31536000, immutable";

pub async fn serve<'a, B: ProxyBackend>(
    config: &'a Config,
    overlay: &mut Overlay<'a, B>,
    request: &Request,
    target: Target<'_>,
) -> Reply<B> {
    if !matches!(request.method, Method::GET | Method::HEAD | Method::OPTIONS) {
        return allowing(error(StatusCode::METHOD_NOT_ALLOWED, "Method not allowed: this address is read-only."));
    }
    let key = match Key::from_path(target.path) {
        Ok(key) if key.is_reserved() => return errors::not_found(),
        Ok(key) => key,
        Err(reason) => return errors::bad_key(reason),
    };
    if request.method == Method::OPTIONS {
        return options(config, overlay, request, &key).await;
    }
    let question = question(request);
    let mut found = overlay.read(&config.chain, &key, question).await;
    // AWS's own links spell a space as a plus.
    if matches!(found, Found::Nothing(_))
        && target.path.contains('+')
        && let Ok(spaced) = Key::from_path(&target.path.replace('+', " "))
    {
        found = overlay.read(&config.chain, &spaced, question).await;
    }
    present(config, found)
}

fn question(request: &Request) -> Question<'_> {
    let head = request.method == Method::HEAD;
    Question {
        head,
        // RFC 9110 defines ranges for GET alone.
        range: request.headers.text(RANGE).filter(|_| !head).and_then(ByteRange::parse),
        conditions: Conditions::of(&request.headers),
        origin: request.headers.text(ORIGIN),
    }
}

fn present<B: ProxyBackend>(config: &Config, found: Found<B>) -> Reply<B> {
    match found {
        Found::Object { mut reply, bucket, is_main } => {
            let is_error = reply.status().is_client_error();
            let headers = reply.headers_mut();
            headers.set(SERVED_FROM, if is_main { "main" } else { "fallback" });
            headers.set(SERVED_BUCKET, &bucket.name.to_ascii_lowercase());
            if is_error {
                headers.set(CACHE_CONTROL, "no-store");
            } else if config.cache_fallback && !is_main {
                headers.set(CACHE_CONTROL, IMMUTABLE);
                headers.remove(EXPIRES);
            }
            reply
        }
        Found::Nothing(cors) => {
            let mut reply = errors::not_found();
            reply.headers_mut().extend(cors);
            reply
        }
        Found::Failure(bucket, fault) => errors::bucket_failed(bucket, &fault),
    }
}

async fn options<'a, B: ProxyBackend>(
    config: &'a Config,
    overlay: &mut Overlay<'a, B>,
    request: &Request,
    key: &Key,
) -> Reply<B> {
    if !request.headers.contains_key(ORIGIN) || !request.headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD) {
        let mut reply = Response::new(Payload::Empty);
        *reply.status_mut() = StatusCode::NO_CONTENT;
        return allowing(reply);
    }
    let mut preflight = request.headers.clone();
    preflight.keep_only(|name| name == "origin" || name.starts_with("access-control-request-"));
    present(config, overlay.preflight(&config.chain, key, &preflight).await)
}

fn allowing<Body>(mut reply: Response<Body>) -> Response<Body> {
    reply.headers_mut().set(ALLOW, ALLOWED_METHODS);
    reply
}
