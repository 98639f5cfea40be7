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
pub use coordinator::{Command, Response, ask, coordinate};
pub use on_read::copy_on_read;
pub use passes::tick;
pub use run::{Options, SILENCE};

use crate::backend::{ProxyBackend, Severity};

fn log_copy_error(backend: &impl ProxyBackend, key: &str, reason: &str) {
    backend.log(Severity::Error, &serde_json::json!({ "copy": key, "error": reason }).to_string());
}
