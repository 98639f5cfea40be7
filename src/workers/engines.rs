//! The queue and the Durable Object: calls to them, and the events that `entry.js` passes on from them.

use std::time::Duration;

use wasm_bindgen::prelude::*;
use worker::js_sys::Promise;
use worker::wasm_bindgen_futures::future_to_promise;

use super::app;
use super::backend::{WorkersBackend, millis, text};
use super::glue::{self, Storage};
use crate::backend::{Engines, Ledger, NetworkError};

impl Engines for WorkersBackend {
    async fn enqueue(&self, messages: &[String], delay: Duration) -> Result<(), NetworkError> {
        let messages = serde_json::to_string(messages).unwrap_or_default();
        text(glue::enqueue(&self.env, &messages, delay.as_secs_f64())).await.map(drop)
    }

    async fn call_migration(&self, command: &str) -> Result<String, NetworkError> {
        text(glue::call_migration(&self.env, command)).await
    }
}

impl Ledger for Storage {
    fn load(&self) -> Option<String> {
        glue::load_state(self)
    }

    fn save(&self, state: &str) {
        glue::save_state(self, state);
    }

    fn wake_in(&self, time: Duration) {
        glue::wake_in(self, millis(time));
    }
}

/// JSON in and out: the deliveries, and whether each is dealt with.
#[wasm_bindgen]
pub fn consume(env: JsValue, deliveries: &str) -> Promise {
    let deliveries = serde_json::from_str(deliveries).unwrap_or_default();
    future_to_promise(async move {
        let handled = app(&env).consume(&WorkersBackend::in_background(env), deliveries).await;
        Ok(serde_json::to_string(&handled).unwrap_or_default().into())
    })
}

#[wasm_bindgen]
pub fn coordinate(env: JsValue, storage: &Storage, command: &str) -> Option<String> {
    app(&env).coordinate(&WorkersBackend::in_background(env), storage, command)
}

#[wasm_bindgen]
pub fn tick(env: JsValue, storage: Storage) -> Promise {
    future_to_promise(async move {
        app(&env).tick(&WorkersBackend::in_background(env), &storage).await;
        Ok(JsValue::UNDEFINED)
    })
}
