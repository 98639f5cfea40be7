//! `ProxyBackend` on Cloudflare Workers.

use std::cell::Cell;
use std::time::Duration;

use wasm_bindgen::JsValue;
use worker::js_sys::{Date, Promise};
use worker::wasm_bindgen_futures::JsFuture;
use worker::web_sys::console;

use super::glue::{self, Exchange};
use super::waits::Wait;
use crate::backend::{Bodies, DataPoint, NetworkError, Payload, ProxyBackend, Severity, Upload};
use crate::protocol::request::Request;
use crate::protocol::response::Response;

pub struct WorkersBackend {
    pub env: JsValue,
    /// Whether this invocation has asked a bucket yet.
    pub has_asked: Cell<bool>,
}

impl WorkersBackend {
    pub fn new(env: JsValue) -> Self {
        Self { env, has_asked: Cell::new(false) }
    }

    /// For a long invocation, in which a request that hangs must not keep its connection.
    pub fn in_background(env: JsValue) -> Self {
        Self { env, has_asked: Cell::new(true) }
    }
}

/// Cancels its exchange unless the body is handed on. An unread body would hold one of the few connections open.
pub struct Transfer {
    pub exchange: Exchange,
    is_handed_on: bool,
}

impl Transfer {
    pub fn new() -> Self {
        Exchange::new().into()
    }

    /// The upload must outlive the exchange's answer.
    #[expect(clippy::cast_precision_loss, reason = "no object has 2^53 bytes")]
    pub fn sending(upload: &Upload<Self>) -> Self {
        let source: &JsValue = match &upload.payload {
            Payload::Empty => &JsValue::UNDEFINED,
            Payload::Text(text) => &text.as_str().into(),
            Payload::Stream(transfer) => &transfer.exchange,
        };
        let transfer = Self::new();
        transfer.exchange.attach(source, upload.length as f64);
        transfer
    }

    async fn send(
        self,
        request: &Request,
        timeout: Duration,
        is_abortable: bool,
    ) -> Result<Response<Self>, NetworkError> {
        let Request { method, url, headers } = request;
        let head = headers.to_lines(method.as_str());
        let message = Wait::new(|place| self.exchange.send(place, millis(timeout), url, &head, is_abortable)).await?;
        glue::response(message, self).ok_or(NetworkError::Broken)
    }

    pub fn hand_on(&mut self) -> &Exchange {
        self.is_handed_on = true;
        &self.exchange
    }
}

impl From<Exchange> for Transfer {
    fn from(exchange: Exchange) -> Self {
        Self { exchange, is_handed_on: false }
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        if !self.is_handed_on {
            self.exchange.cancel();
        }
    }
}

impl Bodies for WorkersBackend {
    type Body = Transfer;

    async fn read_start(&self, body: Transfer, limit: usize, timeout: Duration) -> Result<String, NetworkError> {
        Ok(Wait::new(|place| body.exchange.read_start(place, millis(timeout), limit)).await?)
    }

    fn duplicate(&self, body: &Transfer) -> Transfer {
        body.exchange.duplicate().into()
    }
}

impl ProxyBackend for WorkersBackend {
    async fn fetch(&self, request: &Request, timeout: Duration) -> Result<Response<Transfer>, NetworkError> {
        // An abort signal costs a tenth of a request's CPU time. The first request is to the top of the chain, so it
        // is not a loser that must be cancelled early.
        Transfer::new().send(request, timeout, self.has_asked.replace(true)).await
    }

    async fn upload(
        &self,
        request: &Request,
        upload: Upload<Transfer>,
        timeout: Duration,
    ) -> Result<Response<Transfer>, NetworkError> {
        Transfer::sending(&upload).send(request, timeout, true).await
    }

    async fn sleep(&self, time: Duration) {
        worker::Delay::from(time).await;
    }

    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "the clock gives whole milliseconds")]
    fn now(&self) -> Duration {
        Duration::from_millis(Date::now() as u64)
    }

    async fn is_over_limit(&self, visitor: &str) -> bool {
        JsFuture::from(glue::is_over_limit(&self.env, visitor)).await.is_ok_and(|is_over| is_over.is_truthy())
    }

    fn log(&self, severity: Severity, line: &str) {
        match severity {
            Severity::Info => console::log_1(&line.into()),
            Severity::Error => console::error_1(&line.into()),
        }
    }

    fn measure(&self, point: &DataPoint) {
        // A request does not fail for want of its statistics.
        let _ = glue::measure(&self.env, &serde_json::to_string(point).unwrap_or_default());
    }
}

pub async fn text(promise: Promise) -> Result<String, NetworkError> {
    JsFuture::from(promise).await.ok().and_then(|text| text.as_string()).ok_or(NetworkError::Broken)
}

pub fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1000.0
}
