//! The settings that every bucket `X` has.

use http::StatusCode;
use percent_encoding::percent_decode_str;
use serde_json::Value;
use url::{Position, Url};

use super::provider;
use super::variables::{self, Fix, Reader, header_text, number, word};
use crate::protocol::key::{Key, encode_path};
use crate::protocol::sigv4::{Credentials, Secret};

pub const TENANT: &str = "{tenant}";

/// In seconds. The longest that anything is cached.
pub const YEAR: u32 = 31_536_000;

/// Stands in for `{tenant}` while a URL is parsed, since braces are not valid there.
const TENANT_STAND_IN: &str = "0-tenant-stand-in-x";

pub struct BucketConfig {
    /// As in its variables: `MAIN`, `READONLY`.
    pub name: String,
    pub location: Location,
    /// Empty, or a folder with its trailing slash. It may hold `{tenant}`.
    pub prefix: String,
    pub miss_on: Vec<StatusCode>,
    pub cache_control: Option<String>,
    /// Seconds. `None` leaves it to each object's `Cache-Control`.
    pub edge_ttl: Option<u32>,
    pub miss_ttl: u32,
}

pub enum Location {
    Remote(Box<Remote>),
    /// The name of the binding.
    R2(String),
}

/// A bucket that is reached over HTTP.
pub struct Remote {
    /// The whole URL, without a trailing slash. It may hold `{tenant}`.
    pub root: String,
    /// The host, with its port if that is not the scheme's own.
    pub authority: String,
    pub region: String,
    pub credentials: Option<Credentials>,
}

impl BucketConfig {
    /// `None` if the bucket has no usable URL.
    pub fn read(reader: &mut Reader, name: &str) -> Option<Self> {
        let variable = |suffix| format!("{name}_{suffix}");
        let mut location = reader.read(&variable("BUCKET_URL"), Location::parse);
        let credentials = read_credentials(reader, name);
        let region = reader.read(&variable("REGION"), word);
        match &mut location {
            Some(Location::Remote(remote)) => {
                remote.credentials = credentials;
                if let Some(region) = region {
                    remote.region = region;
                }
            }
            Some(Location::R2(binding)) if !reader.is_r2_binding(binding) => {
                reader.complain(&variable("BUCKET_URL"), "no R2 bucket is bound under that name; add it to r2_buckets");
            }
            Some(Location::R2(_)) if credentials.is_some() => {
                reader
                    .complain(&variable("ACCESS_KEY_ID"), "an R2 binding takes no key; remove the key and its secret");
            }
            _ => {}
        }
        let prefix = reader.read(&variable("PREFIX"), folder).unwrap_or_default();
        let miss_on = reader.read(&variable("MISS_ON"), miss_statuses);
        let cache_control = reader.read(&variable("CACHE_CONTROL"), header_text);
        let [edge_ttl, miss_ttl] = ["EDGE_TTL", "MISS_TTL"]
            .map(|suffix| reader.read(&variable(suffix), |value| number(value, 0..=YEAR, "seconds")));
        Some(Self {
            name: name.to_owned(),
            location: location?,
            prefix,
            miss_on: miss_on.unwrap_or_else(|| vec![StatusCode::FORBIDDEN, StatusCode::NOT_FOUND]),
            cache_control,
            edge_ttl,
            miss_ttl: miss_ttl.unwrap_or(0),
        })
    }

    /// The URL's root or the binding's name.
    pub fn address(&self) -> &str {
        match &self.location {
            Location::Remote(remote) => &remote.root,
            Location::R2(binding) => binding,
        }
    }

    /// Where a key is stored, in a form that can be compared between buckets.
    pub fn place_of(&self, tenant: Option<&str>, key: &str) -> String {
        [self.address(), "/", &self.prefix].concat().replace(TENANT, tenant.unwrap_or(TENANT)) + key
    }

    /// Whether the Worker can read more of it than a stranger could.
    pub fn is_private(&self) -> bool {
        !matches!(&self.location, Location::Remote(remote) if remote.credentials.is_none())
    }

