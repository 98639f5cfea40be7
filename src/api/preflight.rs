//! `OPTIONS`, and with it the question that a browser asks before a request to another origin.

use http::StatusCode;
use http::header::{ACCESS_CONTROL_REQUEST_METHOD, ALLOW, ORIGIN};

use super::destination::public_key;
use super::request_info::RequestInfo;
use super::{cors, present};
use crate::backend::{Payload, ProxyBackend, Reply};
use crate::bucket::Bucket;
use crate::context::Context;
use crate::overlay::{Outcome, Step};
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message::bodiless;

pub const PUBLIC_METHODS: &str = "GET, HEAD, OPTIONS";
const S3_METHODS: &str = "GET, HEAD, PUT, POST, DELETE";

/// A preflight carries no signature, so it is not checked for one.
pub async fn answer<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let config = context.config();
    let headers = &info.head.headers;
    if !(headers.contains_key(ORIGIN) && headers.contains_key(ACCESS_CONTROL_REQUEST_METHOD)) {
        return Ok(bodiless(StatusCode::NO_CONTENT, [(ALLOW, PUBLIC_METHODS)]));
    }
    let Some(origins) = &config.cors_origins else { return ask_main(context, info).await };
    Ok(cors::preflight(
        origins,
        headers,
        if config.writing.bucket_name.is_some() { S3_METHODS } else { PUBLIC_METHODS },
    ))
}

/// A preflight is about a bucket's rules and not about an object, so it does not fall through.
async fn ask_main<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let key = public_key(info.to.key_path)?;
    let chain = context.config().routes.find(&info.to.site, &key).ok_or_else(ApiError::not_found)?;
    let main = chain.main;
    let mut asked = info.head.headers.clone();
    asked.keep_only(|name| name == ORIGIN || name.starts_with("access-control-request-"));

    let started = context.backend.now();
    let verdict = Bucket::main_of(context, &chain).preflight(&key, &asked).await;
    let outcome = verdict.as_ref().err().cloned().map_or(Outcome::Hit, Outcome::Failure);
    info.steps.borrow_mut().push(Step::new(main, outcome, context.backend.now().saturating_sub(started)));

    let mut reply = verdict?.map(|()| Payload::Empty);
    present::name_source(reply.headers_mut(), main, true);
    Ok(reply)
}
