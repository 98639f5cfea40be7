//! `/.fallback/login`, where a member of the team trades `TEAM_PASSWORD` for a cookie.

use std::time::Duration;

use http::header::{
    ACCEPT, CACHE_CONTROL, CONTENT_SECURITY_POLICY, LOCATION, RETRY_AFTER, SET_COOKIE, X_FRAME_OPTIONS,
};
use http::{Method, Response, StatusCode};

use super::access::{network_of, team};
use super::replies;
use super::request_info::RequestInfo;
use crate::backend::{Payload, ProxyBackend, Reply};
use crate::config::{Config, without_quotes};
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::encode_component;
use crate::protocol::message::bodiless;
use crate::protocol::sigv4::Secret;
use crate::protocol::url::plain_host;

const PATH: &str = "/.fallback/login";
const PAGE: &str = include_str!("page.html");
const LONGEST_FORM: usize = 16 << 10;

/// After this many wrong passwords, a visitor must wait until a `PAUSE` has passed since the last of them.
const MOST_GUESSES: u32 = 10;
const PAUSE: Duration = Duration::from_mins(1);
/// Each wrong password is answered this late.
const DELAY: Duration = Duration::from_millis(500);

/// Returns the password if the request is for the sign-in page, which exists only while there is one.
pub fn password_for<'a>(config: &'a Config, info: &RequestInfo) -> Option<&'a Secret> {
    let is_here = PATH.strip_prefix('/') == Some(info.target.path.trim_end_matches('/'));
    config.access.team_password.as_ref().filter(|_| is_here)
}

pub async fn serve<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    password: &Secret,
    body: Option<B::Body>,
) -> Result<Reply<B>, ApiError> {
    let next = info.target.parameter("next").filter(|next| stays_on_site(next));
    match info.head.method {
        Method::POST => sign_in(context, info, password, body).await,
        Method::GET | Method::HEAD if team::is_member(context.config(), &info.head.headers, context.backend.now()) => {
            Ok(next.map_or_else(|| page(StatusCode::OK, "You are signed in.", None), redirect))
        }
        Method::GET | Method::HEAD => Ok(page(StatusCode::OK, "This site's files are for the team.", next)),
        _ => Ok(replies::wrong_method("GET, HEAD, POST")),
    }
}

/// Refuses a stranger's request for a file of the team's. A browser that has opened the file by itself gets the form.
pub fn refuse<Body>(info: &RequestInfo) -> Result<Response<Payload<Body>>, ApiError> {
    if info.head.headers.text(ACCEPT).is_some_and(|types| types.contains("text/html")) {
        let here = info.head.uri.path_and_query().map(http::uri::PathAndQuery::as_str);
        return Ok(page(StatusCode::FORBIDDEN, "This file is for the team.", here.filter(|here| stays_on_site(here))));
    }
    Err(ApiError::forbidden(
        "AccessDenied",
        format!("This file is for the team. Sign in at {PATH}, or use a signed link."),
    ))
}

async fn sign_in<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    password: &Secret,
    body: Option<B::Body>,
) -> Result<Reply<B>, ApiError> {
    let invalid = || ApiError::invalid("Send a URL-encoded form with the field password.");
    let form = context.backend.read_start(body.ok_or_else(invalid)?, LONGEST_FORM, context.config().timeout).await;
    let form = form.map_err(|_| invalid())?;
    let field =
        |name| url::form_urlencoded::parse(form.as_bytes()).find(|(given, _)| given == name).map(|(_, value)| value);
    let given = field("password").ok_or_else(invalid)?;
    let next_field = field("next");
    let next = next_field.as_deref().or(info.target.parameter("next")).filter(|next| stays_on_site(next));

    // Nothing is awaited between reading the count and raising it, so guesses that arrive together all count.
    let now = context.backend.now();
    let visitor = network_of(&info.head.headers);
    let guesses = context.isolate.wrong_passwords.get(&visitor, now).unwrap_or(0);
    if guesses >= MOST_GUESSES {
        let mut reply = page(StatusCode::TOO_MANY_REQUESTS, "Too many wrong passwords. Wait a minute.", next);
        reply.headers_mut().set(RETRY_AFTER, &PAUSE.as_secs().to_string());
        return Ok(reply);
    }
    if !password.matches(without_quotes(&given)) {
        context.isolate.wrong_passwords.set(visitor, guesses + 1, now + PAUSE);
        context.backend.sleep(DELAY).await;
        return Ok(page(StatusCode::FORBIDDEN, "That is not the team's password.", next));
    }
    let mut reply = redirect(next.unwrap_or(PATH));
    reply.headers_mut().set(SET_COOKIE, &set_cookie(context.config(), info, password, now));
    Ok(reply)
}

/// With `SameSite=Lax`, another site's pages cannot embed the team's files.
fn set_cookie(config: &Config, info: &RequestInfo, password: &Secret, now: Duration) -> String {
    let cookie = team::cookie(password, now + team::LIFETIME);
    let mut line = format!("{cookie}; Max-Age={}; Path=/; HttpOnly; SameSite=Lax", team::LIFETIME.as_secs());
    if let Some(domain) = config.routes.tenants_domain(&plain_host(info.target.authority)) {
        line.extend(["; Domain=", domain]);
    }
    if info.head.uri.scheme_str() == Some("https") {
        line.push_str("; Secure");
    }
    line
}

/// Whether a return address is a path on this host. A browser takes `//host` and `/\host` for another site, and first
/// drops any tab or line break.
pub fn stays_on_site(address: &str) -> bool {
    address.strip_prefix('/').is_some_and(|rest| !rest.starts_with(['/', '\\'])) && !address.contains(char::is_control)
}

fn redirect<Body>(address: &str) -> Response<Payload<Body>> {
    bodiless(StatusCode::SEE_OTHER, [(LOCATION, address), (CACHE_CONTROL, "no-store")])
}

/// `next` is percent-encoded and `message` is the Worker's own, so neither can hold markup.
fn page<Body>(status: StatusCode, message: &'static str, next: Option<&str>) -> Response<Payload<Body>> {
    let query = next.map(|next| format!("?next={}", encode_component(next))).unwrap_or_default();
    let html = PAGE.replace("{message}", message).replace("{query}", &query);
    let mut reply = replies::document(status, "text/html; charset=utf-8", html);
    let headers = reply.headers_mut();
    let policy =
        "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; frame-ancestors 'none'";
    headers.set(CONTENT_SECURITY_POLICY, policy);
    headers.set(X_FRAME_OPTIONS, "DENY");
    // An uploaded page that opens this one gets no handle on it.
    headers.set("cross-origin-opener-policy", "same-origin");
    reply
}
