//! The Cache API. `worker::Cache` panics if the runtime refuses a call, and `web_sys` lets the exception through, so the
//! calls are declared in `glue`.

use http::Response;
use wasm_bindgen::{JsCast, JsValue};
use worker::web_sys::{self, ReadableStream, Request};

use super::body::Body;
use super::glue::{self, Cache};
use super::messages;
use crate::protocol::range::ByteRange;

pub async fn find(url: String, range: Option<ByteRange>) -> Option<Response<Body>> {
    let request = Request::new_with_str(&url).ok()?;
    if let Some(range) = range {
        request.headers().set("range", &range.to_string()).ok()?;
    }
    let found: web_sys::Response = open().await.ok()?.find(&request).ok()?.await.ok()?.dyn_into().ok()?;
    messages::from_peer(&found, Body::new(found.body()))
}

/// `headers` are as `messages::lines` writes them.
pub async fn put(url: String, headers: String, content: Option<ReadableStream>) -> Result<JsValue, JsValue> {
    open().await?.put(&url, &glue::respond(200, &headers, &content.into())?)?.await
}

/// The cache has a namespace of its own, so that no visitor's URL can name an entry.
async fn open() -> Result<Cache, JsValue> {
    Ok(glue::open_cache("bucket-fallback")?.await?.unchecked_into())
}
