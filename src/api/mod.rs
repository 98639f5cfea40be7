//! The doors: a visitor's request in, a response out.

mod access;
mod admin;
mod app;
mod cors;
mod errors;
mod present;
mod public;
mod report;
mod s3;

pub use app::App;
use report::Record;

use crate::backend::{ProxyBackend, Reply};
use crate::bucket::{CacheStatus, Context, Deployment};
use crate::config::Location;
use crate::migration::CopyOnRead;
use crate::overlay::{Chore, Overlay, Source};
use crate::protocol::key::Key;
use crate::protocol::refusal::Refusal;
use crate::protocol::request::{Request, Target, plain_host};
use crate::rarely::rarely;

/// What a request leaves for after its response.
pub struct Chores<Body> {
    caching: Vec<Chore<Body>>,
    copy: Option<Box<CopyOnRead<Body>>>,
}

impl<Body> Chores<Body> {
    pub fn is_empty(&self) -> bool {
        self.caching.is_empty() && self.copy.is_none()
    }

    fn plan_copy<B: ProxyBackend<Body = Body>>(
        &mut self,
        overlay: &Overlay<B>,
        visit: &Visit,
        key: &Key,
        reply: &Reply<B>,
        source: Source,
    ) {
        if overlay.context.config().writing.copy_on_read && !source.is_main && !source.is_past_failure {
            let is_from_cache = overlay.steps.last().is_some_and(|step| step.cache == CacheStatus::Hit);
            self.copy = CopyOnRead::plan(overlay.context, &visit.host, key, reply, is_from_cache).map(Box::new);
        }
    }
}

/// A request, with its URL taken apart.
struct Visit<'a> {
    request: &'a Request,
    target: Target<'a>,
    /// As routes know it.
    host: String,
    /// The path, less the S3 endpoint's bucket.
    key_path: &'a str,
    /// Whether the path or the host names that bucket.
    names_bucket: bool,
}

async fn serve<B: ProxyBackend>(
    context: &Context<'_, B>,
    request: &Request,
    body: Option<B::Body>,
    chores: &mut Chores<B::Body>,
) -> Reply<B> {
    let started = context.backend.now();
    let target = Target::split(&request.url);
    let mut visit =
        Visit { request, host: plain_host(target.authority), key_path: target.path, names_bucket: false, target };
    s3::find_bucket(context.config(), &mut visit);
    let visit = &visit;
    let mut overlay = Overlay::new(context);
    let (mut reply, refusal) = match choose_door(&mut overlay, visit, body, chores).await {
        Ok(reply) => (reply, None),
        Err(refusal) if s3::speaks_s3(context.config(), visit) => (s3::as_xml(&refusal, started), Some(refusal)),
        Err(refusal) => (errors::as_text(&refusal), Some(refusal)),
    };
    if admin::page_of(context.config(), visit).is_none() {
        cors::apply(context.config().cors_origins.as_ref(), request, &mut reply.headers);
    }
    report::describe_steps(&mut reply.headers, &overlay.steps);
    Record { visit, reply: &reply, refusal: refusal.as_ref(), steps: &overlay.steps, started }.report(context);
    chores.caching = overlay.chores;
    reply
}

async fn choose_door<B: ProxyBackend>(
    overlay: &mut Overlay<'_, B>,
    visit: &Visit<'_>,
    body: Option<B::Body>,
    chores: &mut Chores<B::Body>,
) -> Result<Reply<B>, Refusal> {
    let context = overlay.context;
    refuse_own_address(context.deployment, visit)?;
    if context.config().has_rate_limiter {
        rarely(access::check_rate(context.backend, visit)).await?;
    }
    if let Some(page) = admin::page_of(context.config(), visit) {
        return rarely(admin::serve(context, visit, page, body)).await;
    }
    admin::refuse_service_workers(context.config(), visit)?;
    if s3::is_for_endpoint(context.config(), visit) {
        return rarely(s3::serve(overlay, visit, body, chores)).await;
    }
    public::serve(overlay, visit, chores).await
}

fn refuse_own_address(deployment: &Deployment, visit: &Visit) -> Result<(), Refusal> {
    let is_here = |location: &Location| matches!(location, Location::Remote(remote) if remote.authority.eq_ignore_ascii_case(visit.target.authority));
    let mut circular = deployment.config.routes.buckets.iter().filter(|bucket| is_here(&bucket.location)).peekable();
    if circular.peek().is_some() { Err(errors::points_at_worker(circular.map(AsRef::as_ref))) } else { Ok(()) }
}
