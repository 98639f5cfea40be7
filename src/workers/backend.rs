//! `ProxyBackend` on Cloudflare Workers. Bytes stay in JavaScript, so most methods only call a class in `glue/`.

use std::ops::Range;
use std::time::Duration;

use http::{HeaderMap, Request, Response};
use wasm_bindgen::{JsCast, JsValue};
use worker::js_sys::{Date, Math, Promise, Uint8Array};
use worker::{
    AnalyticsEngineDataPointBuilder, BatchMessageBuilder, Delay, Env, ObjectNamespace, Queue, QueueContentType,
    RateLimiter, RawMessageBuilder, console_error, console_log,
};

use super::body::{Body, OpenPipe, OpenSpool, OpenVerifier};
use super::calls::Calls;
use super::environment::binding;
use super::glue::{self, ObjectStub, number, property};
use super::r2::Binding;
use super::{cache, messages};
use crate::backend::{
    Buffer, Framing, NetworkError, Pipe, ProxyBackend, R2Bucket, Scanner, Severity, Upload, Verifier,
};
use crate::protocol::range::ByteRange;

pub struct WorkersBackend {
    pub env: Env,
    pub calls: Calls,
}

impl WorkersBackend {
    async fn call_object(&self, binding_name: &str, instance: &str, command: &str) -> Option<String> {
        let namespace: ObjectNamespace = binding(&self.env, binding_name);
        let stub: ObjectStub = namespace.get_by_name(instance).ok()?.into_rpc();
        self.calls.wait_for(stub.command(command).ok()?).await.ok()?.as_string()
    }

    async fn settled(&self, promise: Promise) -> Result<JsValue, NetworkError> {
        self.calls.wait_for(promise).await.map_err(|_| NetworkError::Broken)
    }
}

impl ProxyBackend for WorkersBackend {
    type Body = Body;

    async fn fetch(&self, request: Request<Upload<Body>>, timeout: Duration) -> Result<Response<Body>, NetworkError> {
        // Dropping this body aborts the request, which happens once nobody waits for the response any more.
        let body = Body::new(None);
        let method = request.method().as_str();
        let url = request.uri().to_string();
        let headers = messages::lines(request.headers());
        let sending = body.js.fetch(method, &url, &headers, &request.body().outgoing(), timeout.as_secs_f64() * 1000.0);
        let response = Some(self.settled(sending).await?)
            .filter(|response| !response.is_undefined())
            .ok_or(NetworkError::TimedOut)?;
        messages::from_peer(response.unchecked_ref(), body).ok_or(NetworkError::Broken)
    }

    fn wait_until(&self, work: impl Future<Output = ()> + 'static) {
        self.calls.in_background(work);
    }

