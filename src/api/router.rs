//! Choosing the interface that a request is for, and adding what every response has.

use http::Method;
use http::request::Parts;

use super::report::{self, Record};
use super::request_info::RequestInfo;
use super::{access, admin, cors, login, preflight, public, replies, s3};
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::points_at_worker;
use crate::config::{Config, Location};
use crate::context::Context;
use crate::protocol::api_error::ApiError;

pub async fn serve<B: ProxyBackend>(context: &Context<B>, request: &Parts, body: Option<B::Body>) -> Reply<B> {
    let config = context.config();
    let started = context.backend.now();
    let mut info = RequestInfo::new(config, request);
    info.expects_xml = speaks_s3(config, &info);
    let info = &info;

    let (mut reply, error) = match route(context, info, body).await {
        Ok(reply) => (reply, None),
        Err(error) if info.expects_xml => (replies::as_xml(&error, started), Some(error)),
        Err(error) => (replies::as_text(&error), Some(error)),
    };
    if !is_workers_page(config, info) {
        cors::apply(config.cors_origins.as_ref(), request, reply.headers_mut());
        cors::allow_team_cookie(config, reply.headers_mut());
    }
    report::describe_steps(reply.headers_mut(), &info.steps.borrow());
    Record { info, reply: &reply, error: error.as_ref(), started }.report(context);
    reply
}

async fn route<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    body: Option<B::Body>,
) -> Result<Reply<B>, ApiError> {
    let config = context.config();
    refuse_own_address(config, info)?;
    access::check_rate(context, &info.head.headers).await?;
    if let Some(password) = login::password_for(config, info) {
        return Box::pin(login::serve(context, info, password, body)).await;
    }
    if let Some(page) = admin::page_of(config, info) {
        return Box::pin(admin::serve(context, info, page, body)).await;
    }
    serve_files(context, info, body).await
}

/// Answers any request that is not for one of the Worker's own pages. A look-up starts here too.
pub async fn serve_files<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    body: Option<B::Body>,
) -> Result<Reply<B>, ApiError> {
    let config = context.config();
    admin::refuse_service_workers(config, info)?;
    match info.head.method {
        _ if s3::is_for_endpoint(config, info) => Box::pin(s3::serve(context, info, body)).await,
        Method::GET | Method::HEAD => public::read(context, info).await,
        Method::OPTIONS => preflight::answer(context, info).await,
        _ => Ok(replies::wrong_method(preflight::PUBLIC_METHODS)),
    }
}

fn speaks_s3(config: &Config, info: &RequestInfo) -> bool {
    (info.to.is_path_style() || s3::is_link(config, info) || s3::is_for_endpoint(config, info))
        && !is_workers_page(config, info)
}

pub fn is_workers_page(config: &Config, info: &RequestInfo) -> bool {
    admin::page_of(config, info).is_some() || login::password_for(config, info).is_some()
}

fn refuse_own_address(config: &Config, info: &RequestInfo) -> Result<(), ApiError> {
    let is_here = |location: &Location| match location {
        Location::Remote(remote) => remote.authority.eq_ignore_ascii_case(info.target.authority),
        Location::R2(_) => false,
    };
    let mut circular = config.routes.buckets.iter().filter(|bucket| is_here(&bucket.location)).peekable();
    if circular.peek().is_some() { Err(points_at_worker(circular.map(AsRef::as_ref))) } else { Ok(()) }
}
