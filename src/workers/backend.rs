//! `ProxyBackend` on Cloudflare Workers.

use std::time::Duration;

use http::Response;
use wasm_bindgen::JsValue;
use worker::js_sys::{Date, Promise};
use worker::wasm_bindgen_futures::JsFuture;

use super::glue::{self, Exchange};
use crate::backend::{NetworkError, ProxyBackend, Request};

pub struct WorkersBackend;

/// Cancels its exchange unless the body is handed on. An unread body would hold one of the few connections open.
pub struct Transfer(Option<Exchange>);

impl Transfer {
    pub fn hand_on(mut self) -> JsValue {
        self.0.take().into()
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        if let Some(exchange) = &self.0 {
            exchange.cancel();
        }
    }
}

impl ProxyBackend for WorkersBackend {
    type Body = Transfer;

    async fn fetch(&self, request: &Request, timeout: Duration) -> Result<Response<Transfer>, NetworkError> {
        let exchange = Exchange::new();
        let sent = exchange.send(request.method.as_str(), &request.url, &glue::pack(&request.headers), millis(timeout));
        let mut response = Response::new(Transfer(Some(exchange)));
        let message = text(sent).await?;
        let (status, headers) = glue::unpack(&message);
        *response.status_mut() = status.parse().map_err(|_| NetworkError::Broken)?;
        *response.headers_mut() = headers;
        Ok(response)
    }

    async fn read_start(&self, body: Transfer, limit: usize, timeout: Duration) -> Result<String, NetworkError> {
        text(body.0.as_ref().ok_or(NetworkError::Broken)?.read_start(limit, millis(timeout))).await
    }

    async fn sleep(&self, time: Duration) {
        worker::Delay::from(time).await;
    }

    fn now(&self) -> Duration {
        Duration::try_from_secs_f64(Date::now() / 1000.0).unwrap_or_default()
    }

    fn log_error(&self, line: &str) {
        worker::web_sys::console::error_1(&line.into());
    }
}

async fn text(promise: Promise) -> Result<String, NetworkError> {
    match JsFuture::from(promise).await {
        Ok(text) => text.as_string().ok_or(NetworkError::Broken),
        Err(timed_out) if timed_out.as_bool() == Some(true) => Err(NetworkError::TimedOut),
        Err(_) => Err(NetworkError::Broken),
    }
}

fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1000.0
}