    async fn sleep(&self, time: Duration) {
        Delay::from(time).await;
    }

    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "the clock gives whole milliseconds")]
    fn now(&self) -> Duration {
        Duration::from_millis(Date::now() as u64)
    }

    #[expect(clippy::cast_possible_truncation, clippy::cast_sign_loss, reason = "it is a whole number below 2^52")]
    fn random(&self) -> u64 {
        // The fraction is scaled to an integer, because its own low bits are often zero.
        (Math::random() * 2_f64.powi(52)) as u64
    }

    async fn is_over_limit(&self, visitor: &str) -> bool {
        let limiter: RateLimiter = binding(&self.env, "RATE_LIMITER");
        limiter.limit(visitor.to_owned()).await.is_ok_and(|outcome| !outcome.success)
    }

    fn log(&self, severity: Severity, line: &str) {
        match severity {
            Severity::Info => console_log!("{line}"),
            Severity::Error => console_error!("{line}"),
        }
    }

    fn write_data_point(&self, index: &str, blobs: &[&str], doubles: &[u64]) {
        let point = AnalyticsEngineDataPointBuilder::new().indexes([index]).blobs(blobs.iter().copied());
        // A request does not fail for want of its statistics.
        let _ = point.doubles(doubles.iter().copied().map(glue::number)).write_to(&binding(&self.env, "ANALYTICS"));
    }

    async fn read_start(&self, body: Body, limit: usize, timeout: Duration) -> Result<String, NetworkError> {
        let text = self.calls.within(timeout, body.js.read_start(limit)).await?;
        text.ok().and_then(|text| text.as_string()).ok_or(NetworkError::Broken)
    }

    async fn md5(&self, body: Body, timeout: Duration) -> Result<[u8; 16], NetworkError> {
        let digest = self.calls.within(timeout, body.js.md5()).await?.ok();
        digest.and_then(|digest| Uint8Array::new(&digest).to_vec().try_into().ok()).ok_or(NetworkError::Broken)
    }

    fn has_cache(&self) -> bool {
        true
    }

    async fn cache_match(&self, url: &str, range: Option<ByteRange>, timeout: Duration) -> Option<Response<Body>> {
        self.calls.within(timeout, cache::find(url.to_owned(), range)).await.ok()?
    }

    async fn cache_put(&self, url: &str, headers: &HeaderMap, body: Option<Body>, timeout: Duration) -> bool {
        let put = cache::put(url.to_owned(), messages::lines(headers), body.and_then(Body::hand_on));
        matches!(self.calls.within(timeout, put).await, Ok(Ok(_)))
    }

    fn pipe(&self, length: u64) -> Result<(Pipe, Body), NetworkError> {
        let pipe = glue::Pipe::new(number(length));
        Ok((Pipe::new(OpenPipe(pipe.clone())), glue::Body::from(pipe).into()))
    }

    async fn copy_to(&self, pipe: &Pipe, source: &Body, skip: u64, count: Option<u64>) -> Result<(), NetworkError> {
        let OpenPipe(pipe) = pipe.get()?;
        self.settled(pipe.pour(&source.js, number(skip), count.map(number))).await.map(drop)
    }

    async fn close(&self, pipe: Pipe) {
        let Ok(OpenPipe(pipe)) = pipe.get() else { return };
        // If the reader has gone, nobody is left to tell.
        let _ = self.settled(pipe.close()).await;
    }

    fn buffer(&self, source: &Body, length: u64) -> Buffer {
        Buffer::new(OpenSpool(glue::Spool::new(&source.js, number(length))))
    }

    async fn filled(&self, buffer: &Buffer, longest_gap: Duration) -> Result<(), NetworkError> {
        let OpenSpool(spool) = buffer.get()?;
        let is_filled = self.settled(spool.filled(longest_gap.as_secs_f64() * 1000.0)).await?;
        if is_filled.is_truthy() { Ok(()) } else { Err(NetworkError::TimedOut) }
    }

    fn stop_filling(&self, buffer: &Buffer) {
        if let Ok(OpenSpool(spool)) = buffer.get() {
            spool.stop_filling();
        }
    }

    async fn buffered(&self, buffer: &Buffer, timeout: Duration) -> Result<Body, NetworkError> {
        let OpenSpool(spool) = buffer.get()?;
        let body = self.calls.within(timeout, spool.whole()).await?.map_err(|_| NetworkError::Broken)?;
        Ok(body.unchecked_into::<glue::Body>().into())
    }

    async fn send(&self, buffer: &Buffer, pipe: &Pipe, part: Range<u64>) -> Result<u64, NetworkError> {
        let OpenSpool(spool) = buffer.get()?;
        let OpenPipe(pipe) = pipe.get()?;
        let reached = self.settled(spool.send(pipe, number(part.start), number(part.end))).await?;
        glue::count(&reached).ok_or(NetworkError::Broken)
    }

    fn pause(&self, buffer: &Buffer) {
        if let Ok(OpenSpool(spool)) = buffer.get() {
            spool.pause();
        }
    }

    fn framed(&self, body: Body, framing: Framing) -> Result<Body, NetworkError> {
        let Framing { frame_size, length, algorithm, trailer } = framing;
        Ok(glue::framed(&body.release(), number(frame_size), number(length), algorithm, trailer).into())
    }

    fn verifier(&self, length: u64, algorithms: &[&str]) -> Result<(Verifier, Body), NetworkError> {
        let verifier = glue::Verifier::new(number(length), algorithms.iter().copied().map(str::to_owned).collect());
        Ok((Verifier::new(OpenVerifier(verifier.clone())), glue::Body::from(verifier).into()))
    }

    async fn pass(&self, verifier: &Verifier, source: &Body) -> Result<(), NetworkError> {
        let OpenVerifier(verifier) = verifier.get()?;
        self.settled(verifier.pass(&source.js)).await.map(drop)
    }

    async fn write(&self, verifier: &Verifier, bytes: &[u8]) -> Result<(), NetworkError> {
        let OpenVerifier(verifier) = verifier.get()?;
        self.settled(verifier.write(&bytes.into())).await.map(drop)
    }

    async fn read_some(&self, source: &Body) -> Result<Option<Vec<u8>>, NetworkError> {
        Ok(self.settled(source.js.read_some()).await?.dyn_ref().map(Uint8Array::to_vec))
    }

    async fn digests(&self, verifier: &Verifier) -> Result<Vec<String>, NetworkError> {
        let OpenVerifier(verifier) = verifier.get()?;
        Ok(glue::texts(&self.settled(verifier.digests()).await?))
    }

    async fn release(&self, verifier: &Verifier) {
        let Ok(OpenVerifier(verifier)) = verifier.get() else { return };
        // An error is ignored here, because the upload itself fails if the bucket has stopped reading.
        let _ = self.settled(verifier.release()).await;
    }

    fn scanner(&self, source: &Body) -> Scanner {
        Scanner::new(glue::Scanner::new(&source.js))
    }

    async fn take_until(
        &self,
        scanner: &Scanner,
        delimiter: &str,
        limit: u64,
    ) -> Result<Option<(Body, u64)>, NetworkError> {
        let taken = self.settled(scanner.get::<glue::Scanner>()?.take_until(delimiter, number(limit))).await?;
        let length = glue::count(&property(&taken, "length"));
        Ok(length.map(|length| (property(&taken, "body").unchecked_into::<glue::Body>().into(), length)))
    }

    async fn copy_before(
        &self,
        scanner: &Scanner,
        delimiter: &str,
        count: u64,
        pipe: &Pipe,
    ) -> Result<bool, NetworkError> {
        let OpenPipe(pipe) = pipe.get()?;
        Ok(self.settled(scanner.get::<glue::Scanner>()?.pour_before(delimiter, number(count), pipe)).await?.is_truthy())
    }

    fn start_digests(&self, scanner: &Scanner, algorithms: &[&str]) {
        if let Ok(scanner) = scanner.get::<glue::Scanner>() {
            scanner.start_digests(algorithms.iter().copied().map(str::to_owned).collect());
        }
    }

    async fn end_digests(&self, scanner: &Scanner) -> Result<Vec<String>, NetworkError> {
        Ok(glue::texts(&self.settled(scanner.get::<glue::Scanner>()?.end_digests()).await?))
    }

    fn r2(&self, name: &str, timeout: Duration) -> impl R2Bucket<Body> {
        Binding { calls: &self.calls, bucket: binding(&self.env, name), timeout }
    }

    async fn enqueue(&self, messages: &[String], delay: Duration) -> Result<(), NetworkError> {
        let as_text =
            |text: &String| RawMessageBuilder::new(text.into()).build_with_content_type(QueueContentType::Text);
        let mut batch = BatchMessageBuilder::new().messages(messages.iter().map(as_text));
        if let Ok(seconds @ 1..) = delay.as_secs().try_into() {
            batch = batch.delay_seconds(seconds);
        }
        let queue: Queue = binding(&self.env, "COPY_QUEUE");
        queue.send_raw_batch(batch.build()).await.map_err(|_| NetworkError::Broken)
    }

    async fn call_migration(&self, instance: &str, command: &str) -> Result<String, NetworkError> {
        self.call_object("MIGRATION", instance, command).await.ok_or(NetworkError::Broken)
    }

    async fn call_usage(&self, command: &str) -> Result<String, NetworkError> {
        self.call_object("USAGE", "usage", command).await.ok_or(NetworkError::Broken)
    }
}
