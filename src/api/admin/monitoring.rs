//! `/.fallback/health` and `/.fallback/usage`, which `MONITOR_TOKEN` opens too. Neither writes anything.

use std::time::Duration;

use futures_util::future::{join, join_all};
use http::StatusCode;
use serde::Serialize;

use super::check::SOME_TENANT;
use super::check::mirror::keeps_up;
use super::check::subjects::subjects;
use crate::api::replies;
use crate::api::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::{Answer, Bucket};
use crate::context::{Context, costs};
use crate::mirror::{self, Backlog};
use crate::protocol::api_error::ApiError;
use crate::protocol::fault::FaultKind;
use crate::protocol::time::{iso_date, millis};
use crate::usage;

/// Uptime monitors wait little longer than this, and should be told which bucket is silent.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const DEFAULT_DAYS: u64 = 7;

#[derive(Serialize)]
struct Health {
    ok: bool,
    taken_at: String,
    problems: Vec<String>,
    buckets: Vec<BucketHealth>,
    /// How many buckets this request had no subrequests for. Another request tries others.
    not_tried: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    mirror: Option<Backlog>,
}

#[derive(Serialize)]
struct BucketHealth {
    name: String,
    ok: bool,
    ms: u64,
    #[serde(skip)]
    problem: Option<String>,
}

/// Asks each bucket for one key that cannot exist, and the mirror's journal how far behind it is.
pub async fn health<B: ProxyBackend>(context: &Context<B>) -> Result<Reply<B>, ApiError> {
    let config = context.config();
    let subjects = subjects(config, SOME_TENANT);
    let mut buckets: Vec<_> =
        subjects.iter().map(|subject| Bucket::of(context, &subject.chain, subject.config)).collect();
    let mirror = config.routes.mirror.as_ref().zip(subjects.first());
    buckets.extend(mirror.map(|(mirror, subject)| Bucket::of(context, &subject.chain, mirror)));
    let not_tried = buckets.len().saturating_sub(context.subrequests_left() / costs::CHECK_PROBE);
    for _ in 0..not_tried {
        buckets.swap_remove(usize::try_from(context.backend.random() % buckets.len() as u64).unwrap_or(0));
    }

    let backlog = async {
        config.routes.mirror.as_ref()?;
        context.within(LONGEST_WAIT, mirror::peek(context)).await?
    };
    let (buckets, backlog) = join(join_all(buckets.iter().map(probe)), backlog).await;
    let mut problems: Vec<_> = buckets.iter().filter_map(|bucket| bucket.problem.clone()).collect();
    match &backlog {
        Some(backlog) => problems.extend(keeps_up(backlog.clone()).err().map(|finding| finding.text)),
        None if config.routes.mirror.is_some() => problems.push("The Durable Object MIGRATION did not answer.".into()),
        None => {}
    }
    let ok = problems.is_empty();
    let taken_at = iso_date(context.backend.now());
    let mut reply = replies::json(&Health { ok, taken_at, problems, buckets, not_tried, mirror: backlog });
    if !ok {
        *reply.status_mut() = StatusCode::SERVICE_UNAVAILABLE;
    }
    Ok(reply)
}

async fn probe<B: ProxyBackend>(bucket: &Bucket<'_, B>) -> BucketHealth {
    let context = bucket.context;
    let started = context.backend.now();
    let answer = context.within(LONGEST_WAIT, bucket.probe_missing_key()).await;
    let name = &bucket.config.name;
    let problem = match answer.unwrap_or_else(|| Err(FaultKind::TimedOut.into())) {
        // A monitor is told what a visitor would be, and not the bucket's own reply.
        Err(fault) => Some(format!("Bucket {name} {}.", fault.kind)),
        Ok(Answer::Hit(page)) if !page.may_be_catch_all => {
            Some(format!("Bucket {name} serves something for a key that cannot exist."))
        }
        Ok(_) => None,
    };
    BucketHealth {
        name: name.clone(),
        ok: problem.is_none(),
        ms: millis(context.backend.now().saturating_sub(started)),
        problem,
    }
}

pub async fn usage<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    if !context.config().has_usage {
        let message = "To count usage, bind the Durable Object USAGE, whose class is Usage.";
        return Err(ApiError::new(StatusCode::NOT_FOUND, "NotFound", message));
    }
    let days = info.target.parameter("days").map_or(Some(DEFAULT_DAYS), |days| days.parse().ok());
    let days = days.filter(|days| (1..=usage::DAYS_KEPT).contains(days)).ok_or_else(|| {
        ApiError::invalid(format!("Bad request: days must be a whole number from 1 to {}.", usage::DAYS_KEPT))
    })?;
    let silent = || ApiError::new(StatusCode::BAD_GATEWAY, "InternalError", "The Durable Object USAGE did not answer.");
    Ok(replies::json(&usage::report(context, days).await.ok_or_else(silent)?))
}
