//! The doors: a visitor's request in, a response out.

mod access;
mod admin;
mod cors;
mod errors;
mod present;
mod public;
mod report;

use futures_util::future::join_all;
use http::Method;
use http::header::CONTENT_LENGTH;
use report::Record;

use crate::backend::{Payload, ProxyBackend, Reply, Severity};
use crate::bucket::{Context, Deployment};
use crate::config::{Config, Environment, Location, Origins};
use crate::overlay::{Chore, Overlay};
use crate::protocol::headers::Headers;
use crate::protocol::refusal::Refusal;
use crate::protocol::request::{Request, Target, plain_host};

/// The whole Worker for one environment, built once and kept for the life of the isolate.
pub struct App(Result<Deployment, (Refusal, Option<Origins>)>);

/// A request, with its URL taken apart.
struct Visit<'a> {
    request: &'a Request,
    target: Target<'a>,
    host: String,
}

impl App {
    pub fn new(environment: &Environment) -> Self {
        let broken = |problems| (errors::misconfigured(&problems), Config::cors_origins_of(environment));
        Self(Config::parse(environment).map(Deployment::new).map_err(broken))
    }

    /// Pass the chores to `finish` once the reply is on its way.
    pub async fn handle<B: ProxyBackend>(&self, backend: &B, request: &Request) -> (Reply<B>, Vec<Chore<B::Body>>) {
        let mut chores = Vec::new();
        let mut reply = match &self.0 {
            Ok(deployment) => match Context::new(deployment, backend).following(&request.headers) {
                Some(context) => serve(&context, request, &mut chores).await,
                None => errors::came_round(),
            },
            Err((refusal, origins)) => {
                backend
                    .log(Severity::Error, &serde_json::json!({ "status": 500, "error": refusal.message }).to_string());
                let mut reply = errors::as_text(refusal);
                cors::apply(origins.as_ref(), request, reply.headers_mut());
                reply
            }
        };
        if request.method == Method::HEAD
            && let Payload::Text(text) = std::mem::replace(reply.body_mut(), Payload::Empty)
        {
            reply.headers_mut().set(CONTENT_LENGTH, &text.len().to_string());
        }
        (reply, chores)
    }

    pub async fn finish<B: ProxyBackend>(&self, backend: &B, chores: Vec<Chore<B::Body>>) {
        if let Ok(deployment) = &self.0 {
            let context = &Context::new(deployment, backend);
            join_all(chores.into_iter().map(|chore| chore.run(context))).await;
        }
    }
}

async fn serve<B: ProxyBackend>(
    context: &Context<'_, B>,
    request: &Request,
    chores: &mut Vec<Chore<B::Body>>,
) -> Reply<B> {
    let started = context.backend.now();
    let target = Target::split(&request.url);
    let visit = &Visit { request, host: plain_host(target.authority), target };
    let mut overlay = Overlay::new(context);
    let (mut reply, refusal) = match choose_door(&mut overlay, visit).await {
        Ok(reply) => (reply, None),
        Err(refusal) => (errors::as_text(&refusal), Some(refusal)),
    };
    if admin::page_of(context.config(), visit).is_none() {
        cors::apply(context.config().cors_origins.as_ref(), request, reply.headers_mut());
    }
    report::describe_steps(reply.headers_mut(), &overlay.steps);
    Record { visit, reply: &reply, refusal: refusal.as_ref(), steps: &overlay.steps, started }.report(context);
    *chores = overlay.chores;
    reply
}

async fn choose_door<B: ProxyBackend>(overlay: &mut Overlay<'_, B>, visit: &Visit<'_>) -> Result<Reply<B>, Refusal> {
    let context = overlay.context;
    refuse_own_address(context.deployment, visit)?;
    if context.config().has_rate_limiter {
        access::check_rate(context.backend, visit).await?;
    }
    if let Some(page) = admin::page_of(context.config(), visit) {
        return Box::pin(admin::serve(context, visit, page)).await;
    }
    admin::refuse_service_workers(context.config(), visit)?;
    public::serve(overlay, visit).await
}

fn refuse_own_address(deployment: &Deployment, visit: &Visit) -> Result<(), Refusal> {
    let is_here = |location: &Location| matches!(location, Location::Remote(remote) if remote.authority.eq_ignore_ascii_case(visit.target.authority));
    let mut circular = deployment.config.routes.buckets.iter().filter(|bucket| is_here(&bucket.location)).peekable();
    if circular.peek().is_some() { Err(errors::points_at_worker(circular.map(AsRef::as_ref))) } else { Ok(()) }
}
