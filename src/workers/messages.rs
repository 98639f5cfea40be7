//! The platform's requests and responses, to and from those of the `http` crate.
//!
//! The `worker` crate's own conversions copy bodies through wasm, read an unknown method as GET, and panic on a header
//! that is not ASCII.

use http::header::{ACCEPT_ENCODING, AUTHORIZATION};
use http::{HeaderMap, Method, Request, Response, StatusCode};
use worker::{EncodeBody, ResponseBody, ResponseBuilder, web_sys};

use super::body::Body;
use super::glue::property;
use crate::backend::Payload;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message;
use crate::protocol::url::parse_url;

/// `None` if its URL cannot be read.
pub fn from_visitor(request: &web_sys::Request) -> Option<Request<Option<Body>>> {
    let method = request.method().parse().unwrap_or(Method::TRACE);
    let mut headers = header_map(request.headers());
    // Cloudflare rewrites Accept-Encoding, which Go's SDK signs.
    if headers.text(AUTHORIZATION).is_some_and(|signed| signed.contains(ACCEPT_ENCODING.as_str()))
        && let Some(sent) = property(&property(request, "cf"), "clientAcceptEncoding").as_string()
    {
        headers.set(ACCEPT_ENCODING, &sent);
    }
    let body = matches!(method, Method::PUT | Method::POST).then(|| Body::new(request.body()));
    Some(message::request(method, parse_url(&request.url())?, headers, body))
}

pub fn to_visitor(reply: Response<Payload<Body>>) -> worker::Response {
    let (head, payload) = reply.into_parts();
    let body = match payload {
        Payload::Empty => ResponseBody::Empty,
        Payload::Text(text) => ResponseBody::Body(text.into()),
        Payload::Stream(body) => body.hand_on().map_or(ResponseBody::Empty, ResponseBody::Stream),
    };
    ResponseBuilder::new()
        .with_status(head.status.as_u16())
        .with_headers(js_headers(&head.headers))
        // Bodies are fetched as they are stored, so the runtime must not encode them again.
        .with_encode_body(EncodeBody::Manual)
        .body(body)
}

/// What a bucket or the cache has answered.
pub fn from_peer(response: &web_sys::Response, body: Body) -> Option<Response<Body>> {
    Some(message::response(StatusCode::from_u16(response.status()).ok()?, header_map(response.headers()), body))
}

pub fn js_headers(headers: &HeaderMap) -> worker::Headers {
    headers.texts().collect()
}

fn header_map(headers: web_sys::Headers) -> HeaderMap {
    let mut map = HeaderMap::new();
    worker::Headers(headers).entries().for_each(|(name, value)| map.set(name, &value));
    map
}
