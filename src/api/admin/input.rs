//! What an operator sends to the admin API.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::{HeaderMap, Method, Uri};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::api::destination::Destination;
use crate::api::request_info::RequestInfo;
use crate::backend::ProxyBackend;
use crate::config::{Config, Site};
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::key::Key;
use crate::protocol::message::request;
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

/// The site that the query's `host` and `bucket` name.
pub fn site_in_query(config: &Config, info: &RequestInfo) -> Result<Site, ApiError> {
    site_of(config, info, info.target.parameter("host"), info.target.parameter("bucket"))
}

/// The site that the operator has named. The defaults are the request's host and the default bucket.
pub fn site_of(
    config: &Config,
    info: &RequestInfo,
    host: Option<&str>,
    bucket: Option<&str>,
) -> Result<Site, ApiError> {
    let host = match host.map(str::trim).filter(|host| !host.is_empty()) {
        Some(host) if host.contains('/') => {
            return Err(ApiError::invalid("Bad request: write the host's name alone, without https:// or a path."));
        }
        host => host.map_or_else(|| info.to.site.host.clone(), |host| config.routed_host(&plain_host(host))),
    };
    let Some(name) = bucket.filter(|name| !name.is_empty()) else { return Ok(Site::of_host(&host)) };
    config
        .site_named(&host, name)
        .ok_or_else(|| ApiError::invalid("Bad request: that host has no S3 bucket of that name."))
}

/// An object, as a visitor would ask for it.
pub struct Address {
    pub site: Site,
    pub key: Key,
}

impl Address {
    /// `given` is a key on `site`, or a pasted URL: of the Worker, or of one of its buckets.
    pub fn parse(config: &Config, given: &str, site: Site) -> Result<Self, ApiError> {
        let (site, key) = match pasted_url(given) {
            Some(uri) if path_in_bucket(config, &uri).is_none() => {
                let (head, ()) = request(Method::GET, uri, HeaderMap::new(), ()).into_parts();
                let Destination { site, key_path, .. } = Destination::of(config, &head, &Target::of(&head.uri));
                (site, Key::from_path(key_path))
            }
            Some(uri) => (site, Key::from_path(&path_in_bucket(config, &uri).unwrap_or_default())),
            None => (site, Key::new(given.strip_prefix('/').unwrap_or(given).to_owned())),
        };
        match key {
            Ok(key) if key.is_reserved() => Err(ApiError::invalid("Bad request: keys under .fallback/ are reserved.")),
            Ok(key) => Ok(Self { site, key }),
            Err(reason) => Err(ApiError::invalid(format!("Bad request: {reason}."))),
        }
    }
}

pub fn pasted_url(given: &str) -> Option<Uri> {
    let url = given.trim().split('#').next()?;
    parse_url(url).filter(|_| url.starts_with("http://") || url.starts_with("https://"))
}

/// The percent-encoded key, if the URL is that of an object at one of the buckets' own addresses.
pub fn path_in_bucket(config: &Config, uri: &Uri) -> Option<String> {
    let Target { authority, path, .. } = Target::of(uri);
    let whole = format!("{}://{authority}/{path}", uri.scheme_str()?);
    config.routes.buckets.iter().find_map(|bucket| whole.strip_prefix(&bucket.place_of(None, ""))).map(str::to_owned)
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
