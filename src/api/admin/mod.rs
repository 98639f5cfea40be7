//! `/.fallback/`: the admin API, and the page over it.

mod check;
mod explain;
mod migration;
mod page;

use http::{Method, StatusCode};
use serde::Serialize;

use super::{Visit, errors};
use crate::backend::{Payload, ProxyBackend, Reply};
use crate::bucket::Context;
use crate::config::Config;
use crate::protocol::headers::{AUTHORIZATION, LOCATION, SERVICE_WORKER, WWW_AUTHENTICATE};
use crate::protocol::refusal::Refusal;
use crate::protocol::response::Response;

/// The rest of the path, if the request is for the admin door and that is open.
pub fn page_of<'a>(config: &Config, visit: &Visit<'a>) -> Option<&'a str> {
    config.access.admin_token.as_ref()?;
    visit.target.path.strip_prefix(".fallback").filter(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// An uploaded script at the root could register for the whole origin, and then read the token off the admin page.
pub fn refuse_service_workers(config: &Config, visit: &Visit) -> Result<(), Refusal> {
    let could_reach_admin = config.access.admin_token.is_some() && !visit.target.path.contains('/');
    if could_reach_admin && visit.request.headers.contains(SERVICE_WORKER) {
        return Err(Refusal::forbidden(
            "AccessDenied",
            "While ADMIN_TOKEN is set, a service worker must be in a folder.",
        ));
    }
    Ok(())
}

pub async fn serve<B: ProxyBackend>(
    context: &Context<'_, B>,
    visit: &Visit<'_>,
    page: &str,
    body: Option<B::Body>,
) -> Result<Reply<B>, Refusal> {
    let is_read = matches!(visit.request.method, Method::GET | Method::HEAD);
    match page {
        "" if is_read => {
            let mut reply = Response::new(StatusCode::TEMPORARY_REDIRECT, Payload::Empty);
            reply.headers.set(LOCATION, "/.fallback/");
            Ok(reply)
        }
        // The page holds no data, and a browser cannot send the token to fetch it.
        "/" if is_read => Ok(page::serve()),
        _ if !has_token(context.config(), visit) => {
            let message = "Send the admin token as: Authorization: Bearer <token>";
            let mut reply = errors::as_text(&Refusal::new(StatusCode::UNAUTHORIZED, "AccessDenied", message));
            reply.headers.set(WWW_AUTHENTICATE, "Bearer");
            Ok(reply)
        }
        "/check" if is_read => Ok(json(&check::check(context).await)),
        "/explain" if is_read => explain::explain(context, visit).await,
        "/migration" => migration::serve(context, visit, body).await,
        "" | "/" | "/check" | "/explain" => Ok(errors::wrong_method("GET, HEAD")),
        _ => Err(Refusal::not_found()),
    }
}

fn has_token(config: &Config, visit: &Visit) -> bool {
    let given = visit.request.headers.get(AUTHORIZATION).and_then(|value| value.split_once(' '));
    (given.zip(config.access.admin_token.as_ref()))
        .is_some_and(|((scheme, given), token)| scheme.eq_ignore_ascii_case("bearer") && token.matches(given.trim()))
}

fn json<Body>(value: &impl Serialize) -> Response<Payload<Body>> {
    errors::document(StatusCode::OK, "application/json", serde_json::to_string(value).unwrap_or_default() + "\n")
}
