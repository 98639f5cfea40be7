//! `EdgeCache` on Cloudflare Workers.

use std::time::Duration;

use worker::wasm_bindgen_futures::JsFuture;

use super::backend::{Transfer, WorkersBackend, millis};
use super::glue;
use super::waits::Wait;
use crate::backend::EdgeCache;
use crate::protocol::headers::Headers;
use crate::protocol::range::ByteRange;
use crate::protocol::response::Response;

impl EdgeCache for WorkersBackend {
    async fn cache_match(&self, name: &str, range: Option<ByteRange>, timeout: Duration) -> Option<Response<Transfer>> {
        let transfer = Transfer::new();
        let range = range.map(|range| range.to_string());
        let found = Wait::new(|place| glue::cache_match(&transfer.exchange, place, millis(timeout), name, range));
        glue::response(found.await.ok()?, transfer)
    }

    async fn cache_put(&self, name: &str, headers: &Headers, body: Option<Transfer>) -> bool {
        let body = body.unwrap_or_else(Transfer::new);
        JsFuture::from(glue::cache_put(&body.exchange, name, &headers.to_lines(""))).await.is_ok()
    }
}
