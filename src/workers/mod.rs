//! The event handlers: the only part of the crate that knows Cloudflare. `entry.js` hands the events to them.

mod backend;
mod body;
mod cache;
mod calls;
mod environment;
mod glue;
mod messages;
mod r2;
mod r2_metadata;
mod startup;
mod storage;

use startup::start;
use storage::EventStorage;
use wasm_bindgen::prelude::*;
use worker::worker_sys::DurableObjectState;
use worker::{Context, Env, event, wasm_bindgen_futures, web_sys};

use crate::api::App;
use crate::consumer::Delivery;

/// The runtime compiles each function at its first call. Work that is done while the module loads does not count against
/// the first request's CPU time, so this reads the settings once in advance.
#[wasm_bindgen(js_name = warmUp)]
pub fn warm_up(env: &Env) {
    std::hint::black_box(App::new(&environment::read(env)));
}

/// Every request starts here.
#[event(fetch)]
async fn fetch(request: web_sys::Request, env: Env, context: Context) -> worker::Result<web_sys::Response> {
    let (app, backend) = start(env, Some(context)).await;
    let Some(request) = messages::from_visitor(&request) else {
        return Ok(
            worker::Response::error("Bad request: the URL is too long, or its host is malformed.\n", 400)?.into()
        );
    };
    messages::to_visitor(Box::pin(app.handle(&backend, request)).await)
}

/// Handles a batch from `COPY_QUEUE`. Returns 1 for each message that is dealt with, and 0 for each to deliver again.
#[wasm_bindgen]
pub async fn consume(env: Env, bodies: Vec<String>, attempts: Vec<u32>) -> Vec<u8> {
    let (app, backend) = start(env, None).await;
    let deliveries = bodies.into_iter().zip(attempts).map(|(body, attempts)| Delivery { body, attempts });
    Box::pin(app.consume(&backend, deliveries.collect())).await.into_iter().map(u8::from).collect()
}

/// A call to the Durable Object `MIGRATION`.
#[wasm_bindgen]
pub async fn coordinate(env: Env, state: DurableObjectState, command: String) -> Result<Option<String>, JsValue> {
    let (app, backend) = start(env, None).await;
    let storage = EventStorage::new(state);
    let answer = app.coordinate(&*backend, &storage, &command);
    storage.finish().map(|()| answer)
}

/// That object's alarm. If it fails, the platform runs it again.
#[wasm_bindgen]
pub async fn tick(env: Env, state: DurableObjectState) -> Result<(), JsValue> {
    let (app, backend) = start(env, None).await;
    let storage = EventStorage::new(state);
    Box::pin(app.tick(&backend, &storage)).await;
    storage.finish()
}

/// A call to the Durable Object `USAGE`, or its alarm.
#[wasm_bindgen(js_name = keepUsage)]
pub async fn keep_usage(env: Env, state: DurableObjectState, command: String) -> Result<Option<String>, JsValue> {
    let (app, backend) = start(env, None).await;
    let storage = EventStorage::new(state);
    let answer = app.keep_usage(&*backend, &storage, &command);
    storage.finish().map(|()| answer)
}
