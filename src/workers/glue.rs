//! The Rust face of `glue.js`, and the format in which headers cross to it.

use http::{HeaderMap, HeaderName, HeaderValue};
use wasm_bindgen::prelude::*;
use worker::js_sys::Promise;
use worker::web_sys;

/// `HeaderMap` panics when it is full. No real message comes near this.
const MAX_HEADERS: usize = 4096;

#[wasm_bindgen(module = "/src/workers/glue.js")]
extern "C" {
    #[wasm_bindgen(js_name = describeRequest)]
    pub fn describe_request(request: &web_sys::Request) -> String;

    #[wasm_bindgen(js_name = describeVariables)]
    pub fn describe_variables(env: &JsValue) -> String;

    pub type Exchange;

    #[wasm_bindgen(constructor)]
    pub fn new() -> Exchange;

    #[wasm_bindgen(method)]
    pub fn send(this: &Exchange, method: &str, url: &str, headers: &str, timeout: f64) -> Promise;

    #[wasm_bindgen(method, js_name = readStart)]
    pub fn read_start(this: &Exchange, limit: usize, timeout: f64) -> Promise;

    #[wasm_bindgen(method)]
    pub fn cancel(this: &Exchange);

    #[wasm_bindgen(catch)]
    pub fn respond(status: u16, headers: &str, body: JsValue) -> Result<web_sys::Response, JsValue>;
}

pub fn pack(headers: &HeaderMap) -> String {
    let mut packed = String::with_capacity(512);
    for (name, value) in headers {
        packed.extend(["\n", name.as_str(), "\n", &String::from_utf8_lossy(value.as_bytes())]);
    }
    packed
}

/// Splits a message into its first line and its headers.
pub fn unpack(message: &str) -> (&str, HeaderMap) {
    let mut lines = message.split('\n');
    let first = lines.next().unwrap_or_default();
    let mut headers = HeaderMap::with_capacity(16);
    while let (Some(name), Some(value)) = (lines.next(), lines.next())
        && headers.len() < MAX_HEADERS
    {
        if let (Ok(name), Ok(value)) = (HeaderName::try_from(name), HeaderValue::from_bytes(value.as_bytes())) {
            headers.append(name, value);
        }
    }
    (first, headers)
}
