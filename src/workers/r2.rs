//! `R2Bindings` on Cloudflare Workers.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use worker::wasm_bindgen_futures::JsFuture;

use super::backend::{Transfer, WorkersBackend, millis};
use super::glue::{self, Exchange};
use crate::backend::{R2Bindings, R2Error, R2Object};
use crate::protocol::range::ByteRange;

impl R2Bindings for WorkersBackend {
    async fn r2_head(&self, binding: &str, key: &str, timeout: Duration) -> Result<Option<R2Object>, R2Error> {
        self.call_r2(&Exchange::new(), binding, "head", json!([key]), timeout).await
    }

    async fn r2_get(
        &self,
        binding: &str,
        key: &str,
        range: Option<ByteRange>,
        timeout: Duration,
    ) -> Result<Option<(R2Object, Transfer)>, R2Error> {
        let options = match range {
            None => json!({}),
            Some(ByteRange::From(first)) => json!({ "range": { "offset": first } }),
            Some(ByteRange::Suffix(length)) => json!({ "range": { "suffix": length } }),
            Some(ByteRange::Closed { first, last }) => {
                json!({ "range": { "offset": first, "length": (last - first + 1).min(ByteRange::MAX_OFFSET) } })
            }
        };
        let transfer = Transfer::new();
        let object: Option<R2Object> =
            self.call_r2(&transfer.exchange, binding, "get", json!([key, options]), timeout).await?;
        Ok(object.map(|object| (object, transfer)))
    }
}

impl WorkersBackend {
    async fn call_r2<T: DeserializeOwned>(
        &self,
        exchange: &Exchange,
        binding: &str,
        operation: &str,
        arguments: Value,
        timeout: Duration,
    ) -> Result<T, R2Error> {
        self.has_asked.set(true);
        let called = glue::call_r2(exchange, &self.env, binding, operation, &arguments.to_string(), millis(timeout));
        match JsFuture::from(called).await {
            Ok(json) => serde_json::from_str(&json.as_string().unwrap_or_default()).map_err(|_| R2Error::Code(0)),
            Err(failure) if glue::is_timeout(&failure) => Err(R2Error::TimedOut),
            Err(failure) => Err(R2Error::Code(failure.as_string().and_then(|text| code_in(&text)).unwrap_or(0))),
        }
    }
}

/// The binding's messages end in their code: `get: The requested range is not satisfiable (10039)`.
fn code_in(message: &str) -> Option<u32> {
    message.strip_suffix(')')?.rsplit_once('(')?.1.parse().ok()
}
