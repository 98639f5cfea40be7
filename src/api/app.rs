//! The whole Worker for one environment, with a method for each kind of event.

use futures_util::future::{join, join_all};
use http::Method;

use super::{Chores, cors, errors, serve};
use crate::backend::{Ledger, Payload, ProxyBackend, Reply, Severity};
use crate::bucket::{Context, Deployment, LOOP_HEADER};
use crate::config::{Config, Environment, Origins};
use crate::migration::{self, Delivery};
use crate::protocol::headers::{
    AUTHORIZATION, CF_CONNECTING_IP, CONTENT_LENGTH, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE,
    IF_UNMODIFIED_SINCE, ORIGIN, RANGE, SERVICE_WORKER,
};
use crate::protocol::refusal::Refusal;
use crate::protocol::request::Request;

/// Built once, and kept for the life of the isolate.
pub struct App(Result<Deployment, (Refusal, Option<Origins>)>);

impl App {
    pub fn new(environment: &Environment) -> Self {
        let broken = |problems| (errors::misconfigured(&problems), Config::cors_origins_of(environment));
        Self(Config::parse(environment).map(Deployment::new).map_err(broken))
    }

    /// All that an unsigned read depends on. A browser sends twenty others, which need not be copied into wasm.
    pub fn read_headers(&self) -> Vec<&'static str> {
        let mut names =
            vec![IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE, LOOP_HEADER, ORIGIN, RANGE];
        if let Ok(Deployment { config, .. }) = &self.0 {
            let has_admin = config.access.admin_token.is_some();
            names.extend((has_admin || !config.access.client_keys.is_empty()).then_some(AUTHORIZATION));
            names.extend(has_admin.then_some(SERVICE_WORKER));
            names.extend(config.has_rate_limiter.then_some(CF_CONNECTING_IP));
        }
        names
    }

    /// Whether `handle` may look at more of this request's headers than `read_headers`, of which it has at least those.
    pub fn needs_every_header(&self, request: &Request) -> bool {
        let has_keys = self.0.as_ref().is_ok_and(|deployment| !deployment.config.access.client_keys.is_empty());
        !matches!(request.method, Method::GET | Method::HEAD)
            || (has_keys && (request.headers.contains(AUTHORIZATION) || request.url.contains('?')))
    }

    /// Pass the chores to `finish` once the reply is on its way.
    pub async fn handle<B: ProxyBackend>(
        &self,
        backend: &B,
        request: &Request,
        body: Option<B::Body>,
    ) -> (Reply<B>, Chores<B::Body>) {
        let mut chores = Chores { caching: Vec::new(), copy: None };
        let mut reply = match self.context(backend).map(|context| context.following(&request.headers)) {
            Ok(Some(context)) => serve(&context, request, body, &mut chores).await,
            Ok(None) => errors::came_round(),
            Err((refusal, origins)) => {
                let mut reply = errors::as_text(refusal);
                cors::apply(origins.as_ref(), request, &mut reply.headers);
                reply
            }
        };
        if request.method == Method::HEAD
            && let Payload::Text(text) = std::mem::replace(&mut reply.body, Payload::Empty)
        {
            reply.headers.set(CONTENT_LENGTH, &text.len().to_string());
        }
        (reply, chores)
    }

    pub async fn finish<B: ProxyBackend>(&self, backend: &B, chores: Chores<B::Body>) {
        if let Ok(context) = &self.context(backend) {
            let copy = async {
                if let Some(copy) = chores.copy {
                    copy.run(context).await;
                }
            };
            join(join_all(chores.caching.into_iter().map(|chore| chore.run(context))), copy).await;
        }
    }

    /// For each delivery from the queue, whether it is dealt with.
    pub async fn consume<B: ProxyBackend>(&self, backend: &B, deliveries: Vec<Delivery>) -> Vec<bool> {
        match &self.context(backend) {
            Ok(context) => migration::consume(context, deliveries).await,
            Err(_) => vec![false; deliveries.len()],
        }
    }

    /// A call to the Durable Object, as JSON.
    pub fn coordinate<B: ProxyBackend>(&self, backend: &B, ledger: &impl Ledger, command: &str) -> Option<String> {
        let config = self.context(backend).ok()?.config();
        serde_json::to_string(&migration::coordinate(
            config,
            ledger,
            serde_json::from_str(command).ok()?,
            backend.now(),
        ))
        .ok()
    }

    /// The Durable Object's alarm.
    pub async fn tick<B: ProxyBackend>(&self, backend: &B, ledger: &impl Ledger) {
        match &self.context(backend) {
            Ok(context) => migration::tick(context, ledger).await,
            // The run goes on when the settings have been mended.
            Err(_) => ledger.wake_in(migration::SILENCE),
        }
    }

    /// Logs what is wrong with the settings, if anything is.
    fn context<'a, B: ProxyBackend>(
        &'a self,
        backend: &'a B,
    ) -> Result<Context<'a, B>, &'a (Refusal, Option<Origins>)> {
        let log = |(refusal, _): &&(Refusal, _)| {
            backend.log(Severity::Error, &serde_json::json!({ "status": 500, "error": refusal.message }).to_string());
        };
        self.0.as_ref().inspect_err(log).map(|deployment| Context::new(deployment, backend))
    }
}
