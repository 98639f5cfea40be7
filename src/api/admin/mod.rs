//! `/.fallback/`: the admin API, and the page over it.

mod about;
mod check;
mod explain;
mod files;
mod forks;
mod input;
mod migration;
mod monitoring;
mod page;
mod selftest;

use http::header::{AUTHORIZATION, LOCATION, WWW_AUTHENTICATE};
use http::{Method, StatusCode};

use super::destination::Form;
use super::replies;
use super::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::config::{Config, without_quotes};
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message::bodiless;
use crate::protocol::sigv4::Secret;

/// What `MONITOR_TOKEN` opens.
const MONITORED: [&str; 2] = ["/health", "/usage"];

/// Returns the path after `.fallback`, or `None` if the request is not for the admin API or no token could open that page.
pub fn page_of<'a>(config: &Config, info: &RequestInfo<'a>) -> Option<&'a str> {
    let page = info.target.path.strip_prefix(".fallback").filter(|rest| rest.is_empty() || rest.starts_with('/'))?;
    tokens_for(config, page).next().filter(|_| !matches!(info.to.form, Form::Token(_))).map(|_| page)
}

fn tokens_for<'a>(config: &'a Config, page: &str) -> impl Iterator<Item = &'a Secret> {
    let monitor_token = config.access.monitor_token.as_ref().filter(|_| MONITORED.contains(&page));
    config.access.admin_token.iter().chain(monitor_token)
}

/// An uploaded script at the root could register for the whole origin, and then read the token off the admin page, or
/// the password off the sign-in page.
pub fn refuse_service_workers(config: &Config, info: &RequestInfo) -> Result<(), ApiError> {
    let has_page = config.access.admin_token.is_some() || config.access.team_password.is_some();
    if has_page && !info.target.path.contains('/') && info.head.headers.contains_key("service-worker") {
        return Err(ApiError::forbidden(
            "AccessDenied",
            "While ADMIN_TOKEN or TEAM_PASSWORD is set, a service worker must be in a folder.",
        ));
    }
    Ok(())
}

pub async fn serve<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    page: &str,
    body: Option<B::Body>,
) -> Result<Reply<B>, ApiError> {
    let is_read = matches!(info.head.method, Method::GET | Method::HEAD);
    match page {
        "" if is_read => Ok(bodiless(StatusCode::TEMPORARY_REDIRECT, [(LOCATION, "/.fallback/")])),
        // The page holds no data, and a browser cannot send the token to fetch it.
        "/" if is_read => Ok(page::serve()),
        _ if !has_token(context.config(), info, page) => {
            let message = "Send the admin token as: Authorization: Bearer <token>";
            let mut reply = replies::as_text(&ApiError::new(StatusCode::UNAUTHORIZED, "AccessDenied", message));
            reply.headers_mut().set(WWW_AUTHENTICATE, "Bearer");
            Ok(reply)
        }
        "/about" if is_read => Ok(about::about(context)),
        "/health" if is_read => monitoring::health(context).await,
        "/usage" if is_read => monitoring::usage(context, info).await,
        "/check" if is_read => check::check(context, info).await,
        "/explain" if is_read => explain::explain(context, info).await,
        "/migration" => migration::serve(context, info, body).await,
        "/migration/report" if is_read => migration::report(context, info).await,
        "/changes" if is_read => forks::changes(context, info).await,
        "/forks" if is_read => forks::list(context, info).await,
        "/buckets" if is_read => forks::buckets(context, info),
        "/files" if is_read => files::list(context, info).await,
        "/file" if info.head.method == Method::GET => files::bytes(context, info).await,
        "/reset" if info.head.method == Method::POST => forks::reset(context, info, body).await,
        "/selftest" => selftest::serve(context, info, body).await,
        "/reset" => Ok(replies::wrong_method("POST")),
        "/file" => Ok(replies::wrong_method("GET")),
        "" | "/" | "/about" | "/health" | "/usage" | "/check" | "/explain" | "/migration/report" | "/changes"
        | "/forks" | "/buckets" | "/files" => Ok(replies::wrong_method("GET, HEAD")),
        _ => Err(ApiError::not_found()),
    }
}

fn has_token(config: &Config, info: &RequestInfo, page: &str) -> bool {
    let given = info.head.headers.text(AUTHORIZATION).and_then(|value| value.split_once(' '));
    given.is_some_and(|(scheme, given)| {
        scheme.eq_ignore_ascii_case("bearer")
            && tokens_for(config, page).any(|token| token.matches(without_quotes(given)))
    })
}
