//! `EdgeCache` on the Cache API. `worker::Cache` panics if the runtime refuses a call, and `web_sys` lets the
//! exception through, so the calls are declared in `glue`.

use std::time::Duration;

use http::{HeaderMap, Response};
use wasm_bindgen::{JsCast, JsValue};
use worker::web_sys::{self, Request};

use super::backend::WorkersBackend;
use super::body::Body;
use super::glue::{self, Cache};
use super::messages;
use crate::backend::EdgeCache;
use crate::protocol::range::ByteRange;

impl EdgeCache for WorkersBackend {
    async fn cache_match(&self, url: &str, range: Option<ByteRange>, timeout: Duration) -> Option<Response<Body>> {
        let request = Request::new_with_str(url).ok()?;
        if let Some(range) = range {
            request.headers().set("range", &range.to_string()).ok()?;
        }
        let lookup = async move {
            let found: web_sys::Response = open().await.ok()?.find(&request).ok()?.await.ok()?.dyn_into().ok()?;
            messages::from_peer(&found, Body::new(found.body()))
        };
        self.calls.within(timeout, lookup).await.ok()?
    }

    async fn cache_put(&self, url: &str, headers: &HeaderMap, body: Option<Body>, timeout: Duration) -> bool {
        let (url, lines) = (url.to_owned(), messages::lines(headers));
        let content = body.and_then(Body::hand_on);
        let put = async move { open().await?.put(&url, &glue::respond(200, &lines, &content.into())?)?.await };
        matches!(self.calls.within(timeout, put).await, Ok(Ok(_)))
    }
}

/// A namespace of its own, so that no visitor's URL can name an entry.
async fn open() -> Result<Cache, JsValue> {
    Ok(glue::open_cache("bucket-fallback")?.await?.unchecked_into())
}
