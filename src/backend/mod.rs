//! The core's only way to the world.

mod cache;
mod migration;
mod r2;
mod scanner;
mod streams;
mod verifier;

use std::time::Duration;

pub use cache::EdgeCache;
use http::{Request, Response};
pub use migration::{MigrationBindings, RunStorage};
pub use r2::{R2Bindings, R2Bucket, R2Error, R2Object, R2Page, R2Query};
pub use scanner::Scanners;
pub use streams::Streams;
pub use verifier::Verifiers;

use crate::protocol::checksum::Algorithm;
use crate::protocol::fault::{Fault, FaultKind};

pub trait ProxyBackend: EdgeCache + MigrationBindings + R2Bindings + Scanners + Verifiers + 'static {
    /// Sends one request past every cache, follows no redirect, and leaves any `Content-Encoding` on the body.
    /// `timeout` covers the request's body and the response's headers.
    async fn fetch(
        &self,
        request: Request<Upload<Self::Body>>,
        timeout: Duration,
    ) -> Result<Response<Self::Body>, NetworkError>;

    /// Runs `work` in the background, where it may go on after the response.
    fn wait_until(&self, work: impl Future<Output = ()> + 'static);

    async fn sleep(&self, time: Duration);

    /// Time since the Unix epoch.
    fn now(&self) -> Duration;

    /// A number that no other isolate will draw. It is no secret.
    fn random(&self) -> u64;

    /// Asks `RATE_LIMITER`. A limiter that fails lets the request through.
    async fn is_over_limit(&self, visitor: &str) -> bool;

    fn log(&self, severity: Severity, line: &str);

    /// Writes a row to `ANALYTICS`.
    fn write_data_point(&self, index: &str, blobs: &[&str], doubles: &[u64]);
}

pub trait Bodies {
    /// A handle to bytes that the core never sees. Dropping it cancels the transfer.
    type Body: 'static;

    /// The first `limit` bytes of a document, decoded. The rest is discarded.
    async fn read_start(&self, body: Self::Body, limit: usize, timeout: Duration) -> Result<String, NetworkError>;

    /// Reads a body to its end, outside wasm.
    async fn md5(&self, body: Self::Body, timeout: Duration) -> Result<[u8; 16], NetworkError>;

    /// The bytes in `aws-chunked` chunks of `frame` bytes, with a checksum in the trailer. `length` is that of the result.
    fn framed(&self, body: Self::Body, frame: u64, length: u64, algorithm: Algorithm) -> Self::Body;
}

/// What a request or a response carries.
#[derive(Default)]
pub enum Payload<Body> {
    #[default]
    Empty,
    /// Written by the Worker itself.
    Text(String),
    /// Somebody else's bytes, handed on unread.
    Stream(Body),
}

impl<Body> From<Option<Body>> for Payload<Body> {
    fn from(body: Option<Body>) -> Self {
        body.map_or(Self::Empty, Self::Stream)
    }
}

/// The body of a request to a bucket. One that does not have exactly its length breaks the request.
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

    /// `None` for a stream, which can be sent only once.
    pub fn try_clone(&self) -> Option<Self> {
        match &self.payload {
            Payload::Empty => Some(Self { payload: Payload::Empty, length: self.length }),
            Payload::Text(text) => Some(Self::text(text.clone())),
            Payload::Stream(_) => None,
        }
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

impl From<NetworkError> for Fault {
    fn from(error: NetworkError) -> Self {
        match error {
            NetworkError::TimedOut => FaultKind::TimedOut.into(),
            NetworkError::Broken => FaultKind::Unreachable.into(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Info,
    Error,
}
