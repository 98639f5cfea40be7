//! `/.fallback/files` and `/.fallback/file`: a host's folders and objects, for the admin page.

use std::collections::BTreeMap;

use http::StatusCode;
use http::header::{CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use serde::Serialize;
use serde_json::json;

use super::input::{cursor, prefix, seal, site_in_query};
use crate::api::destination::public_key;
use crate::api::replies;
use crate::api::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::{Bucket, ReadOptions};
use crate::context::{Context, costs};
use crate::fork::{Difference, Fork, difference};
use crate::overlay::{Listed, Listing, in_fallbacks};
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::{HeaderMapExt, is_stored};
use crate::protocol::key::{encode_component, encode_path};
use crate::protocol::message::response;

const PAGE: usize = 100;

#[derive(Serialize)]
struct File {
    key: String,
    size: u64,
    bucket: String,
    change: Option<Difference>,
}

pub async fn list<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let site = &site_in_query(context.config(), info)?;
    let prefix = prefix(info.target.parameter("prefix").unwrap_or_default())?;
    let after = cursor::<String>(info)?;
    let fork = Fork::of(context.config(), site, prefix).ok();
    let mut listing = Listing::new(context, site, (prefix, Some("/")), after.as_deref(), PAGE);
    let mut folders = Vec::new();
    let mut files = Vec::new();
    let is_last = loop {
        match listing.next().await? {
            Listed::End => break true,
            Listed::Paused => break false,
            Listed::Folder(folder) => folders.push(folder),
            Listed::Object(entry, bucket) => {
                let mut change = None;
                if let Some((key, chain)) = fork.as_ref().and_then(|fork| fork.locate(&entry.name))
                    && chain.main.name == bucket.name
                    && let Some(object) =
                        Bucket::of(context, chain, &bucket).find(&key, &ReadOptions::head_as_stored()).await?
                {
                    change = difference(context, chain, &key, object.into_head()).await?;
                }
                files.push(File { key: entry.name, size: entry.size, bucket: bucket.name.clone(), change });
            }
        }
        if folders.len() + files.len() == PAGE || context.subrequests_left() < costs::ADMIN_FILE {
            break false;
        }
    };
    let position = listing.position().filter(|_| !is_last);
    if let Some(position) = position {
        listing.check_resumption(position).await?;
    }
    let cursor = seal(position);
    Ok(replies::json(&json!({ "folders": folders, "files": files, "cursor": cursor })))
}

/// An object's bytes, from main or with `side=fallback` from below it. They are somebody's upload, so they leave as a
/// download of no type, and the page decides whether to show them as an image or as text.
pub async fn bytes<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let key = &public_key(&encode_path(info.target.parameter("key").unwrap_or_default()))?;
    let site = &site_in_query(context.config(), info)?;
    let chain = &context.config().routes.find(site, key).ok_or_else(ApiError::not_found)?;
    let options = &ReadOptions::default();
    let found = match info.target.parameter("side") {
        Some("fallback") => in_fallbacks(context, chain, key, options).await?,
        _ => Bucket::top_of(context, chain).find(key, options).await?,
    };
    let mut object = found.ok_or_else(ApiError::not_found)?;
    let kind = object.headers.text(CONTENT_TYPE).unwrap_or_default().to_owned();
    let stored: BTreeMap<_, _> = object.headers.texts().filter(|(name, _)| is_stored(name)).collect();
    let stored = encode_component(&serde_json::to_string(&stored).unwrap_or_default());
    object.headers.keep_only(|name| matches!(name, "content-length" | "content-encoding"));
    object.headers.set("x-stored-content-type", &kind);
    object.headers.set("x-stored-headers", &stored);
    for (name, value) in [
        (CONTENT_TYPE, "application/octet-stream"),
        (CONTENT_DISPOSITION, "attachment"),
        (CONTENT_SECURITY_POLICY, "sandbox; default-src 'none'"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (CACHE_CONTROL, "no-store"),
    ] {
        object.headers.set(name, value);
    }
    Ok(response(StatusCode::OK, object.headers, object.body.into()))
}
