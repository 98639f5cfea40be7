//! The trait through which the core does all of its I/O.

mod r2;
mod storage;
mod values;

use std::ops::Range;
use std::time::Duration;

use http::{HeaderMap, Request, Response};
pub use r2::{R2Bucket, R2Error, R2Object, R2Page, R2Query};
pub use storage::RunStorage;
pub use values::{Buffer, NetworkError, Payload, Pipe, Reply, Scanner, Severity, Upload, Verifier};

use crate::protocol::range::ByteRange;

/// The platform that the core runs on.
///
/// Reads need only the methods that have no default, as [the crate's example](crate) shows. The others come in groups,
/// and each group says which feature needs it. Their defaults do nothing or fail, so that feature is then off or gives
/// an error. A method that a later release adds will have a default too.
#[expect(async_fn_in_trait, reason = "the core runs on one thread, so its futures need not be Send")]
#[expect(unused_variables, reason = "the defaults keep the names, for the documentation")]
pub trait ProxyBackend: 'static {
    /// A handle to bytes that the core never sees. Dropping it cancels the transfer.
    type Body: 'static;

    /// Sends one request past every cache. It must follow no redirect, and leave any `Content-Encoding` on the body.
    /// `timeout` covers the request's body and the response's headers.
    async fn fetch(
        &self,
        request: Request<Upload<Self::Body>>,
        timeout: Duration,
    ) -> Result<Response<Self::Body>, NetworkError>;

    /// Returns the first `limit` bytes of a document as text, and discards the rest.
    async fn read_start(&self, body: Self::Body, limit: usize, timeout: Duration) -> Result<String, NetworkError>;

    async fn sleep(&self, time: Duration);

    /// The time since the Unix epoch.
    fn now(&self) -> Duration;

    /// A number that no other isolate will draw. It need not be secret.
    fn random(&self) -> u64;

    // Background work and reporting.

    /// Runs `work` in the background, where it may go on after the response. The edge cache, `COPY_ON_READ` and the
    /// mirror need this. The default drops the work.
    fn wait_until(&self, work: impl Future<Output = ()> + 'static) {}

    /// Writes `line`, which is one JSON object, to the log.
    fn log(&self, severity: Severity, line: &str) {}

    /// Writes a row to the binding `ANALYTICS`.
    fn write_data_point(&self, index: &str, blobs: &[&str], doubles: &[u64]) {}

    /// Asks the binding `RATE_LIMITER`. A limiter that fails must let the request through.
    async fn is_over_limit(&self, visitor: &str) -> bool {
        false
    }

    // The edge cache. It may lose anything at any time, so its failures are not errors.

    /// Whether the core should call `cache_match` and `cache_put`. A backend that returns true must also implement
    /// `wait_until`, pipes and buffers.
    fn has_cache(&self) -> bool {
        false
    }

    async fn cache_match(
        &self,
        url: &str,
        range: Option<ByteRange>,
        timeout: Duration,
    ) -> Option<Response<Self::Body>> {
        None
    }

    /// The body comes from `buffered`, because a cache may keep a stream that was cut. Returns whether the entry was
    /// accepted, which does not promise that it is kept.
    async fn cache_put(&self, url: &str, headers: &HeaderMap, body: Option<Self::Body>, timeout: Duration) -> bool {
        false
    }

    // Pipes and buffers, which move bytes between bodies outside the core. The cache, copies and forms need them.

    /// Makes a body of exactly `length` bytes, and its writing end.
    fn pipe(&self, length: u64) -> Result<(Pipe, Self::Body), NetworkError> {
        Err(NetworkError::Broken)
    }

    /// Skips the next `skip` bytes of `source`, and writes `count` bytes to the pipe. Without a `count`, it writes all
    /// the remaining bytes.
    async fn copy_to(
        &self,
        pipe: &Pipe,
        source: &Self::Body,
        skip: u64,
        count: Option<u64>,
    ) -> Result<(), NetworkError> {
        Err(NetworkError::Broken)
    }

    async fn close(&self, pipe: Pipe) {}

    /// Starts to read the next `length` bytes of `source` into memory, however slowly anybody takes them from there.
    fn buffer(&self, source: &Self::Body, length: u64) -> Buffer {
        Buffer::new(())
    }

    /// Waits until all the buffer's bytes have arrived. It times out if none arrive for `longest_gap`.
    async fn filled(&self, buffer: &Buffer, longest_gap: Duration) -> Result<(), NetworkError> {
        Ok(())
    }

    /// From now on, the buffer reads only what `send` is about to pass on, and keeps nothing that has been sent.
    fn stop_filling(&self, buffer: &Buffer) {}

    /// Returns the buffer's bytes as a body, once all have arrived. Such a body is sent whole or not at all.
    async fn buffered(&self, buffer: &Buffer, timeout: Duration) -> Result<Self::Body, NetworkError> {
        Err(NetworkError::Broken)
    }

    /// Writes a part of the buffer to the pipe as it arrives. Returns the offset that it has reached, which is short of
    /// the part's end only after `pause`.
    async fn send(&self, buffer: &Buffer, pipe: &Pipe, part: Range<u64>) -> Result<u64, NetworkError> {
        Err(NetworkError::Broken)
    }

    /// Ends a `send` that is waiting for a slow reader.
    fn pause(&self, buffer: &Buffer) {}

    // Digests, which uploads and copies need.

    /// Reads a body to its end, and returns its MD5.
    async fn md5(&self, body: Self::Body, timeout: Duration) -> Result<[u8; 16], NetworkError> {
        Err(NetworkError::Broken)
    }

    /// Wraps a body in `aws-chunked` frames, with its checksum in the trailer.
    fn framed(&self, body: Self::Body, framing: Framing) -> Result<Self::Body, NetworkError> {
        Err(NetworkError::Broken)
    }

    /// Makes a body that passes on all that its verifier is given, except for the last bytes. A bucket stores nothing of
    /// a request that is short of its length. So nothing is stored until the core has seen the `digests` and has called
    /// `release`. The `algorithms` are named as in `MD5`, `SHA-256` and `CRC32`.
    fn verifier(&self, length: u64, algorithms: &[&str]) -> Result<(Verifier, Self::Body), NetworkError> {
        Err(NetworkError::Broken)
    }

    /// Gives the verifier a whole body. This and `write` fail if the verifier gets more than its length.
    async fn pass(&self, verifier: &Verifier, source: &Self::Body) -> Result<(), NetworkError> {
        Err(NetworkError::Broken)
    }

    async fn write(&self, verifier: &Verifier, bytes: &[u8]) -> Result<(), NetworkError> {
        Err(NetworkError::Broken)
    }

    /// Returns a bounded piece of a body, or `None` at its end. This is the only way for an object's bytes to enter the
    /// core, which needs them to decode `aws-chunked`.
    async fn read_some(&self, source: &Self::Body) -> Result<Option<Vec<u8>>, NetworkError> {
        Err(NetworkError::Broken)
    }

    /// Returns the digests in base64. Fails if the verifier has got less than its length.
    async fn digests(&self, verifier: &Verifier) -> Result<Vec<String>, NetworkError> {
        Err(NetworkError::Broken)
    }

    async fn release(&self, verifier: &Verifier) {}

    // Scanners, which a browser's form upload needs.

    fn scanner(&self, source: &Self::Body) -> Scanner {
        Scanner::new(())
    }

    /// Returns the bytes before the next `delimiter` and their count, or `None` if there are more than `limit`. This and
    /// `copy_before` fail if the body ends first.
    async fn take_until(
        &self,
        scanner: &Scanner,
        delimiter: &str,
        limit: u64,
    ) -> Result<Option<(Self::Body, u64)>, NetworkError> {
        Err(NetworkError::Broken)
    }

    /// Writes the next `count` bytes to the pipe. Returns false if the delimiter comes among them, or straight after them.
    async fn copy_before(
        &self,
        scanner: &Scanner,
        delimiter: &str,
        count: u64,
        pipe: &Pipe,
    ) -> Result<bool, NetworkError> {
        Err(NetworkError::Broken)
    }

    /// Digests what is taken or copied from now on.
    fn start_digests(&self, scanner: &Scanner, algorithms: &[&str]) {}

    /// Returns the digests that `start_digests` began, in base64.
    async fn end_digests(&self, scanner: &Scanner) -> Result<Vec<String>, NetworkError> {
        Err(NetworkError::Broken)
    }

    // Bindings. The core uses only those that the `Environment` names.

    /// The R2 bucket that is bound under this name. Each call to it gets `timeout`.
    fn r2(&self, binding: &str, timeout: Duration) -> impl R2Bucket<Self::Body> {
        R2Error::Code(0)
    }

    /// Sends to `COPY_QUEUE`, whose consumer is [`App::consume`](crate::App::consume).
    async fn enqueue(&self, messages: &[String], delay: Duration) -> Result<(), NetworkError> {
        Err(NetworkError::Broken)
    }

    /// Calls [`App::coordinate`](crate::App::coordinate) in an instance of `MIGRATION`. Each instance has its own storage
    /// and its own alarm.
    async fn call_migration(&self, instance: &str, command: &str) -> Result<String, NetworkError> {
        Err(NetworkError::Broken)
    }

    /// Calls [`App::keep_usage`](crate::App::keep_usage) in the one instance of `USAGE`.
    async fn call_usage(&self, command: &str) -> Result<String, NetworkError> {
        Err(NetworkError::Broken)
    }
}

/// How [`ProxyBackend::framed`] is to wrap a body.
#[non_exhaustive]
pub struct Framing {
    /// The bytes of the object in each frame but the last.
    pub frame_size: u64,
    /// The length of the result.
    pub length: u64,
    /// The checksum's algorithm, such as `CRC32`. `trailer` names the trailer that carries the checksum.
    pub algorithm: &'static str,
    pub trailer: &'static str,
}

/// The digest of a few bytes that the core has made itself, in base64.
pub async fn digest_of(backend: &impl ProxyBackend, bytes: &[u8], algorithm: &str) -> Option<String> {
    let (verifier, _unread) = backend.verifier(bytes.len() as u64, &[algorithm]).ok()?;
    backend.write(&verifier, bytes).await.ok()?;
    backend.digests(&verifier).await.ok()?.pop()
}
