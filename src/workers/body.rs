//! The core's `Body`: a stream that the runtime moves by itself.

use wasm_bindgen::JsValue;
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

    /// For the visitor's response. The bucket's own stream keeps its length.
    pub fn hand_on(mut self) -> Option<ReadableStream> {
        self.is_handed_on = true;
        self.js.stream()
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
            self.js.cancel();
        }
    }
}

impl Upload<Body> {
    /// Gives a stream, text or `null` to send. Dropping the upload breaks the stream, so it must outlive its request.
    pub fn outgoing(&self) -> impl Future<Output = Result<JsValue, JsValue>> + use<> {
        let (ready, pending) = match &self.payload {
            Payload::Empty => (JsValue::NULL, None),
            Payload::Text(text) => (text.into(), None),
            Payload::Stream(body) => (JsValue::NULL, Some(body.js.outgoing(glue::number(self.length)))),
        };
        async { if let Some(stream) = pending { stream.await } else { Ok(ready) } }
    }
}