    pub fn is_cached(&self) -> bool {
        self.edge_ttl != Some(0) || self.miss_ttl > 0
    }

    pub fn needs_tenant(&self) -> bool {
        self.prefix.contains(TENANT) || self.address().contains(TENANT)
    }
}

impl Location {
    fn parse(value: &Value) -> Result<Self, Fix> {
        let text = variables::text(value)?;
        match text.split_once("://") {
            Some((scheme, binding)) if scheme.eq_ignore_ascii_case("r2") => match binding.trim_end_matches('/') {
                binding if binding.contains('/') => {
                    Err("write r2://BINDING, and put a folder in the bucket's _PREFIX".into())
                }
                binding => Ok(Self::R2(binding.to_owned())),
            },
            _ => Remote::parse(&text).map(|remote| Self::Remote(Box::new(remote))),
        }
    }
}

impl Remote {
    pub fn is_google(&self) -> bool {
        self.authority.ends_with(provider::GCS)
    }

    fn parse(text: &str) -> Result<Self, Fix> {
        let url = Url::parse(&without_tenant(text)?)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https") && !text.contains(char::is_whitespace))
            .ok_or("write the bucket's root as one ASCII URL that starts with https://, or as r2://BINDING")?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err("take the user name and password out of the URL".into());
        }
        if url.query().is_some() || url.fragment().is_some() {
            return Err("end the URL before its ? or #".into());
        }
        let host = url.host_str().unwrap_or_default();
        let path = percent_decode_str(url.path().trim_end_matches('/')).decode_utf8_lossy();
        if path.is_empty() && provider::is_shared_endpoint(host) {
            return Err("this is the provider's endpoint; add the bucket's name to the URL".into());
        }
        Ok(Self {
            root: format!("{}{}", &url[..Position::AfterPort], encode_path(&path)).replace(TENANT_STAND_IN, TENANT),
            authority: url[Position::BeforeHost..Position::AfterPort].to_owned(),
            region: provider::region_of(host).to_owned(),
            credentials: None,
        })
    }
}

fn without_tenant(text: &str) -> Result<String, Fix> {
    let text = text.replace(TENANT, TENANT_STAND_IN);
    if text.contains(['{', '}']) { Err("the only placeholder is {tenant}".into()) } else { Ok(text) }
}

fn read_credentials(reader: &mut Reader, name: &str) -> Option<Credentials> {
    let names = ["ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN"].map(|suffix| format!("{name}_{suffix}"));
    let [id, secret, token] = &names;
    if let Some(given) = names.iter().find(|name| reader.is_set(name)) {
        for needed in [id, secret] {
            reader.require(needed, &format!("set it too, or remove {given}"));
        }
    }
    let (id, secret, token) =
        (reader.read(id, word), reader.read(secret, header_text), reader.read(token, header_text));
    Some(Credentials::new(id?, Secret::new(secret?), token.map(Secret::new)))
}

fn folder(value: &Value) -> Result<String, Fix> {
    let text = variables::text(value)?;
    let folder = text.trim_matches('/');
    if folder.is_empty() {
        return Ok(String::new());
    }
    Key::new(without_tenant(folder)?).map_err(|reason| format!("write a folder; as it is, {reason}"))?;
    Ok(format!("{folder}/"))
}

fn miss_statuses(value: &Value) -> Result<Vec<StatusCode>, Fix> {
    // The others already mean a hit or an outage, and an outage must never pass for a miss.
    let can_mean_absent =
        |status: &StatusCode| status.is_client_error() && !matches!(status.as_u16(), 408 | 412 | 416 | 429);
    variables::list(value)?
        .iter()
        .map(|item| item.parse().ok().filter(can_mean_absent))
        .collect::<Option<Vec<_>>>()
        .filter(|statuses| !statuses.is_empty())
        .ok_or_else(|| "list 4xx statuses other than 408, 412, 416 and 429, such as \"403, 404\"".into())
}
