//! Keeping to one write a second for each name, which is all that R2 and Google allow.
//!
//! The Worker's own objects, such as probes and delete markers, are small enough to be sent again after a pause. A
//! streamed upload can be sent only once, so its sender gets the refusal, and tries again itself.

use std::time::Duration;

use http::{Request, Response, StatusCode};

use super::Writer;
use crate::backend::{ProxyBackend, R2Error, Upload};
use crate::bucket::r2::TOO_MANY_REQUESTS;
use crate::config::Remote;
use crate::protocol::fault::Fault;

const MOST_RETRIES: usize = 2;

impl<B: ProxyBackend> Writer<'_, B> {
    pub(super) async fn send_paced(
        &self,
        remote: &Remote,
        request: Request<Upload<B::Body>>,
        timeout: Duration,
    ) -> Result<Response<B::Body>, Fault> {
        let (head, upload) = request.into_parts();
        let send = |upload| self.bucket.send(remote, Request::from_parts(head.clone(), upload), timeout);
        let is_too_soon = |sent: &Result<Response<_>, _>| {
            sent.as_ref().is_ok_and(|response| response.status() == StatusCode::TOO_MANY_REQUESTS)
        };
        self.paced(upload, send, is_too_soon).await
    }

    pub(super) async fn call_r2_paced<T, F: Future<Output = Result<T, R2Error>>>(
        &self,
        upload: Upload<B::Body>,
        call: impl Fn(Upload<B::Body>) -> F,
    ) -> Result<T, R2Error> {
        self.paced(upload, call, |result| matches!(result, Err(R2Error::Code(TOO_MANY_REQUESTS)))).await
    }

    async fn paced<F: Future>(
        &self,
        upload: Upload<B::Body>,
        write: impl Fn(Upload<B::Body>) -> F,
        is_too_soon: impl Fn(&F::Output) -> bool,
    ) -> F::Output {
        let backend = &self.bucket.context.backend;
        for _ in 0..MOST_RETRIES {
            let Some(copy) = upload.try_clone() else { break };
            let outcome = write(copy).await;
            if !is_too_soon(&outcome) {
                return outcome;
            }
            drop(outcome);
            // The pause is random, so that two isolates whose writes have collided do not collide again.
            backend.sleep(Duration::from_millis(1050 + backend.random() % 500)).await;
        }
        write(upload).await
    }
}
