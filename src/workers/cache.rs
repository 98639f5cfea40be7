//! `EdgeCache` on Cloudflare Workers.

use std::time::Duration;

use http::{HeaderMap, Response};
use worker::wasm_bindgen_futures::JsFuture;

use super::backend::{Transfer, WorkersBackend, millis};
use super::glue;
use crate::backend::EdgeCache;
use crate::protocol::range::ByteRange;

impl EdgeCache for WorkersBackend {
    async fn cache_match(&self, name: &str, range: Option<ByteRange>, timeout: Duration) -> Option<Response<Transfer>> {
        let transfer = Transfer::new();
        let range = range.map(|range| range.to_string());
        let found = JsFuture::from(glue::cache_match(&transfer.exchange, name, range, millis(timeout))).await.ok()?;
        glue::response(found.as_string()?, transfer)
    }

    async fn cache_put(&self, name: &str, headers: &HeaderMap, body: Option<Transfer>) -> bool {
        let body = body.unwrap_or_else(Transfer::new);
        JsFuture::from(glue::cache_put(&body.exchange, name, &glue::pack(headers))).await.is_ok()
    }
}
