//! `GET /.fallback/explain?key=…`: the route that a key takes, and what each of its buckets says.

use futures_util::future::join_all;
use http::HeaderMap;
use http::header::ETAG;
use serde::Serialize;

use super::input::{Address, site_in_query};
use crate::api::replies::json;
use crate::api::report::StepReport;
use crate::api::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::{Answer, Bucket, ReadOptions, Readable};
use crate::config::RouteMatch;
use crate::context::Context;
use crate::overlay::{self, Outcome, Step};
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

#[derive(Serialize)]
struct Explanation<'a> {
    key: &'a str,
    host: &'a str,
    route: RouteReport<'a>,
    buckets: Vec<BucketReport<'a>>,
    served_by: Option<&'a str>,
    summary: String,
}

#[derive(Serialize)]
struct RouteReport<'a> {
    number: Option<usize>,
    host: Option<&'a str>,
    prefix: &'a str,
    tenant: Option<&'a str>,
}

#[derive(Serialize)]
struct BucketReport<'a> {
    #[serde(flatten)]
    step: StepReport<'a>,
    #[serde(flatten)]
    object: &'a ObjectReport,
}

#[derive(Serialize)]
struct ObjectReport {
    stored_key: String,
    size: Option<u64>,
    etag: Option<String>,
}

pub async fn explain<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let given = info
        .target
        .parameter("key")
        .ok_or_else(|| ApiError::invalid("Bad request: add ?key= and the object's key."))?;
    let Address { site, key } = Address::parse(context.config(), given, site_in_query(context.config(), info)?)?;
    let site = &site;
    let RouteMatch { route, tenant } = context.config().routes.route_for(site, &key);
    let tenant = tenant.as_deref();
    let chain = context.config().routes.find(site, &key);

    // Every bucket is asked, so that a hidden copy shows too.
    let answers =
        join_all(chain.iter().flat_map(|chain| Bucket::all_of(context, chain)).map(|bucket| ask(bucket, &key))).await;
    let steps = || answers.iter().map(|(step, _)| step);
    let failed = steps().find(|step| matches!(step.outcome, Outcome::Failure(_)));
    let served_by = (steps()
        .take_while(|step| context.config().failover || !matches!(step.outcome, Outcome::Failure(_))))
    .find(|step| matches!(step.outcome, Outcome::Hit))
    .map(|step| step.bucket.name.as_str());
    let head = &ReadOptions::head();
    let is_deleted = match &chain {
        Some(chain) if served_by.is_some() && context.config().writing.heeds_markers() => {
            matches!(overlay::find(context, chain, &key, head).await, Ok(None))
        }
        _ => false,
    };
    let served_by = served_by.filter(|_| !is_deleted);
    let summary = match (served_by, failed) {
        _ if is_deleted => "It has been deleted: a marker in main hides it, so a visitor gets 404.".to_owned(),
        (Some(name), _) => format!("Bucket {name} serves it."),
        (None, Some(step)) => format!("Bucket {} fails, so a visitor gets an error.", step.bucket.name),
        _ if route.buckets.is_empty() => "This route serves nothing, so a visitor gets 404.".to_owned(),
        _ if answers.is_empty() => {
            "The chain needs a tenant and this host names none, so a visitor gets 404.".to_owned()
        }
        _ if key.as_str().contains('+') => "No bucket has it. A bare + in a URL is then tried as a space.".to_owned(),
        _ => "No bucket has it, so a visitor gets 404.".to_owned(),
    };
    Ok(json(&Explanation {
        key: key.as_str(),
        host: &site.host,
        route: RouteReport { number: route.number, host: route.host.as_deref(), prefix: &route.prefix, tenant },
        buckets: answers.iter().map(|(step, object)| BucketReport { step: StepReport::of(step), object }).collect(),
        served_by,
        summary,
    }))
}

async fn ask<B: ProxyBackend>(bucket: Bucket<'_, B>, key: &Key) -> (Step, ObjectReport) {
    let Bucket { context, config, .. } = bucket;
    let started = context.backend.now();
    let answer = bucket.read(key, &ReadOptions::head()).await;
    let headers = if let Answer::Hit(object) = &answer { Some(&object.headers) } else { None };
    let object = ObjectReport {
        stored_key: bucket.stored_key(key.as_str()),
        size: headers.and_then(HeaderMap::content_length),
        etag: headers.and_then(|headers| headers.text(ETAG)).map(str::to_owned),
    };
    (Step::new(config, Outcome::of(&answer), context.backend.now().saturating_sub(started)), object)
}
