//! Telling the operator about single copies.

use super::coordinator::{Command, ask};
use crate::backend::{ProxyBackend, Severity};
use crate::context::Context;
use crate::overlay::{Copied, CopyError, Landed};
use crate::protocol::key::Key;

pub fn log_copy_error(backend: &impl ProxyBackend, key: &str, reason: &str) {
    backend.log(Severity::Error, &serde_json::json!({ "copy": key, "error": reason }).to_string());
}

/// No listing shows that a copy lacks a header, so the Durable Object is told for its next report.
pub async fn note_lost_headers<B: ProxyBackend>(context: &Context<B>, key: &Key, outcome: &Result<Copied, CopyError>) {
    let Ok(Copied::Done(Landed { etag, lost, .. })) = outcome else { return };
    if lost.is_empty() {
        return;
    }
    context.backend.log(Severity::Info, &serde_json::json!({ "copy": key.as_str(), "altered": lost }).to_string());
    if context.config().writing.has_migration {
        ask(context, &Command::Altered { key: key.as_str().to_owned(), etag: etag.clone(), lost: lost.clone() }).await;
    }
}
