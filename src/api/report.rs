//! Telling what happened to a request: to the visitor in headers, to the operator in the log, analytics and usage.
//!
//! Neither the query nor a link's token is ever reported, because they let their holder in.

use std::time::Duration;

use http::{HeaderMap, Response, StatusCode};
use serde::Serialize;

use super::access::token;
use super::present::{SERVED_BUCKET, SERVED_FROM};
use super::request_info::{Read, RequestInfo};
use crate::backend::{ProxyBackend, Severity};
use crate::bucket::BucketError;
use crate::context::Context;
use crate::context::tally::Ending;
use crate::overlay::{Outcome, Step};
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;
use crate::protocol::time::millis;
use crate::usage;

const X_CACHE: &str = "x-cache";
const CACHE_STATUS: &str = "cache-status";
const SERVER_TIMING: &str = "server-timing";

/// Analytics Engine refuses a longer index.
const MAX_INDEX_BYTES: usize = 96;
const MAX_REPORTED_PATH: usize = 3072;

#[derive(Serialize)]
struct LogLine<'a> {
    method: &'a str,
    host: &'a str,
    path: &'a str,
    status: u16,
    ms: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    served_from: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'a str>,
    buckets: Vec<StepReport>,
}

#[derive(Serialize)]
pub struct StepReport {
    name: String,
    outcome: &'static str,
    cache: &'static str,
    ms: u64,
    #[serde(flatten)]
    fault: Option<FaultReport>,
}

#[derive(Serialize)]
struct FaultReport {
    fault: String,
    status: Option<u16>,
    code: Option<String>,
}

impl StepReport {
    pub fn of(step: &Step) -> Self {
        let fault = match &step.outcome {
            Outcome::Failure(BucketError { fault, .. }) => Some(FaultReport {
                fault: fault.kind.to_string(),
                status: fault.status.map(|status| status.as_u16()),
                code: fault.code.clone(),
            }),
            _ => None,
        };
        Self {
            name: step.bucket.name.clone(),
            outcome: step.outcome.as_str(),
            cache: step.cache.as_str(),
            ms: millis(step.time),
            fault,
        }
    }
}

pub fn describe_steps(headers: &mut HeaderMap, steps: &[Step]) {
    let Some(last) = steps.last() else { return };
    let metric =
        |step: &Step| format!("{};desc=\"{}\";dur={}", step.bucket.name, step.outcome.as_str(), millis(step.time));
    headers.set(X_CACHE, last.cache.as_str());
    headers.set(CACHE_STATUS, &last.cache.to_header());
    headers.set(SERVER_TIMING, &steps.iter().map(metric).collect::<Vec<_>>().join(", ").to_ascii_lowercase());
}

/// A request that has been answered.
pub struct Record<'a, Body> {
    pub info: &'a RequestInfo<'a>,
    pub reply: &'a Response<Body>,
    pub error: Option<&'a ApiError>,
    pub started: Duration,
}

impl<Body> Record<'_, Body> {
    pub fn report<B: ProxyBackend>(&self, context: &Context<B>) {
        let config = context.config();
        if config.has_usage {
            self.count(context);
        }
        let steps = self.info.steps.borrow();
        // A 501 is not logged as a failure, because it only means that the client asked for an unsupported feature.
        let has_failed = matches!(self.reply.status().as_u16(), 500 | 502..)
            || steps.iter().any(|step| matches!(step.outcome, Outcome::Failure(_)));
        if !(has_failed || config.log_requests || config.has_analytics) {
            return;
        }
        let headers = self.reply.headers();
        let line = LogLine {
            method: self.info.head.method.as_str(),
            host: &self.info.to.site.host,
            path: &format!("/{}", clipped(&token::redacted(self.info.target.path), MAX_REPORTED_PATH)),
            status: self.reply.status().as_u16(),
            ms: millis(context.backend.now().saturating_sub(self.started)),
            served_from: headers.text(SERVED_FROM),
            error: self.error.map(|error| error.message.as_str()),
            buckets: steps.iter().map(StepReport::of).collect(),
        };
        if has_failed || config.log_requests {
            let severity = if has_failed { Severity::Error } else { Severity::Info };
            context.backend.log(severity, &serde_json::to_string(&line).unwrap_or_default());
        }
        if config.has_analytics {
            let header = |name| headers.text(name).unwrap_or_default();
            context.backend.write_data_point(
                clipped(line.host, MAX_INDEX_BYTES),
                &[line.method, line.path, header(SERVED_FROM), header(SERVED_BUCKET), header(X_CACHE)],
                &[line.status.into(), line.ms, headers.content_length().unwrap_or(0)],
            );
        }
    }

    fn count<B: ProxyBackend>(&self, context: &Context<B>) {
        let Some(Read { key, ending }) = self.info.deciding_read().filter(|read| !read.key.is_scratch()) else {
            return;
        };
        let ending = match self.reply.status() {
            status if status.is_server_error() => Ending::Failed,
            // The key was not found, but the visitor was sent on to a folder or was refused.
            status if ending == Ending::Missing && status != StatusCode::NOT_FOUND => return,
            _ => ending,
        };
        context.count(|tally, now| tally.count_request(ending, &self.info.to.site, &without_secrets(&key), now));
        usage::send_later(context);
    }
}

/// A link that has been mangled or encoded twice has its token or its signature in the key.
fn without_secrets(key: &Key) -> String {
    let before_signature = key.as_str().split("X-Amz-").next().unwrap_or_default();
    token::redacted(before_signature)
}

fn clipped(text: &str, bytes: usize) -> &str {
    text.get(..text.floor_char_boundary(bytes)).unwrap_or_default()
}
