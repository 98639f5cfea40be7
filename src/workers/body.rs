//! The core's `Body`: a stream that the runtime moves by itself.

use wasm_bindgen::JsValue;
use worker::js_sys::Promise;
use worker::web_sys::ReadableStream;

use super::glue;
use crate::backend::{Payload, Upload};

/// Cancels its transfer unless it is handed on. An unread body would hold one of the few connections open.
pub struct Body {
    pub js: glue::Body,
    is_handed_on: bool,
}

impl Body {
    pub fn new(stream: Option<ReadableStream>) -> Self {
        glue::Body::new(stream).into()
    }

    /// Gives up the stream without cancelling it, for a response or a cache entry. Passing on the bucket's own stream
    /// preserves its length.
    pub fn hand_on(self) -> Option<ReadableStream> {
        self.release().stream()
    }

    /// Hands the body to JavaScript, which becomes responsible for cancelling it.
    pub fn release(mut self) -> glue::Body {
        self.is_handed_on = true;
        self.js.clone()
    }
}

impl From<glue::Body> for Body {
    fn from(js: glue::Body) -> Self {
        Self { js, is_handed_on: false }
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        if !self.is_handed_on {
            // A transfer that cannot be cancelled ends with its request.
            let _ = self.js.cancel();
        }
    }
}

impl Upload<Body> {
    /// What to send: `null`, text or a stream. Dropping the upload breaks the stream, so it must outlive its request.
    pub fn outgoing(&self) -> Promise {
        match &self.payload {
            Payload::Empty => Promise::resolve(&JsValue::NULL),
            Payload::Text(text) => Promise::resolve(&JsValue::from(text)),
            Payload::Stream(body) => body.js.outgoing(glue::number(self.length)),
        }
    }
}

/// Dropping a pipe that has not been closed breaks its body.
pub struct OpenPipe(pub glue::Pipe);

impl Drop for OpenPipe {
    fn drop(&mut self) {
        let _ = self.0.refuse();
    }
}

/// Dropping a verifier that has not been released breaks its body.
pub struct OpenVerifier(pub glue::Verifier);

impl Drop for OpenVerifier {
    fn drop(&mut self) {
        let _ = self.0.refuse();
    }
}

/// Dropping a spool frees its bytes.
pub struct OpenSpool(pub glue::Spool);

impl Drop for OpenSpool {
    fn drop(&mut self) {
        self.0.free();
    }
}
