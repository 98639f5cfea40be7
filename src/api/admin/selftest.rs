//! `/.fallback/selftest`: what the `selftest` command cannot do from outside. It says what the settings need, and it
//! writes and removes small files in a scratch folder of main, as a tool that goes straight to the bucket would.

use std::time::Duration;

use http::{HeaderMap, Method};
use serde::Serialize;
use serde_json::json;

use crate::api::access::team;
use crate::api::replies;
use crate::api::request_info::RequestInfo;
use crate::backend::{Payload, ProxyBackend, Reply, Upload};
use crate::bucket::{Part, Precondition, ReadOptions, WriteError, Writer};
use crate::config::{Audience, Chain, Site};
use crate::context::Context;
use crate::copy::CopyError;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::{Key, SCRATCH_ROOT};

const LARGEST_FILE: u64 = 64 << 10;
const SIGNED_IN_FOR: Duration = Duration::from_mins(15);

#[derive(Serialize)]
struct Plan<'a> {
    version: &'static str,
    folder: String,
    /// Why the folder cannot be used, if it cannot.
    obstacle: Option<String>,
    main: Option<&'a str>,
    miss_ttl: u32,
    client_key: Option<IssuedKey<'a>>,
    /// A short-lived sign-in, for the files that are the team's.
    team_cookie: Option<String>,
    bucket_name: Option<&'a str>,
    /// The features that are on.
    features: Vec<&'static str>,
}

#[derive(Serialize)]
struct IssuedKey<'a> {
    id: &'a str,
    secret: &'a str,
}

pub async fn serve<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    body: Option<B::Body>,
) -> Result<Reply<B>, ApiError> {
    if info.head.method == Method::POST {
        return Ok(replies::json(&plan(context, &info.to.site).await));
    } else if !matches!(info.head.method, Method::PUT | Method::DELETE) {
        return Ok(replies::wrong_method("POST, PUT, DELETE"));
    }
    let key = Key::new(info.target.parameter("key").unwrap_or_default().to_owned())?;
    if !key.is_scratch() {
        return Err(ApiError::forbidden("AccessDenied", "That key is not in a scratch folder."));
    }
    let chain = &context.config().routes.find(&info.to.site, &key).ok_or_else(ApiError::no_bucket_to_write)?;
    let outcome = if info.head.method == Method::PUT {
        let length = info.head.headers.content_length().filter(|length| (1..=LARGEST_FILE).contains(length));
        let (body, length) = body.zip(length).ok_or_else(|| ApiError::invalid("Send a file of 1 byte to 64 KiB."))?;
        put(context, info, chain, &key, Upload { payload: Payload::Stream(body), length }).await
    } else {
        remove(context, chain, &key).await
    };
    Ok(replies::json(&match outcome {
        Ok(()) => json!({ "outcome": "done" }),
        Err(WriteError::Conflict) => json!({ "outcome": "exists" }),
        Err(error) => json!({ "outcome": "failed", "reason": CopyError::from(error).reason }),
    }))
}

async fn plan<'a, B: ProxyBackend>(context: &'a Context<B>, site: &Site) -> Plan<'a> {
    let config = context.config();
    let folder = format!("{SCRATCH_ROOT}{:016x}/", context.backend.random());
    let key = &Key::unchecked(format!("{folder}absent"));
    let chain = config.routes.find(site, key);
    let main = chain.as_ref().map(|chain| chain.main);
    let obstacle = check_folder(context, chain.as_ref(), key).await.err();
    let audience = config.audience(site, key);
    let features = [
        ("signed access", audience == Audience::Signed),
        ("team access", audience == Audience::Team),
        ("uploads", config.writing.takes_uploads(&config.access)),
        ("copies", chain.is_some_and(|chain| config.writing.copies(&chain))),
        ("copy on read", config.writing.copy_on_read),
        ("copy race", config.writing.allow_copy_race),
        ("mirror", config.routes.mirror.is_some()),
    ];
    Plan {
        version: env!("CARGO_PKG_VERSION"),
        folder,
        obstacle,
        main: main.map(|main| main.name.as_str()),
        miss_ttl: main.map_or(0, |main| main.miss_ttl),
        client_key: (config.access.selftest_key.as_ref())
            .map(|selftest| IssuedKey { id: &selftest.key.credentials.id, secret: &selftest.secret }),
        team_cookie: (config.access.team_password.as_ref())
            .map(|password| team::cookie(password, context.backend.now() + SIGNED_IN_FOR)),
        bucket_name: config.writing.bucket_name.as_deref(),
        features: features.into_iter().filter_map(|(name, is_on)| is_on.then_some(name)).collect(),
    }
}

/// The query holds the object's headers, because Cloudflare may act on those of the request itself.
async fn put<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    chain: &Chain<'_>,
    key: &Key,
    upload: Upload<B::Body>,
) -> Result<(), WriteError> {
    let writer = Writer::open(context, chain).await?;
    let mut headers = HeaderMap::new();
    for name in ["content-type", "content-encoding", "cache-control"] {
        info.target.parameter(name).into_iter().for_each(|value| headers.set(name, value));
    }
    match info.target.parameter("mode") {
        Some("parts") => put_in_parts(&writer, key, headers, upload).await,
        Some("create") => writer.put(key, headers, upload, &Precondition::Absent).await.map(drop),
        _ => writer.put(key, headers, upload, &Precondition::None).await.map(drop),
    }
}

async fn put_in_parts<B: ProxyBackend>(
    writer: &Writer<'_, B>,
    key: &Key,
    headers: HeaderMap,
    upload: Upload<B::Body>,
) -> Result<(), WriteError> {
    let id = &writer.begin(key, headers).await?;
    let completed = async {
        let etag = writer.put_part(key, id, 1, HeaderMap::new(), upload).await?;
        writer.complete(key, id, &[Part::new(1, etag)], &Precondition::None).await
    };
    let outcome = completed.await.map(drop);
    if outcome.is_err() {
        // The first error is the one to report.
        let _ = writer.abort(key, id).await;
    }
    outcome
}

/// Deletes a test file from main. No delete marker is needed, since no fallback has the key.
async fn remove<B: ProxyBackend>(context: &Context<B>, chain: &Chain<'_>, key: &Key) -> Result<(), WriteError> {
    let writer = Writer::open(context, chain).await?;
    // A bucket may refuse to delete a key that it could never hold, so only the read decides.
    let deleted = writer.delete_own(key).await;
    match writer.bucket.find(key, &ReadOptions::default()).await? {
        Some(_) => deleted.and(Err(WriteError::Conflict)),
        None => Ok(()),
    }
}

/// Fails unless a test file could be removed again, because none may be written that would stay.
async fn check_folder<B: ProxyBackend>(
    context: &Context<B>,
    chain: Option<&Chain<'_>>,
    key: &Key,
) -> Result<(), String> {
    let not_removed = |reason: &str| format!("The Worker could not remove a test file, so it writes none. {reason}");
    let chain = chain.ok_or_else(|| not_removed("This host has no bucket."))?;
    let writable = context.config().routes.check_writing(chain.route);
    writable.map_err(|obstacle| format!("The Worker cannot write a test file: {obstacle}."))?;
    let removal = async { Writer::open(context, chain).await?.delete_own(key).await };
    removal.await.map_err(|error| not_removed(&CopyError::from(error).reason))
}
