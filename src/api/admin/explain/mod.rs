//! `GET /.fallback/explain`: what a visitor gets for a URL or a key and why, and what each bucket holds under that key.

mod hints;
mod trace;

use futures_util::future::join_all;
pub use hints::suggest;
use http::header::ETAG;
use http::request::Parts;
use http::{HeaderMap, Method, Uri};
use serde::Serialize;
pub use trace::Trace;

use super::input::{Address, path_in_bucket, site_in_query, visitors_url};
use crate::api::replies::json;
use crate::api::report::StepReport;
use crate::api::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::{Answer, Bucket, ReadOptions, Readable};
use crate::config::{Audience, RouteMatch};
use crate::context::{Context, costs};
use crate::overlay::{Outcome, Step};
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;
use crate::protocol::message::request;

#[derive(Serialize)]
struct Explanation<'a> {
    status: u16,
    reason: String,
    /// The same as `reason`, under the name that earlier releases used.
    summary: String,
    hint: Option<String>,
    served_by: Option<&'a str>,
    /// The values of the visitor's `X-Cache` and `Cache-Status`.
    cache: Option<&'static str>,
    cache_status: Option<String>,
    key: Option<&'a str>,
    host: &'a str,
    s3_bucket: Option<&'a str>,
    access: Option<Audience>,
    route: Option<RouteReport<'a>>,
    /// The keys that the read has tried, and each bucket's part in that.
    tried: Vec<&'a str>,
    trace: Vec<StepReport>,
    /// What every bucket of the chain says when it is asked afresh, so that a hidden copy shows too.
    buckets: Vec<BucketReport>,
}

#[derive(Serialize)]
struct RouteReport<'a> {
    number: Option<usize>,
    host: Option<&'a str>,
    prefix: &'a str,
    tenant: Option<String>,
}

#[derive(Serialize)]
struct BucketReport {
    #[serde(flatten)]
    step: StepReport,
    stored_key: String,
    size: Option<u64>,
    etag: Option<String>,
}

pub async fn explain<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let config = context.config();
    let trace = &run(context, info).await?;
    let Trace { site, key, .. } = trace;
    let buckets = match key {
        Some(key) => ask_all(context, trace, key).await,
        None => Vec::new(),
    };
    let hint = match key.as_ref().filter(|_| trace.is_absent()) {
        Some(key) => suggest(context, site, key).await,
        None => None,
    };
    let route = key.as_ref().map(|key| config.routes.route_for(site, key)).map(|RouteMatch { route, tenant }| {
        RouteReport { number: route.number, host: route.host.as_deref(), prefix: &route.prefix, tenant }
    });
    Ok(json(&Explanation {
        status: trace.status.as_u16(),
        reason: trace.reason(),
        summary: trace.reason(),
        hint,
        served_by: trace.serving().map(|step| step.bucket.name.as_str()),
        cache: trace.steps.last().map(|step| step.cache.as_str()),
        cache_status: trace.steps.last().map(|step| step.cache.to_header()),
        key: key.as_ref().map(Key::as_str),
        host: &site.host,
        s3_bucket: site.s3_bucket.as_deref(),
        access: key.as_ref().map(|key| config.audience(site, key)),
        route,
        tried: trace.tried.iter().map(Key::as_str).collect(),
        trace: trace.steps.iter().map(StepReport::of).collect(),
        buckets,
    }))
}

async fn run<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Trace, ApiError> {
    let config = context.config();
    let site = site_in_query(config, info)?;
    let parameter = |name| info.target.parameter(name).filter(|given| !given.is_empty());
    // A path names its own S3 bucket, so beside `bucket` the text can only be a key.
    let is_path = |text: &str| text.starts_with('/') && parameter("bucket").is_none();
    let is_url = |text: &str| text.starts_with("http://") || text.starts_with("https://") || is_path(text);
    let (given, uri) = match (parameter("url"), parameter("key")) {
        (Some(url), None) => (url, Some(visitors_url(info, url)?)),
        (None, Some(key)) if is_url(key.trim()) => (key, Some(visitors_url(info, key)?)),
        (None, Some(key)) => (key, None),
        _ => return Err(ApiError::invalid("Bad request: add either ?url= and a file's URL, or ?key= and its key.")),
    };
    // The URL of a file at its bucket's own address only stands for the key.
    if let Some(uri) = uri.filter(|uri| path_in_bucket(config, uri).is_none()) {
        return Trace::of_request(context, &visitors_request(info, uri)?).await;
    }
    let Address { site, key, .. } = &Address::parse(config, given, site)?;
    Ok(Trace::of_key(context, site, key).await)
}

fn visitors_request(info: &RequestInfo, uri: Uri) -> Result<Parts, ApiError> {
    let method = match info.target.parameter("method") {
        None | Some("GET") => Method::GET,
        Some("HEAD") => Method::HEAD,
        Some(_) => return Err(ApiError::invalid("Bad request: the method must be GET or HEAD.")),
    };
    let mut headers = HeaderMap::new();
    for (_, line) in info.target.parameters().filter(|(name, _)| *name == "header") {
        let invalid = || ApiError::invalid("Bad request: write a header as in \"Range: bytes=0-99\".");
        let (name, value) = line.split_once(':').ok_or_else(invalid)?;
        headers.set(name, value.trim());
    }
    Ok(request(method, uri, headers, ()).into_parts().0)
}

async fn ask_all<B: ProxyBackend>(context: &Context<B>, trace: &Trace, key: &Key) -> Vec<BucketReport> {
    let chain = context.config().routes.find(&trace.site, key);
    let affordable = context.subrequests_left() / costs::LOOKUP_PER_BUCKET;
    let buckets = chain.iter().flat_map(|chain| Bucket::all_of(context, chain)).take(affordable);
    join_all(buckets.map(|bucket| ask(bucket, key, &trace.steps))).await
}

async fn ask<B: ProxyBackend>(bucket: Bucket<'_, B>, key: &Key, steps: &[Step]) -> BucketReport {
    let Bucket { context, config, .. } = bucket;
    let stored_key = bucket.stored_key(key.as_str());
    // A bucket that has just failed is not asked again, because it may take as long to fail once more.
    let has_failed = |step: &&Step| step.bucket.name == config.name && matches!(step.outcome, Outcome::Failure(_));
    if let Some(step) = steps.iter().find(has_failed) {
        return BucketReport { step: StepReport::of(step), stored_key, size: None, etag: None };
    }
    let started = context.backend.now();
    // A GET, because a HEAD succeeds for an archived object.
    let answer = bucket.read(key, &ReadOptions::default()).await;
    let headers = if let Answer::Hit(object) = &answer { Some(&object.headers) } else { None };
    BucketReport {
        step: StepReport::of(&Step::new(config, Outcome::of(&answer), context.backend.now().saturating_sub(started))),
        stored_key,
        size: headers.and_then(HeaderMap::content_length),
        etag: headers.and_then(|headers| headers.text(ETAG)).map(str::to_owned),
    }
}
