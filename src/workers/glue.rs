//! The Rust face of `glue/`, and of what the platform has and the `worker` crate lacks.

use wasm_bindgen::prelude::*;
use worker::js_sys::{Promise, Uint8Array};
use worker::web_sys::{ReadableStream, Request, Response};

#[wasm_bindgen(raw_module = "#glue")]
extern "C" {
    #[wasm_bindgen(js_name = headerLines)]
    pub fn header_lines(message: &JsValue) -> String;

    #[wasm_bindgen(catch)]
    pub fn respond(status: u16, headers: &str, body: &JsValue) -> Result<Response, JsValue>;

    #[wasm_bindgen(catch, js_name = haveSameSettings)]
    pub fn have_same_settings(a: &JsValue, b: &JsValue) -> Result<bool, JsValue>;

    pub fn framed(source: &Body, frame: f64, length: f64, algorithm: &str, header: &str) -> Body;
    #[wasm_bindgen(js_name = withStorageClass)]
    pub fn with_storage_class(bucket: &JsValue, class: &str) -> JsValue;

    #[wasm_bindgen(catch)]
    pub fn transaction(storage: &JsValue, work: &mut dyn FnMut() -> bool) -> Result<(), JsValue>;

    #[derive(Clone)]
    pub type Body;

    #[wasm_bindgen(constructor)]
    pub fn new(stream: Option<ReadableStream>) -> Body;

    #[wasm_bindgen(method, getter)]
    pub fn stream(this: &Body) -> Option<ReadableStream>;

    #[wasm_bindgen(method)]
    pub fn fetch(this: &Body, method: &str, url: &str, headers: &str, body: &Promise, timeout: f64) -> Promise;

    #[wasm_bindgen(method)]
    pub fn outgoing(this: &Body, length: f64) -> Promise;

    #[wasm_bindgen(method, js_name = readStart)]
    pub fn read_start(this: &Body, limit: usize) -> Promise;

    #[wasm_bindgen(method, js_name = readSome)]
    pub fn read_some(this: &Body) -> Promise;

    #[wasm_bindgen(method)]
    pub fn md5(this: &Body) -> Promise;

    #[wasm_bindgen(method, catch)]
    pub fn cancel(this: &Body) -> Result<(), JsValue>;

    #[wasm_bindgen(extends = Body)]
    #[derive(Clone)]
    pub type Pipe;

    #[wasm_bindgen(constructor)]
    pub fn new(length: f64) -> Pipe;

    #[wasm_bindgen(method)]
    pub fn pour(this: &Pipe, source: &Body, skip: f64, count: Option<f64>) -> Promise;

    #[wasm_bindgen(method)]
    pub fn close(this: &Pipe) -> Promise;

    #[wasm_bindgen(method, catch)]
    pub fn refuse(this: &Pipe) -> Result<(), JsValue>;

    pub type Scanner;
    #[wasm_bindgen(constructor)]
    pub fn new(source: &Body) -> Scanner;
    #[wasm_bindgen(method, js_name = takeUntil)]
    pub fn take_until(this: &Scanner, delimiter: &str, limit: f64) -> Promise;
    #[wasm_bindgen(method, js_name = pourBefore)]
    pub fn pour_before(this: &Scanner, delimiter: &str, count: f64, pipe: &Pipe) -> Promise;
    #[wasm_bindgen(method, js_name = startDigests)]
    pub fn start_digests(this: &Scanner, algorithms: Vec<String>);
    #[wasm_bindgen(method, js_name = endDigests)]
    pub fn end_digests(this: &Scanner) -> Promise;

    pub type Spool;

    #[wasm_bindgen(constructor)]
    pub fn new(source: &Body, length: f64) -> Spool;

    #[wasm_bindgen(method)]
    pub fn filled(this: &Spool, longest_gap: f64) -> Promise;

    #[wasm_bindgen(method, js_name = stopFilling)]
    pub fn stop_filling(this: &Spool);

    #[wasm_bindgen(method)]
    pub fn whole(this: &Spool) -> Promise;

    #[wasm_bindgen(method)]
    pub fn send(this: &Spool, pipe: &Pipe, from: f64, to: f64) -> Promise;

    #[wasm_bindgen(method)]
    pub fn pause(this: &Spool);

    #[wasm_bindgen(method)]
    pub fn free(this: &Spool);

    #[wasm_bindgen(extends = Pipe, extends = Body)]
    #[derive(Clone)]
    pub type Verifier;

    #[wasm_bindgen(constructor)]
    pub fn new(length: f64, algorithms: Vec<String>) -> Verifier;

    #[wasm_bindgen(method)]
    pub fn pass(this: &Verifier, source: &Body) -> Promise;

    #[wasm_bindgen(method)]
    pub fn write(this: &Verifier, bytes: &Uint8Array) -> Promise;

    #[wasm_bindgen(method)]
    pub fn digests(this: &Verifier) -> Promise;

    #[wasm_bindgen(method)]
    pub fn release(this: &Verifier) -> Promise;
}

#[wasm_bindgen]
extern "C" {
    /// The stub of a Durable Object class in `entry.js`.
    pub type ObjectStub;

    #[wasm_bindgen(method, catch)]
    pub fn command(this: &ObjectStub, command: &str) -> Result<Promise, JsValue>;

    #[wasm_bindgen(catch, js_namespace = caches, js_name = open)]
    pub fn open_cache(name: &str) -> Result<Promise, JsValue>;

    pub type Cache;

    #[wasm_bindgen(method, catch, js_name = "match")]
    pub fn find(this: &Cache, request: &Request) -> Result<Promise, JsValue>;

    #[wasm_bindgen(method, catch)]
    pub fn put(this: &Cache, url: &str, response: &Response) -> Result<Promise, JsValue>;

    /// A Secrets Store binding.
    pub type StoredSecret;

    #[wasm_bindgen(method, catch)]
    pub fn get(this: &StoredSecret) -> Result<JsValue, JsValue>;

    /// A Durable Object's `storage.kv`. Unlike `worker::Storage`, it lets nothing run between a read and a write.
    pub type SyncKv;

    #[wasm_bindgen(method, catch)]
    pub fn get(this: &SyncKv, key: &str) -> Result<Option<String>, JsValue>;

    #[wasm_bindgen(method, catch)]
    pub fn put(this: &SyncKv, key: &str, value: &str) -> Result<(), JsValue>;
}

/// A property that the `worker` crate has no getter for, or `undefined`.
pub fn property(object: &JsValue, name: &str) -> JsValue {
    worker::js_sys::Reflect::get(object, &name.into()).unwrap_or_default()
}

/// Converts a length to a JavaScript number.
#[expect(clippy::cast_precision_loss, reason = "no object has 2^53 bytes")]
pub fn number(length: u64) -> f64 {
    length as f64
}

/// Converts a count of bytes from a JavaScript number. Returns `None` for any other value.
#[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "it is a whole number")]
pub fn count(number: &JsValue) -> Option<u64> {
    Some(number.as_f64()? as u64)
}

pub fn texts(array: &JsValue) -> Vec<String> {
    worker::js_sys::Array::from(array).iter().filter_map(|text| text.as_string()).collect()
}
