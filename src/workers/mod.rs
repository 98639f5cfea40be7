//! The event handler: the only part of the crate that knows Cloudflare.

mod backend;
mod cache;
mod engines;
mod gate;
mod glue;
mod r2;
mod tasks;
mod waits;

use std::cell::RefCell;
use std::rc::Rc;

use backend::WorkersBackend;
use glue::Exchange;
use http::Method;
use wasm_bindgen::prelude::*;
use worker::{Context, Env, event, web_sys, worker_sys};

use crate::api::App;
use crate::backend::Payload;
use crate::protocol::headers::{ACCEPT_ENCODING, AUTHORIZATION, Headers};
use crate::protocol::request::Request;
use crate::rarely::rarely;

thread_local! {
    static APP: RefCell<Option<(JsValue, Rc<App>)>> = const { RefCell::new(None) };
}

#[event(start)]
fn start() {
    console_error_panic_hook::set_once();
}

// `web_sys` types, because those of `worker` read an unknown method as GET and copy bodies through wasm.
#[event(fetch)]
async fn fetch(request: web_sys::Request, env: Env, context: Context) -> worker::Result<web_sys::Response> {
    // The macro's code moves this future several times, so it must be small.
    Ok(Box::pin(answer(request, env, context)).await?)
}

/// As `fetch`, for the requests that are many and short enough for their scheduling to count.
#[wasm_bindgen]
pub fn read(request: web_sys::Request, env: Env, context: worker_sys::Context, outcome: glue::Resolvers) {
    tasks::start(Box::pin(async move {
        match answer(request, env, Context::new(context)).await {
            Ok(response) => outcome.resolve(response),
            Err(error) => outcome.reject(error),
        }
    }));
}

async fn answer(original: web_sys::Request, env: Env, context: Context) -> Result<web_sys::Response, JsValue> {
    let backend = WorkersBackend::new(env.into());
    let app = app(&backend.env);
    let request = head_of(&original, &app);
    let body = matches!(request.method, Method::PUT | Method::POST).then(|| Exchange::of_visitor(&original).into());
    let (reply, chores) = app.handle(&backend, &request, body).await;
    if !chores.is_empty() {
        context.wait_until(rarely(async move { app.finish(&backend, chores).await }));
    }
    let (head, mut payload) = reply.split();
    let body: &JsValue = match &mut payload {
        Payload::Empty => &JsValue::UNDEFINED,
        Payload::Text(text) => &text.as_str().into(),
        Payload::Stream(transfer) => transfer.hand_on(),
    };
    glue::respond(head.status.as_u16(), &head.headers.to_lines(""), body)
}

fn head_of(original: &web_sys::Request, app: &App) -> Request {
    let message = glue::describe_request(original);
    let (method, url) = message.lines().next().and_then(|line| line.split_once(' ')).unwrap_or_default();
    let (method, url) = (method.parse().unwrap_or(Method::TRACE), url.to_owned());
    let mut request = Request { method, url, headers: Headers::from_lines(message) };
    if app.needs_every_header(&request) {
        request.headers = Headers::from_lines(glue::every_header(original));
        if request.headers.get(AUTHORIZATION).is_some_and(|signed| signed.contains("accept-encoding"))
            && let Some(sent) = glue::original_accept_encoding(original)
        {
            request.headers.set(ACCEPT_ENCODING, &sent);
        }
    }
    request
}

/// Kept with its `env`, because Cloudflare may give a running isolate new variables.
fn app(env: &JsValue) -> Rc<App> {
    APP.with_borrow_mut(|kept| match kept {
        Some((known, app)) if known == env => Rc::clone(app),
        _ => {
            let environment = serde_json::from_str(&glue::describe_environment(env)).unwrap_or_default();
            let app = App::new(&environment);
            glue::set_usual_headers(&app.read_headers().join(" "));
            Rc::clone(&kept.insert((env.clone(), Rc::new(app))).1)
        }
    })
}
