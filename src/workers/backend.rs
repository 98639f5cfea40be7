//! `ProxyBackend` on Cloudflare Workers.

use std::time::Duration;

use http::{Request, Response};
use wasm_bindgen::JsCast;
use worker::js_sys::{Date, Math, Uint8Array};
use worker::{AnalyticsEngineDataPointBuilder, Delay, Env, RateLimiter, console_error, console_log};

use super::body::Body;
use super::calls::Calls;
use super::environment::binding;
use super::{glue, messages};
use crate::backend::{Bodies, NetworkError, ProxyBackend, Severity, Upload};
use crate::protocol::checksum::Algorithm;

pub struct WorkersBackend {
    pub env: Env,
    pub calls: Calls,
}

impl ProxyBackend for WorkersBackend {
    async fn fetch(&self, request: Request<Upload<Body>>, timeout: Duration) -> Result<Response<Body>, NetworkError> {
        // Dropping this aborts the request, once nobody waits for it any more.
        let body = Body::new(None);
        let (method, url) = (request.method().as_str(), request.uri().to_string());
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
        // Scaled, because the low bits of the fraction itself are often zero.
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
}

impl Bodies for WorkersBackend {
    type Body = Body;

    async fn read_start(&self, body: Body, limit: usize, timeout: Duration) -> Result<String, NetworkError> {
        let text = self.calls.within(timeout, body.js.read_start(limit)).await?;
        text.ok().and_then(|text| text.as_string()).ok_or(NetworkError::Broken)
    }

    async fn md5(&self, body: Body, timeout: Duration) -> Result<[u8; 16], NetworkError> {
        let digest = self.calls.within(timeout, body.js.md5()).await?.ok();
        digest.and_then(|digest| Uint8Array::new(&digest).to_vec().try_into().ok()).ok_or(NetworkError::Broken)
    }

    fn framed(&self, body: Body, frame: u64, length: u64, algorithm: Algorithm) -> Body {
        glue::framed(&body.release(), glue::number(frame), glue::number(length), algorithm.digest, algorithm.header)
            .into()
    }
}
