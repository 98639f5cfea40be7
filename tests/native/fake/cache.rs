//! An edge cache in memory. Until it is turned on, it keeps nothing, as on workers.dev.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use http::{HeaderMap, Response, StatusCode};

use super::{Body, Fake};
use crate::backend::EdgeCache;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message::response;
use crate::protocol::range::ByteRange;

/// The headers, the bytes, and how many each one stands for.
type Entry = (HeaderMap, Vec<u8>, usize);

#[derive(Default)]
pub struct FakeCache {
    pub is_on: Cell<bool>,
    /// By URL.
    pub entries: RefCell<BTreeMap<String, Entry>>,
}

impl EdgeCache for Fake {
    async fn cache_match(&self, url: &str, range: Option<ByteRange>, _: Duration) -> Option<Response<Body>> {
        let (mut headers, mut bytes, unit) = self.call(|| self.cache.entries.borrow().get(url).cloned()).await?;
        if let Some(ByteRange::Closed { first, last }) = range {
            headers.set("content-range", &format!("bytes {first}-{last}/{}", bytes.len() * unit));
            headers.set("content-length", &(last + 1 - first).to_string());
            let [start, end] = [first, last + 1].map(|offset| usize::try_from(offset).unwrap() / unit);
            bytes = bytes.get(start..end)?.to_vec();
        }
        Some(response(StatusCode::OK, headers, Body::scaled(bytes, unit, false)))
    }

    async fn cache_put(&self, url: &str, headers: &HeaderMap, body: Option<Body>, _: Duration) -> bool {
        let body = body.unwrap_or_else(|| Body::of(vec![]));
        let entry = (headers.clone(), body.bytes().await.unwrap(), body.unit());
        self.call(|| self.cache.is_on.get().then(|| self.cache.entries.borrow_mut().insert(url.to_owned(), entry)))
            .await;
        true
    }
}
