//! The Rust face of `glue/`. A call that takes a `place` is for `Wait`, and headers cross as `Headers::to_lines`.

use http::StatusCode;
use wasm_bindgen::prelude::*;
use worker::js_sys::{Promise, Uint8Array};
use worker::web_sys;

use crate::protocol::headers::Headers;
use crate::protocol::response::Response;

#[wasm_bindgen(raw_module = "#glue")]
extern "C" {
    #[wasm_bindgen(js_name = setUsualHeaders)]
    pub fn set_usual_headers(names: &str);

    #[wasm_bindgen(js_name = everyHeader)]
    pub fn every_header(request: &web_sys::Request) -> String;

    #[wasm_bindgen(js_name = describeRequest)]
    pub fn describe_request(request: &web_sys::Request) -> String;

    #[wasm_bindgen(js_name = describeEnvironment)]
    pub fn describe_environment(env: &JsValue) -> String;

    #[wasm_bindgen(js_name = isOverLimit)]
    pub fn is_over_limit(env: &JsValue, visitor: &str) -> Promise;

    #[wasm_bindgen(catch)]
    pub fn measure(env: &JsValue, point: &str) -> Result<(), JsValue>;

    #[wasm_bindgen(js_name = callR2)]
    pub fn call_r2(exchange: &Exchange, place: usize, timeout: f64, env: &JsValue, binding: &str, call: &str) -> u32;

    #[wasm_bindgen(js_name = cacheMatch)]
    pub fn cache_match(exchange: &Exchange, place: usize, timeout: f64, name: &str, range: Option<String>) -> u32;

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
    pub fn send(this: &Exchange, place: usize, timeout: f64, url: &str, head: &str, is_abortable: bool) -> u32;

    #[wasm_bindgen(method, js_name = readStart)]
    pub fn read_start(this: &Exchange, place: usize, timeout: f64, limit: usize) -> u32;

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

    /// What `Promise.withResolvers` gives.
    pub type Resolvers;

    #[wasm_bindgen(method)]
    pub fn resolve(this: &Resolvers, response: web_sys::Response);

    #[wasm_bindgen(method)]
    pub fn reject(this: &Resolvers, error: JsValue);

    #[wasm_bindgen(catch)]
    pub fn respond(status: u16, headers: &str, body: &JsValue) -> Result<web_sys::Response, JsValue>;
}

/// `message` is a status and packed headers.
pub fn response<Body>(message: String, body: Body) -> Option<Response<Body>> {
    let status = StatusCode::from_bytes(message.as_bytes().get(..3)?).ok()?;
    Some(Response { headers: Headers::from_lines(message), ..Response::new(status, body) })
}
