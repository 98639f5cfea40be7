//! The event handlers: the only part of the crate that knows Cloudflare. `entry.js` hands the events to them.

mod backend;
mod body;
mod cache;
mod calls;
mod environment;
mod glue;
mod messages;
mod migration;
mod r2;
mod r2_metadata;
mod scanner;
mod streams;
mod verifier;

use std::cell::RefCell;
use std::rc::Rc;

use backend::WorkersBackend;
use calls::Calls;
use wasm_bindgen::prelude::*;
use worker::worker_sys::DurableObjectState;
use worker::{Context, Env, State, event, wasm_bindgen_futures, web_sys};

use crate::api::App;
use crate::migration::Delivery;

/// Every request starts here.
#[event(fetch)]
async fn fetch(request: web_sys::Request, env: Env, context: Context) -> worker::Result<web_sys::Response> {
    let (app, backend) = start(env, Some(context));
    let Some(request) = messages::from_visitor(&request) else {
        return Ok(
            worker::Response::error("Bad request: the URL is too long, or its host is malformed.\n", 400)?.into()
        );
    };
    messages::to_visitor(Box::pin(app.handle(&backend, request)).await)
}

/// A batch from `COPY_QUEUE`. Gives 1 for each message that is dealt with, and 0 for one that must come again.
#[wasm_bindgen]
pub async fn consume(env: Env, bodies: Vec<String>, attempts: Vec<u32>) -> Vec<u8> {
    let (app, backend) = start(env, None);
    let deliveries = bodies.into_iter().zip(attempts).map(|(body, attempts)| Delivery { body, attempts });
    Box::pin(app.consume(&backend, deliveries.collect())).await.into_iter().map(u8::from).collect()
}

/// A call to the Durable Object.
#[wasm_bindgen]
pub fn coordinate(env: Env, state: DurableObjectState, command: &str) -> Option<String> {
    let (app, backend) = start(env, None);
    app.coordinate(&*backend, &State::from(state).storage(), command)
}

/// The Durable Object's alarm.
#[wasm_bindgen]
pub async fn tick(env: Env, state: DurableObjectState) {
    let (app, backend) = start(env, None);
    Box::pin(app.tick(&backend, &State::from(state).storage())).await;
}

fn start(env: Env, context: Option<Context>) -> (Rc<App>, Rc<WorkersBackend>) {
    thread_local! {
        /// Kept with its `env`, because Cloudflare may give a running isolate new variables.
        static APP: RefCell<Option<(Env, Rc<App>)>> = const { RefCell::new(None) };
    }
    let app = APP.with_borrow_mut(|kept| match kept {
        Some((known, app)) if **known == *env => Rc::clone(app),
        _ => Rc::clone(&kept.insert((env.clone(), Rc::new(App::new(&environment::read(&env))))).1),
    });
    (app, Rc::new(WorkersBackend { env, calls: Calls(context) }))
}
