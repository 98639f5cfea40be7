//! The core's only way to the world.

mod cache;
mod engines;
mod gate;
mod r2;

use std::time::Duration;

pub use cache::EdgeCache;
pub use engines::{Engines, Ledger};
pub use gate::Gates;
pub use r2::{R2Bindings, R2Call, R2Error, R2Object, R2Page, R2Range};
use serde::Serialize;

use crate::protocol::request::Request;
use crate::protocol::response::Response;

/// The body of a response.
pub enum Payload<Body> {
    Empty,
    /// Written by the Worker itself.
    Text(String),
    /// A bucket's bytes, handed on unread.
    Stream(Body),
}

/// The body of a request. One that does not have exactly its length breaks the request.
pub struct Upload<Body> {
    pub payload: Payload<Body>,
    pub length: u64,
}

impl<Body> Upload<Body> {
    pub fn empty() -> Self {
        Self { payload: Payload::Empty, length: 0 }
    }

    pub fn text(text: String) -> Self {
        Self { length: text.len() as u64, payload: Payload::Text(text) }
    }
}

/// A response on its way to the visitor.
pub type Reply<B> = Response<Payload<<B as Bodies>::Body>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NetworkError {
    TimedOut,
    /// Refused, reset, or not HTTP.
    Broken,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Info,
    Error,
}

/// A row for Workers Analytics Engine.
#[derive(Serialize)]
pub struct DataPoint<'a> {
    pub indexes: [&'a str; 1],
    pub blobs: &'a [&'a str],
    pub doubles: &'a [u64],
}

pub trait Bodies {
    /// A handle to bytes that the core never sees. Dropping it cancels the transfer.
    type Body;

    /// The first `limit` bytes of a document, decoded. The rest is discarded.
    async fn read_start(&self, body: Self::Body, limit: usize, timeout: Duration) -> Result<String, NetworkError>;

    /// A second handle to the bytes. The platform holds them all in its memory, so the object must be small.
    fn duplicate(&self, body: &Self::Body) -> Self::Body;
}

pub trait ProxyBackend: Bodies + EdgeCache + Engines + Gates + R2Bindings {
    /// Sends one request past every cache, follows no redirect, and leaves any `Content-Encoding` on the body.
    /// `timeout` covers the response's headers only.
    async fn fetch(&self, request: &Request, timeout: Duration) -> Result<Response<Self::Body>, NetworkError>;

    /// As `fetch`, with a body, which `timeout` covers too.
    async fn upload(
        &self,
        request: &Request,
        upload: Upload<Self::Body>,
        timeout: Duration,
    ) -> Result<Response<Self::Body>, NetworkError>;

    async fn sleep(&self, time: Duration);

    /// Time since the Unix epoch.
    fn now(&self) -> Duration;

    /// Asks `RATE_LIMITER`. A limiter that fails lets the request through.
    async fn is_over_limit(&self, visitor: &str) -> bool;

    fn log(&self, severity: Severity, line: &str);

    /// Writes to `ANALYTICS`.
    fn measure(&self, point: &DataPoint);
}
