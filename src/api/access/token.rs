//! One link for a folder: `/.fallback/token/<JWT>/<key>`. The token is in the path, so that relative URLs keep it.

use std::time::Duration;

use serde::Deserialize;

use super::signature::{check_prefix, check_site, key_of};
use crate::api::request_info::RequestInfo;
use crate::config::{ClientKey, Config, Site};
use crate::protocol::api_error::ApiError;
use crate::protocol::jwt::Jwt;
use crate::protocol::key::Key;
use crate::protocol::url::plain_host;

pub const PATH: &str = ".fallback/token/";

/// A later `exp` is a time in milliseconds, which would make a link that never expires.
const LATEST_EXPIRY: f64 = 1e11;

#[derive(Deserialize)]
struct Claims {
    aud: Hosts,
    prefix: String,
    exp: f64,
    nbf: Option<f64>,
    /// One of the endpoint's buckets. Without it, the token is for the default bucket.
    bucket: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Hosts {
    One(String),
    Several(Vec<String>),
}

/// What a valid token allows on the request's site.
pub struct Grant<'a> {
    client_key: &'a ClientKey,
    prefix: String,
}

/// The site that a token claims to be for. `verify` checks the claim.
pub fn site_of(config: &Config, host: &str, token: &str) -> Site {
    let bucket = Jwt::<Claims>::parse(token).and_then(|jwt| jwt.claims.bucket);
    bucket.and_then(|name| config.site_named(host, &name)).unwrap_or_else(|| Site::of_host(host))
}

pub fn verify<'a>(config: &'a Config, info: &RequestInfo, token: &str, now: Duration) -> Result<Grant<'a>, ApiError> {
    let denied = |message| ApiError::forbidden("AccessDenied", message);
    let jwt = Jwt::<Claims>::parse(token).ok_or_else(|| {
        denied("The token must be a JWT that is signed with HS256, and has kid in its header, and aud, prefix and exp.")
    })?;
    let client_key = key_of(config, &jwt.key_id)?;
    if !jwt.is_signed_by(&client_key.credentials.secret) {
        return Err(ApiError::forbidden("SignatureDoesNotMatch", "The token's signature does not match."));
    }
    let Claims { aud, prefix, exp, nbf, bucket } = jwt.claims;
    let site = &info.to.site;
    let hosts = match aud {
        Hosts::One(host) => vec![host],
        Hosts::Several(hosts) => hosts,
    };
    let own_hosts = [&plain_host(info.target.authority), &site.host];
    if exp > LATEST_EXPIRY {
        Err(denied("The token's exp must be in seconds, not in milliseconds."))
    } else if exp <= now.as_secs_f64() {
        Err(denied("The link has expired."))
    } else if nbf.is_some_and(|nbf| nbf > now.as_secs_f64()) {
        Err(denied("The link is not valid yet."))
    } else if !hosts.iter().any(|host| own_hosts.contains(&&plain_host(host))) {
        Err(denied("The token's aud is not this host."))
    } else if bucket.is_some_and(|name| name.is_empty() || name != config.s3_name(site)) {
        Err(denied("The token's bucket does not exist here."))
    } else {
        check_site(config, client_key, site)?;
        // A lone slash is kept, so that a folder's name that came out empty does not open everything.
        let prefix = prefix.strip_prefix('/').filter(|rest| !rest.is_empty()).unwrap_or(&prefix).to_owned();
        Ok(Grant { client_key, prefix })
    }
}

impl Grant<'_> {
    pub fn check(&self, key: &Key) -> Result<(), ApiError> {
        if !key.as_str().starts_with(&self.prefix) {
            return Err(ApiError::forbidden("AccessDenied", "That is outside the link's folder."));
        }
        check_prefix(self.client_key, key.as_str())
    }
}

/// A path as a log may show it. A token is taken out even of a path that is too mangled to be served.
pub fn redacted(path: &str) -> String {
    let mut previous = ["", ""];
    let segments = path.split('/').map(|segment| {
        // The header and the claims are JSON objects, which start with these letters in base64.
        let looks_like_token = segment.split_once(".eyJ").is_some_and(|(header, _)| header.contains("eyJ"));
        let is_token = looks_like_token || previous == [".fallback", "token"];
        previous = [previous[1], segment];
        if is_token { "(token)" } else { segment }
    });
    segments.collect::<Vec<_>>().join("/")
}
