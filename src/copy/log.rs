//! Telling the operator that a key was not copied.

use crate::backend::{ProxyBackend, Severity};

pub fn log_copy_error(backend: &impl ProxyBackend, key: &str, reason: &str) {
    backend.log(Severity::Error, &serde_json::json!({ "copy": key, "error": reason }).to_string());
}
