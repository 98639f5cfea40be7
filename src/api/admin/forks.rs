//! `/.fallback/changes`, `/.fallback/reset` and `/.fallback/forks`.

use std::collections::BTreeSet;

use http::StatusCode;
use serde::Deserialize;
use serde_json::{Map, json};

use super::input::{cursor, open_cursor, prefix, read_json, seal, site_in_query, site_of};
use crate::api::replies;
use crate::api::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::config::Config;
use crate::context::Context;
use crate::fork::{self, Approval, Fork, ForkScan, Position, Request, Target};
use crate::migration::note_reset;
use crate::protocol::api_error::ApiError;
use crate::protocol::key::Key;

/// The body of a reset request. Unknown fields are refused, because a misspelt `host` would reset another fork.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Reset {
    host: Option<String>,
    bucket: Option<String>,
    key: Option<String>,
    prefix: Option<String>,
    /// The `version` of each change that the operator has agreed to undo.
    listed: Option<BTreeSet<String>>,
    cursor: Option<String>,
}

pub async fn changes<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let site = &site_in_query(context.config(), info)?;
    let prefix = prefix(info.target.parameter("prefix").unwrap_or_default())?;
    let (changes, after) =
        fork::changes(context, &Fork::of(context.config(), site, prefix)?, prefix, cursor(info)?).await?;
    Ok(replies::json(&json!({ "changes": changes, "cursor": seal(after) })))
}

pub async fn list<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let (forks, census) = cursor::<ForkScan>(info)?.unwrap_or_default().advance(context).await?;
    Ok(replies::json(
        &json!({ "forks": forks, "cursor": seal(census), "can_reset": check_resets(context.config()).is_ok() }),
    ))
}

pub async fn reset<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    body: Option<B::Body>,
) -> Result<Reply<B>, ApiError> {
    let config = context.config();
    let forbidden = |message: &str| ApiError::forbidden("AccessDenied", message);
    check_resets(config).map_err(forbidden)?;
    let asked: Reset = read_json(context, body, r#"{"host": "pr-1.media.example.com", "prefix": "photos/"}"#).await?;
    let target = target_of(&asked)?;
    let site = &site_of(config, info, asked.host.as_deref(), asked.bucket.as_deref())?;
    let host = &site.host;
    // A host that is mistyped would otherwise fall to the default route, and reset that.
    let is_doubtful = config.routes.is_beside_tenants(host) || *host != info.to.site.host;
    if is_doubtful && !config.routes.names_host(host) {
        return Err(forbidden(
            "No route names that host. To reset the default route's fork, send the request to a host of its own, \
             outside the tenants' domain.",
        ));
    }
    let fork =
        Fork::of(config, site, target.prefix()).map_err(|error| ApiError { status: StatusCode::FORBIDDEN, ..error })?;
    let fork = match &target {
        Target::Key(key) => {
            fork.narrowed_to(key.as_str()).ok_or_else(|| forbidden("That key's route is no part of this fork."))?
        }
        Target::Prefix(_) => fork,
    };
    let position = open_cursor(asked.cursor.as_deref())?;
    let request = Request {
        target,
        approval: asked.listed.map_or(Approval::Uploads, Approval::Listed),
        position,
        follows_positions: asked.cursor.is_some(),
    };
    note_reset(context).await;
    let progress = fork::reset(context, &fork, &request).await?;

    let mut answer =
        Map::from_iter([("removed".into(), progress.removed.into()), ("done".into(), progress.is_done.into())]);
    if progress.kept > 0 {
        answer.extend([("kept".into(), progress.kept.into()), ("kept_keys".into(), progress.kept_keys.into())]);
    }
    if let Some(Position::Keys(after)) = &progress.position {
        answer.insert("after".into(), after.as_str().into());
    }
    answer.extend(seal(progress.position).map(|cursor| ("cursor".into(), cursor.into())));
    let others: Vec<_> = fork_buckets(config, host).into_iter().filter(|name| name != config.s3_name(site)).collect();
    if !others.is_empty() {
        answer.insert("other_buckets".into(), others.into());
    }
    Ok(replies::json(&answer))
}

/// The host's S3 buckets, and those of them that are part of its fork. The other calls take one bucket at a time.
pub fn buckets<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let config = context.config();
    let host = &site_in_query(config, info)?.host;
    let all: Vec<_> = config.routes.sites_on(host).map(|site| config.s3_name(&site).to_owned()).collect();
    Ok(replies::json(&json!({ "buckets": all, "forked": fork_buckets(config, host) })))
}

fn fork_buckets(config: &Config, host: &str) -> Vec<String> {
    let forked = config.routes.sites_on(host).filter(|site| Fork::of(config, site, "").is_ok());
    forked.map(|site| config.s3_name(&site).to_owned()).collect()
}

pub fn check_resets(config: &Config) -> Result<(), &'static str> {
    if config.routes.mirror.is_some() {
        Err("With MIRROR_WRITES_TO, main holds real writes, and is never reset.")
    } else if config.writing.allow_reset {
        Ok(())
    } else {
        Err("A reset destroys data, so it is off. Set ALLOW_RESET to turn it on.")
    }
}

/// Returns what to reset. An empty host, bucket or key is refused: it is probably a script's unset variable, and must not reset
/// more than was meant.
fn target_of(asked: &Reset) -> Result<Target, ApiError> {
    match (asked.key.as_deref(), asked.prefix.as_deref()) {
        _ if asked.host.as_ref().is_some_and(|host| host.trim().is_empty()) => {
            Err(ApiError::invalid("Bad request: the host is empty."))
        }
        _ if asked.bucket.as_ref().is_some_and(String::is_empty) => {
            Err(ApiError::invalid("Bad request: the bucket is empty."))
        }
        (Some(key), None) => match Key::new(key.to_owned()) {
            Ok(key) if !key.is_reserved() => Ok(Target::Key(key)),
            Ok(_) => Err(ApiError::invalid("Bad request: keys under .fallback/ are reserved.")),
            Err(reason) => Err(ApiError::invalid(format!("Bad request: {reason}."))),
        },
        (None, Some(given)) if given != "/" => Ok(Target::Prefix(prefix(given)?.to_owned())),
        _ => Err(ApiError::invalid(r#"Bad request: give either "key" or "prefix". The whole fork is "prefix": ""."#)),
    }
}
