//! Telling what happened to a request: to the visitor in `Server-Timing`, to the operator in the log.

use http::{HeaderMap, HeaderName};
use serde_json::json;

use crate::backend::ProxyBackend;
use crate::overlay::{Outcome, Step};
use crate::protocol::headers::Headers;
use crate::protocol::target::Target;

const SERVER_TIMING: HeaderName = HeaderName::from_static("server-timing");

pub fn add_server_timing(headers: &mut HeaderMap, steps: &[Step]) {
    let metric = |step: &Step| {
        format!(
            "{};desc=\"{}\";dur={}",
            step.bucket.name.to_ascii_lowercase(),
            step.outcome.word(),
            step.time.as_millis()
        )
    };
    if !steps.is_empty() {
        headers.set(SERVER_TIMING, &steps.iter().map(metric).collect::<Vec<_>>().join(", "));
    }
}

pub fn log_failures(backend: &impl ProxyBackend, target: Target, steps: &[Step]) {
    for step in steps {
        if let Outcome::Failure(fault) = &step.outcome {
            let line = json!({
                "path": format!("/{}", target.path),
                "bucket": step.bucket.name,
                "fault": fault.kind.to_string(),
                "bucket_status": fault.status.map(|status| status.as_u16()),
                "code": fault.code,
            });
            backend.log_error(&line.to_string());
        }
    }
}
