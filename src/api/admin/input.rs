//! What an operator sends to the admin API.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::request::Parts;
use http::{HeaderMap, Method, Uri};
use serde::Serialize;
use serde::de::DeserializeOwned;
use url::{Position, Url};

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
    /// The other keys that the text may mean as a URL.
    pub other_keys: Vec<Key>,
    /// The request that a visitor would send, if the text is a URL of the Worker or its path.
    pub request: Option<Parts>,
}

impl Address {
    /// `given` is a key on `site`, or a pasted URL: of the Worker, or of one of its buckets.
    pub fn parse(config: &Config, given: &str, site: Site) -> Result<Self, ApiError> {
        let key = match pasted_url(given) {
            Some(uri) => match path_in_bucket(config, &uri) {
                Some(path) => Key::from_path(&path),
                None => return Self::of_url(config, uri),
            },
            None => Key::new(given.strip_prefix('/').unwrap_or(given).to_owned()),
        };
        let key = key.map_err(|reason| ApiError::invalid(format!("Bad request: {reason}.")))?;
        if key.is_reserved() {
            return Err(ApiError::invalid("Bad request: keys under .fallback/ are reserved."));
        }
        // With a leading slash, the text may be a URL's path as well as a key.
        let as_url = pasted_url(&format!("https://{}{given}", site.host)).filter(|_| given.starts_with('/'));
        let as_url = as_url.and_then(|uri| Self::of_url(config, uri).ok());
        let other_keys = as_url.iter().flat_map(Self::keys).filter(|other| **other != key).cloned().collect();
        let (site, request) = as_url.map_or((site, None), |address| (address.site, address.request));
        Ok(Self { site, key, other_keys, request })
    }

    fn of_url(config: &Config, uri: Uri) -> Result<Self, ApiError> {
        let (head, ()) = request(Method::GET, uri, HeaderMap::new(), ()).into_parts();
        let to = Destination::of(config, &head, &Target::of(&head.uri));
        let key = to.key(config).map_err(|_| ApiError::invalid("Bad request: that URL names no file."))?;
        let other_keys = to.other_keys(config);
        Ok(Self { site: to.site, key, other_keys, request: Some(head) })
    }

    pub fn keys(&self) -> impl Iterator<Item = &Key> {
        std::iter::once(&self.key).chain(&self.other_keys)
    }
}

/// Parses a URL as a browser does before it sends a request, which resolves `..` and drops the fragment.
fn pasted_url(given: &str) -> Option<Uri> {
    let url = Url::parse(given.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
    parse_url(&[url.scheme(), "://", &url[Position::BeforeHost..Position::AfterQuery]].concat())
}

/// A whole URL, or a path on the host that the query names, or else on the request's own host.
pub fn visitors_url(info: &RequestInfo, given: &str) -> Result<Uri, ApiError> {
    let scheme = info.head.uri.scheme_str().unwrap_or("https");
    let host = info.target.parameter("host").map(str::trim).filter(|host| !host.is_empty());
    let path = given.trim().strip_prefix('/').unwrap_or(given.trim());
    let on_host = || pasted_url(&format!("{scheme}://{}/{path}", host.unwrap_or(info.target.authority)));
    pasted_url(given).or_else(on_host).ok_or_else(|| ApiError::invalid("Bad request: that is not a URL."))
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
