//! `/.fallback/migration`: starting, stopping and watching a backfill.

use http::{Method, StatusCode};

use crate::api::replies;
use crate::api::visit::Visit;
use crate::backend::{ProxyBackend, Reply};
use crate::context::Context;
use crate::migration::{Command, Options, Response, ask};
use crate::protocol::key::MAX_KEY_BYTES;
use crate::protocol::refusal::Refusal;

const LONGEST_BODY: usize = 16 << 10;

pub async fn serve<B: ProxyBackend>(
    context: &Context<B>,
    visit: &Visit<'_>,
    body: Option<B::Body>,
) -> Result<Reply<B>, Refusal> {
    if !context.config().writing.has_migration {
        let message = "To migrate, bind the Durable Object MIGRATION and the queue COPY_QUEUE.";
        return Err(Refusal::new(StatusCode::NOT_FOUND, "NotFound", message));
    }
    let command = match visit.request.method {
        Method::GET | Method::HEAD => Command::Status,
        Method::POST => Command::Start(options(context, body).await?),
        Method::DELETE => Command::Stop,
        _ => return Ok(replies::wrong_method("GET, HEAD, POST, DELETE")),
    };
    match ask(context, &command).await {
        Some(Response::Status(json)) => Ok(replies::document(StatusCode::OK, "application/json", json + "\n")),
        Some(Response::Conflict(message)) => Err(Refusal::new(StatusCode::CONFLICT, "Conflict", message)),
        _ => {
            Err(Refusal::new(StatusCode::BAD_GATEWAY, "InternalError", "The Durable Object MIGRATION did not answer."))
        }
    }
}

/// A misspelt `dry_run` is refused, or it would start the real thing.
async fn options<B: ProxyBackend>(context: &Context<B>, body: Option<B::Body>) -> Result<Options, Refusal> {
    let invalid = || Refusal::invalid(r#"Send no body, or JSON like {"prefix": "photos/", "dry_run": true}."#);
    let Some(body) = body else { return Ok(Options::default()) };
    let text = context.backend.read_start(body, LONGEST_BODY, context.config().timeout).await.map_err(|_| invalid())?;
    let json = Some(text.trim()).filter(|text| !text.is_empty()).unwrap_or("{}");
    let options = serde_json::from_str(json)
        .ok()
        .filter(|options: &Options| json.starts_with('{') && options.prefix.len() <= MAX_KEY_BYTES);
    let Options { prefix, dry_run } = options.ok_or_else(invalid)?;
    Ok(Options { prefix: prefix.trim_start_matches('/').to_owned(), dry_run })
}
