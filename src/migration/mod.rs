//! Filling main from its fallbacks: on read, and by backfill.
//!
//! The Durable Object compares listings and counts (`coordinator`, `passes`, `compare`, `run`). The queue carries the keys
//! (`message`) to whichever isolate copies them (`consumer`).

mod compare;
mod consumer;
mod coordinator;
mod message;
mod on_read;
mod passes;
mod run;
mod status;

pub use consumer::{Delivery, consume};
pub use coordinator::{Command, Options, Response, ask, coordinate};
pub use on_read::CopyOnRead;
pub use passes::{SILENCE, tick};

use crate::backend::{ProxyBackend, Severity};

fn log_setback(backend: &impl ProxyBackend, key: &str, reason: &str) {
    backend.log(Severity::Error, &serde_json::json!({ "copy": key, "error": reason }).to_string());
}
