//! Waiting for the platform.
//!
//! A promise that is still pending when its request ends is never settled, and the wasm memory that waits for it is
//! lost for good. So a call that nobody waits for any more is left to end in the background. A body that it brings is
//! then dropped, which frees its connection.

use std::pin::pin;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{Either, Fuse, FusedFuture, LocalBoxFuture, select};
use wasm_bindgen::JsValue;
use worker::wasm_bindgen_futures::{future_to_promise, spawn_local};
use worker::{Context, Delay};

use crate::backend::NetworkError;

/// Only a visitor's request has a `Context`. The other events have no response that work could outlast.
pub struct Calls(pub Option<Context>);

impl Calls {
    pub async fn wait_for<F: IntoFuture + 'static>(&self, call: F) -> F::Output {
        let mut pending = Pending { call: call.into_future().boxed_local().fuse(), calls: self };
        (&mut pending.call).await
    }

    pub async fn within<F: IntoFuture + 'static>(&self, timeout: Duration, call: F) -> Result<F::Output, NetworkError> {
        match select(pin!(self.wait_for(call)), pin!(Delay::from(timeout))).await {
            Either::Left((result, _)) => Ok(result),
            Either::Right(_) => Err(NetworkError::TimedOut),
        }
    }

    pub fn in_background(&self, work: impl Future<Output = ()> + 'static) {
        match &self.0 {
            Some(context) => {
                // `Context::wait_until` panics if the runtime refuses, so we call the runtime directly. After a
                // refusal, the work runs only until the runtime ends the request.
                let promise = future_to_promise(work.map(|()| Ok(JsValue::UNDEFINED)));
                let _ = context.as_ref().wait_until(&promise);
            }
            None => spawn_local(work),
        }
    }
}

struct Pending<'a, T: 'static> {
    call: Fuse<LocalBoxFuture<'static, T>>,
    calls: &'a Calls,
}

impl<T> Drop for Pending<'_, T> {
    fn drop(&mut self) {
        if !self.call.is_terminated() {
            self.calls.in_background(std::mem::replace(&mut self.call, Fuse::terminated()).map(drop));
        }
    }
}
