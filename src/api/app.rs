//! The whole Worker for one environment, with a method for each kind of event.

use std::cell::Cell;
use std::rc::Rc;

use http::header::CONTENT_LENGTH;
use http::{Method, Request};
use serde::Deserialize;

use super::{cors, replies, router};
use crate::backend::{Payload, ProxyBackend, Reply, RunStorage, Severity};
use crate::bucket::misconfigured;
use crate::config::{Config, Environment, Origins, Problem};
use crate::consumer::{self, Delivery};
use crate::context::{Context, Isolate};
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::usage::Ledger;
use crate::{migration, mirror};

/// The Worker for one set of settings. An isolate builds it once, and keeps it until those settings change.
pub struct App {
    isolate: Result<Rc<Isolate>, Misconfigured>,
    has_warned: Cell<bool>,
    ledger: Ledger,
}

struct Misconfigured {
    error: ApiError,
    cors_origins: Option<Origins>,
}

/// One class serves the migration and the mirror's journal, each in an instance of its own. Their commands have no name
/// in common.
#[derive(Deserialize)]
#[serde(untagged)]
enum DurableCall {
    Journal(mirror::Command),
    Migration(migration::Command),
}

impl App {
    pub fn new(environment: &Environment) -> Self {
        let isolate = match Config::parse(environment) {
            Ok(config) => Ok(Rc::new(Isolate::new(config))),
            Err(problems) => Err(Misconfigured {
                error: misconfigured(&problems),
                cors_origins: Config::cors_origins_of(environment),
            }),
        };
        Self { isolate, has_warned: Cell::new(false), ledger: Ledger::default() }
    }

    #[cfg(target_arch = "wasm32")]
    pub(crate) fn is_misconfigured(&self) -> bool {
        self.isolate.is_err()
    }

    /// Answers one HTTP request.
    pub async fn handle<B: ProxyBackend>(&self, backend: &Rc<B>, request: Request<Option<B::Body>>) -> Reply<B> {
        let (request, body) = request.into_parts();
        let mut reply = match self.context(backend).map(|context| context.for_request(&request.headers)) {
            Ok(Some(context)) => router::serve(&context, &request, body).await,
            Ok(None) => replies::loop_detected(),
            Err(Misconfigured { error, cors_origins }) => {
                let mut reply = replies::as_text(error);
                cors::apply(cors_origins.as_ref(), &request, reply.headers_mut());
                reply
            }
        };
        if request.method == Method::HEAD
            && let Payload::Text(text) = std::mem::take(reply.body_mut())
        {
            reply.headers_mut().set(CONTENT_LENGTH, &text.len().to_string());
        }
        reply
    }

    /// Handles a batch from the queue. Returns `true` for each delivery that is dealt with, and `false` for each that
    /// the queue must deliver again.
    pub async fn consume<B: ProxyBackend>(&self, backend: &Rc<B>, deliveries: Vec<Delivery>) -> Vec<bool> {
        match self.context(backend) {
            Ok(context) => consumer::consume(&context.for_background(), deliveries).await,
            Err(_) => vec![false; deliveries.len()],
        }
    }

    /// Runs one command in the Durable Object. Both the command and the answer are JSON.
    pub fn coordinate(&self, backend: &impl ProxyBackend, storage: &impl RunStorage, command: &str) -> Option<String> {
        match serde_json::from_str(command).ok()? {
            // The journal needs no settings, so it takes writes even while they are wrong.
            DurableCall::Journal(command) => storage.transaction(|| mirror::handle(storage, command, backend.now()))?,
            DurableCall::Migration(command) => {
                let config = &self.isolate(backend).ok()?.config;
                let response =
                    storage.transaction(|| migration::coordinate(config, storage, command, backend.now()))?;
                serde_json::to_string(&response).ok()
            }
        }
    }

    /// Handles the Durable Object's alarm, which advances a migration or sends the mirror's waiting keys again.
    pub async fn tick<B: ProxyBackend>(&self, backend: &Rc<B>, storage: &impl RunStorage) {
        match self.context(backend) {
            // An instance stores either the migration or the mirror's journal, so one of these calls does nothing.
            Ok(context) => {
                let context = &context.for_background();
                migration::tick(context, storage).await;
                if context.config().routes.mirror.is_some() {
                    mirror::sweep(context, storage).await;
                }
            }
            // The alarm is set again, so that a migration continues once the settings have been fixed.
            Err(_) => storage.wake_in(migration::HEARTBEAT),
        }
    }

    /// Runs one command in the Durable Object `USAGE`, which needs no settings. Its alarm is the command `"Alarm"`, with
    /// the quotes.
    pub fn keep_usage(&self, backend: &impl ProxyBackend, storage: &impl RunStorage, command: &str) -> Option<String> {
        self.ledger.handle(storage, command, backend.now())
    }

    fn context<B: ProxyBackend>(&self, backend: &Rc<B>) -> Result<Context<B>, &Misconfigured> {
        self.isolate(&**backend).map(|isolate| Context::new(isolate, backend))
    }

    /// Logs what is wrong with the settings, if anything is.
    fn isolate(&self, backend: &impl ProxyBackend) -> Result<&Rc<Isolate>, &Misconfigured> {
        if let (Ok(isolate), false) = (&self.isolate, self.has_warned.replace(true)) {
            for Problem { variable, fix, .. } in &isolate.config.ignored.0 {
                backend.log(Severity::Error, &serde_json::json!({ "variable": variable, "warning": fix }).to_string());
            }
        }
        self.isolate.as_ref().inspect_err(|Misconfigured { error, .. }| {
            backend.log(Severity::Error, &serde_json::json!({ "status": 500, "error": error.message }).to_string());
        })
    }
}
