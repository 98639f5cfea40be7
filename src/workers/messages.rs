//! The platform's requests and responses, to and from those of the `http` crate.
//!
//! The `worker` crate's own conversions copy bodies through wasm, read an unknown method as GET, and panic on a header
//! that is not ASCII.

use http::header::{ACCEPT_ENCODING, AUTHORIZATION};
use http::{HeaderMap, Method, Request, Response, StatusCode};
use wasm_bindgen::JsValue;
use worker::web_sys;

use super::body::Body;
use super::glue::{header_lines, property, respond};
use crate::backend::Payload;
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::message;
use crate::protocol::url::parse_url;

/// Converts a visitor's request. Returns `None` if the request's URL cannot be parsed.
pub fn from_visitor(request: &web_sys::Request) -> Option<Request<Option<Body>>> {
    let method = request.method().parse().unwrap_or(Method::TRACE);
    let mut headers = headers_of(request);
    // Cloudflare rewrites Accept-Encoding, which Go's SDK signs.
    if headers.text(AUTHORIZATION).is_some_and(|signed| signed.contains(ACCEPT_ENCODING.as_str()))
        && let Some(sent) = property(&property(request, "cf"), "clientAcceptEncoding").as_string()
    {
        headers.set(ACCEPT_ENCODING, &sent);
    }
    let body = matches!(method, Method::PUT | Method::POST).then(|| Body::new(request.body()));
    Some(message::request(method, parse_url(&request.url())?, headers, body))
}

pub fn to_visitor(reply: Response<Payload<Body>>) -> worker::Result<web_sys::Response> {
    let (head, payload) = reply.into_parts();
    let body = match payload {
        Payload::Empty => JsValue::NULL,
        Payload::Text(text) => text.into(),
        Payload::Stream(body) => body.hand_on().into(),
    };
    Ok(respond(head.status.as_u16(), &lines(&head.headers), &body)?)
}

/// Converts a response from a bucket or from the cache.
pub fn from_peer(response: &web_sys::Response, body: Body) -> Option<Response<Body>> {
    Some(message::response(StatusCode::from_u16(response.status()).ok()?, headers_of(response), body))
}

/// Returns the headers as `name:value` lines, which is the form that the JavaScript glue takes.
pub fn lines(headers: &HeaderMap) -> String {
    headers.texts().flat_map(|(name, value)| [name, ":", value, "\n"]).collect()
}

fn headers_of(message: &JsValue) -> HeaderMap {
    header_map(header_lines(message).split('\n').filter_map(|line| line.split_once(':')))
}
