//! The Rust face of `glue/`, and the format in which headers cross to it.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};
use wasm_bindgen::prelude::*;
use worker::js_sys::{Promise, Uint8Array};
use worker::web_sys;

use crate::protocol::headers::with_status;

/// `HeaderMap` panics when it is full. No real message comes near this.
const MAX_HEADERS: usize = 4096;

#[wasm_bindgen(raw_module = "#glue")]
extern "C" {
    #[wasm_bindgen(js_name = describeRequest)]
    pub fn describe_request(request: &web_sys::Request) -> String;

    #[wasm_bindgen(js_name = describeEnvironment)]
    pub fn describe_environment(env: &JsValue) -> String;

    #[wasm_bindgen(js_name = isOverLimit)]
    pub fn is_over_limit(env: &JsValue, visitor: &str) -> Promise;

    #[wasm_bindgen(catch)]
    pub fn measure(env: &JsValue, point: &str) -> Result<(), JsValue>;

    #[wasm_bindgen(js_name = callR2)]
    pub fn call_r2(exchange: &Exchange, env: &JsValue, binding: &str, call: &str, timeout: f64) -> Promise;

    #[wasm_bindgen(js_name = cacheMatch)]
    pub fn cache_match(exchange: &Exchange, name: &str, range: Option<String>, timeout: f64) -> Promise;

    #[wasm_bindgen(js_name = cachePut)]
    pub fn cache_put(exchange: &Exchange, name: &str, headers: &str) -> Promise;

    pub fn enqueue(env: &JsValue, messages: &str, delay_seconds: f64) -> Promise;

    #[wasm_bindgen(js_name = callMigration)]
    pub fn call_migration(env: &JsValue, command: &str) -> Promise;

    pub type Storage;

    #[wasm_bindgen(js_name = loadState)]
    pub fn load_state(storage: &Storage) -> Option<String>;

    #[wasm_bindgen(js_name = saveState)]
    pub fn save_state(storage: &Storage, state: &str);

    #[wasm_bindgen(js_name = wakeIn)]
    pub fn wake_in(storage: &Storage, milliseconds: f64);

    #[derive(Clone)]
    pub type Exchange;

    #[wasm_bindgen(static_method_of = Exchange, js_name = ofVisitor)]
    pub fn of_visitor(request: &web_sys::Request) -> Exchange;

    #[wasm_bindgen(method)]
    pub fn attach(this: &Exchange, source: &JsValue, length: f64);

    #[wasm_bindgen(method)]
    pub fn duplicate(this: &Exchange) -> Exchange;

    #[wasm_bindgen(constructor)]
    pub fn new() -> Exchange;

    #[wasm_bindgen(method)]
    pub fn send(this: &Exchange, method: &str, url: &str, headers: &str, timeout: f64, is_abortable: bool) -> Promise;

    #[wasm_bindgen(method, js_name = readStart)]
    pub fn read_start(this: &Exchange, limit: usize, timeout: f64) -> Promise;

    #[wasm_bindgen(method)]
    pub fn cancel(this: &Exchange);

    #[wasm_bindgen(method, js_name = readSome)]
    pub fn read_some(this: &Exchange) -> Promise;

    #[wasm_bindgen(extends = Exchange)]
    #[derive(Clone)]
    pub type Gate;

    #[wasm_bindgen(constructor)]
    pub fn new(length: f64, algorithms: &str) -> Gate;

    #[wasm_bindgen(method)]
    pub fn pour(this: &Gate, source: &Exchange) -> Promise;

    #[wasm_bindgen(method)]
    pub fn pass(this: &Gate, bytes: &Uint8Array) -> Promise;

    #[wasm_bindgen(method)]
    pub fn digests(this: &Gate) -> Promise;

    #[wasm_bindgen(method)]
    pub fn open(this: &Gate) -> Promise;

    #[wasm_bindgen(method)]
    pub fn shut(this: &Gate);

    #[wasm_bindgen(js_name = originalAcceptEncoding)]
    pub fn original_accept_encoding(request: &web_sys::Request) -> Option<String>;

    #[wasm_bindgen(catch)]
    pub fn respond(status: u16, headers: &str, body: &JsValue) -> Result<web_sys::Response, JsValue>;
}

/// An exchange rejects with `true` when its time has run out, and else with the error's message.
pub fn is_timeout(failure: &JsValue) -> bool {
    failure.as_bool() == Some(true)
}

/// `message` is a status and packed headers.
pub fn response<Body>(message: String, body: Body) -> Option<Response<Body>> {
    let (status, headers) = unpack(message);
    let mut response = with_status(StatusCode::from_bytes(&status).ok()?, body);
    *response.headers_mut() = headers;
    Some(response)
}

/// A JSON object, which the runtime reads faster than any other form of headers.
pub fn pack(headers: &HeaderMap) -> String {
    let mut json = Vec::with_capacity(512);
    json.push(b'{');
    for name in headers.keys() {
        json.extend_from_slice(if json.len() > 1 { b",\"" } else { b"\"" });
        json.extend_from_slice(name.as_ref());
        json.extend_from_slice(b"\":\"");
        for (index, value) in headers.get_all(name).iter().enumerate() {
            if index > 0 {
                json.extend_from_slice(b", ");
            }
            for byte in value.as_bytes() {
                // A header has no other control character.
                match byte {
                    b'"' | b'\\' => json.extend_from_slice(&[b'\\', *byte]),
                    b'\t' => json.extend_from_slice(b"\\t"),
                    _ => json.push(*byte),
                }
            }
        }
        json.push(b'"');
    }
    json.push(b'}');
    // Every value began as a string, on this side or the other.
    String::from_utf8(json).unwrap_or_default()
}

/// Splits a message into its first line and its headers. They all share the message's memory.
pub fn unpack(message: String) -> (Bytes, HeaderMap) {
    let message = Bytes::from(message);
    let mut lines = message.split(|byte| *byte == b'\n');
    let first = message.slice_ref(lines.next().unwrap_or_default());
    let mut headers = HeaderMap::with_capacity(24);
    while let (Some(name), Some(value)) = (lines.next(), lines.next())
        && headers.len() < MAX_HEADERS
    {
        if let (Ok(name), Ok(value)) =
            (HeaderName::from_bytes(name), HeaderValue::from_maybe_shared(message.slice_ref(value)))
        {
            headers.append(name, value);
        }
    }
    (first, headers)
}
