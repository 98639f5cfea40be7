//! `EdgeCache` on the Cache API. `worker::Cache` panics if the runtime refuses a call, so this uses `web_sys`.

use std::time::Duration;

use http::{HeaderMap, Response};
use wasm_bindgen::{JsCast, JsValue};
use worker::js_sys::global;
use worker::web_sys::{self, Cache, Request, WorkerGlobalScope};

use super::backend::WorkersBackend;
use super::body::Body;
use super::{glue, messages};
use crate::backend::{EdgeCache, Payload, Upload};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::range::ByteRange;

impl EdgeCache for WorkersBackend {
    async fn cache_match(&self, name: &str, range: Option<ByteRange>, timeout: Duration) -> Option<Response<Body>> {
        let request = Request::new_with_str(&url_of(name)).ok()?;
        if let Some(range) = range {
            request.headers().set("range", &range.to_string()).ok()?;
        }
        let lookup = async move {
            let found: web_sys::Response =
                open().await.ok()?.match_with_request(&request).await.ok()?.dyn_into().ok()?;
            messages::from_peer(&found, Body::new(found.body()))
        };
        self.calls.within(timeout, lookup).await.ok()?
    }

    async fn cache_put(&self, name: &str, headers: &HeaderMap, body: Option<Body>, timeout: Duration) -> bool {
        let (url, lines, js) = (url_of(name), messages::lines(headers), body.as_ref().map(|body| body.js.clone()));
        let upload = Upload { payload: Payload::from(body), length: headers.content_length().unwrap_or(0) };
        let content = upload.outgoing();
        let put = async move {
            let entry = glue::respond(200, &lines, &content.await?)?;
            open().await?.put_with_str(&url, &entry).await?;
            // Only the pipe tells whether a stream came to its end.
            if let Some(body) = js { body.is_whole().await } else { Ok(JsValue::TRUE) }
        };
        matches!(self.calls.within(timeout, put).await, Ok(Ok(is_whole)) if is_whole.is_truthy())
    }
}

/// A namespace of its own, so that no visitor's URL can name an entry.
async fn open() -> Result<Cache, JsValue> {
    Ok(global().unchecked_into::<WorkerGlobalScope>().caches()?.open("bucket-fallback").await?.unchecked_into())
}

fn url_of(name: &str) -> String {
    format!("https://bucket-fallback.invalid/{name}")
}
