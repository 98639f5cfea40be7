//! The core's only way to the world.

use std::time::Duration;

use http::{HeaderMap, Method, Response};

/// A request without a body, from a visitor or to a bucket.
///
/// The URL stays text because `http::Uri` refuses characters that browsers send unescaped.
#[derive(Clone)]
pub struct Request {
    pub method: Method,
    pub url: String,
    pub headers: HeaderMap,
}

/// The body of a response.
pub enum Payload<Body> {
    Empty,
    /// Written by the Worker itself.
    Text(String),
    /// A bucket's bytes, handed on unread.
    Stream(Body),
}

/// A response on its way to the visitor.
pub type Reply<B> = Response<Payload<<B as ProxyBackend>::Body>>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NetworkError {
    TimedOut,
    /// Refused, reset, or not HTTP.
    Broken,
}

pub trait ProxyBackend {
    /// A handle to bytes that the core never sees. Dropping it cancels the transfer.
    type Body;

    /// Sends one request past every cache, follows no redirect, and leaves any `Content-Encoding` on the body.
    /// `timeout` covers the response's headers only.
    async fn fetch(&self, request: &Request, timeout: Duration) -> Result<Response<Self::Body>, NetworkError>;

    /// The first `limit` bytes of an error document, decoded. The rest is discarded.
    async fn read_start(&self, body: Self::Body, limit: usize, timeout: Duration) -> Result<String, NetworkError>;

    async fn sleep(&self, time: Duration);

    /// Time since the Unix epoch.
    fn now(&self) -> Duration;

    fn log_error(&self, line: &str);
}
