//! `/.fallback/migration`: starting, stopping and watching a backfill.

use http::{Method, StatusCode};
use serde::Deserialize;

use super::input::read_json;
use crate::api::replies;
use crate::api::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::compare::FindingKind;
use crate::context::Context;
use crate::migration::{Acceptance, Command, Options, Response, ask_for_operator};
use crate::protocol::api_error::ApiError;
use crate::protocol::key::MAX_KEY_BYTES;

/// The body of a request to start a migration. Unknown fields are refused, because a misspelt `dry_run` would start a
/// real migration.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Start {
    prefix: String,
    dry_run: bool,
    way_back: bool,
    accept: Vec<FindingKind>,
    report_id: Option<String>,
}

pub async fn serve<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    body: Option<B::Body>,
) -> Result<Reply<B>, ApiError> {
    let command = match info.head.method {
        Method::GET | Method::HEAD => Command::Status,
        Method::POST => start(context, body).await?,
        Method::DELETE => Command::Stop,
        _ => return Ok(replies::wrong_method("GET, HEAD, POST, DELETE")),
    };
    relay(context, &command).await
}

pub async fn report<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let parameter = |name| info.target.parameter(name).filter(|value| !value.is_empty());
    let kind = parameter("kind").map(|kind| serde_json::from_value(kind.into())).transpose();
    let kind =
        kind.map_err(|_| ApiError::invalid("kind must be one of those that the status counts, such as conflict."))?;
    relay(context, &Command::Findings { cursor: parameter("cursor").map(str::to_owned), kind }).await
}

async fn relay<B: ProxyBackend>(context: &Context<B>, command: &Command) -> Result<Reply<B>, ApiError> {
    if !context.config().writing.has_migration {
        let message = "To migrate, bind the Durable Object MIGRATION and the queue COPY_QUEUE.";
        return Err(ApiError::new(StatusCode::NOT_FOUND, "NotFound", message));
    }
    let silent =
        || ApiError::new(StatusCode::BAD_GATEWAY, "InternalError", "The Durable Object MIGRATION did not answer.");
    match ask_for_operator(context, command).await {
        Some(Response::Status(status)) => Ok(replies::json(&status)),
        Some(Response::Findings(page)) => Ok(replies::json(&page)),
        Some(Response::Conflict(message)) => Err(ApiError::new(StatusCode::CONFLICT, "Conflict", message)),
        _ => Err(silent()),
    }
}

async fn start<B: ProxyBackend>(context: &Context<B>, body: Option<B::Body>) -> Result<Command, ApiError> {
    let example = r#"{"prefix": "photos/", "dry_run": true, "accept": ["conflict", "unreachable"]}"#;
    let Start { prefix, dry_run, way_back, accept, report_id } = read_json(context, body, example).await?;
    if prefix.len() > MAX_KEY_BYTES || !accept.iter().all(|kind| kind.can_be_accepted()) {
        return Err(ApiError::invalid(
            "A prefix has at most 1,024 bytes, and only conflict and unreachable can be accepted.",
        ));
    }
    Ok(Command::Start(
        Options { prefix: prefix.trim_start_matches('/').to_owned(), dry_run, way_back },
        Acceptance { kinds: accept, report_id },
    ))
}
