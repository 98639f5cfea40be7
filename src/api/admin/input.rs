//! What an operator sends to the admin API.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::api::request_info::RequestInfo;
use crate::backend::ProxyBackend;
use crate::config::Config;
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::key::Key;
use crate::protocol::url::{Target, parse_url, plain_host};

const LONGEST_BODY: usize = 256 << 10;

/// Parses the request's body as a JSON object. A missing or empty body counts as `{}`.
pub async fn read_json<B: ProxyBackend, T: DeserializeOwned>(
    context: &Context<B>,
    body: Option<B::Body>,
    example: &str,
) -> Result<T, ApiError> {
    let invalid = || ApiError::invalid(format!("Send JSON like {example}."));
    let text = match body {
        Some(body) => {
            context.backend.read_start(body, LONGEST_BODY, context.config().timeout).await.map_err(|_| invalid())?
        }
        None => String::new(),
    };
    let json = Some(text.trim()).filter(|text| !text.is_empty()).unwrap_or("{}");
    serde_json::from_str(json).ok().filter(|_| json.starts_with('{')).ok_or_else(invalid)
}

/// The host that the operator has named, or else that of the request.
pub fn host_of(config: &Config, info: &RequestInfo, given: Option<&str>) -> Result<String, ApiError> {
    match given.map(str::trim).filter(|host| !host.is_empty()) {
        Some(host) if host.contains('/') => {
            Err(ApiError::invalid("Bad request: write the host's name alone, without https:// or a path."))
        }
        host => Ok(host.map_or_else(|| info.host.clone(), |host| config.routed_host(&plain_host(host)))),
    }
}

/// An object, as a visitor would ask for it.
pub struct Address {
    pub host: String,
    pub key: Key,
}

impl Address {
    /// `given` is a key on `host`, or a pasted URL: of the Worker, or of one of its buckets.
    pub fn parse(config: &Config, given: &str, host: String) -> Result<Self, ApiError> {
        let url =
            given.trim().split('#').next().filter(|url| url.starts_with("http://") || url.starts_with("https://"));
        let (host, key) = match url.and_then(parse_url).as_ref().map(|uri| (uri, Target::of(uri))) {
            Some((uri, target)) => {
                let whole = format!("{}://{}/{}", uri.scheme_str().unwrap_or_default(), target.authority, target.path);
                match config.routes.buckets.iter().find_map(|bucket| whole.strip_prefix(&bucket.place_of(None, ""))) {
                    Some(path) => (host, Key::from_path(path)),
                    None => (config.routed_host(&plain_host(target.authority)), Key::from_path(target.path)),
                }
            }
            None => (host, Key::new(given.strip_prefix('/').unwrap_or(given).to_owned())),
        };
        match key {
            Ok(key) if key.is_reserved() => Err(ApiError::invalid("Bad request: keys under .fallback/ are reserved.")),
            Ok(key) => Ok(Self { host, key }),
            Err(reason) => Err(ApiError::invalid(format!("Bad request: {reason}."))),
        }
    }
}

/// Decodes the request's `cursor` parameter, which `seal` made for the previous page.
pub fn cursor<T: DeserializeOwned>(info: &RequestInfo) -> Result<Option<T>, ApiError> {
    open_cursor(info.target.parameter("cursor"))
}

pub fn open_cursor<T: DeserializeOwned>(given: Option<&str>) -> Result<Option<T>, ApiError> {
    let open = |cursor| serde_json::from_slice(&URL_SAFE_NO_PAD.decode(cursor).ok()?).ok();
    let given = given.filter(|cursor| !cursor.is_empty());
    given
        .map(|cursor| {
            open(cursor).ok_or_else(|| ApiError::invalid("Bad request: that cursor is not one of this API's."))
        })
        .transpose()
}

pub fn seal(position: Option<impl Serialize>) -> Option<String> {
    Some(URL_SAFE_NO_PAD.encode(serde_json::to_vec(&position?).ok()?))
}

/// Checks that a key could start with `prefix`. A leading slash is kept, since `/a` and `a` can be two objects.
pub fn prefix(prefix: &str) -> Result<&str, ApiError> {
    // The letter stands for the rest of a key.
    match Key::new(format!("{prefix}x")) {
        Ok(key) if !key.is_reserved() => Ok(prefix),
        Ok(_) => Err(ApiError::invalid("Bad request: keys under .fallback/ are reserved.")),
        Err(reason) => Err(ApiError::invalid(format!("Bad request: no key has that prefix, because {reason}."))),
    }
}
