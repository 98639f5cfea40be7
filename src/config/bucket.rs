//! The settings that every bucket `X` has.

use http::StatusCode;
use http::header::AUTHORIZATION;
use serde_json::Value;

use super::remote::{Remote, TENANT, extra_headers, redirect_hosts, without_tenant};
use super::values::{self, Fix, SECOND, duration, header_text, secret, word};
use super::variables::Reader;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;
use crate::protocol::sigv4::{Credentials, Secret};

/// One year in seconds, which is the longest that anything is cached.
pub const YEAR: u32 = 31_536_000;

pub struct BucketConfig {
    /// The name that starts the bucket's variables, such as `MAIN` or `READONLY`.
    pub name: String,
    pub location: Location,
    /// The folder that holds the keys, with its trailing slash, or an empty string. It may contain `{tenant}`.
    pub prefix: String,
    /// The statuses that count as a miss. When this is unset, a probe finds out what the bucket's 403 means.
    pub miss_on: Option<Vec<StatusCode>>,
    pub cache_control: Option<String>,
    /// The seconds for which the edge cache keeps an object. When this is unset, each object's `Cache-Control` decides.
    pub edge_ttl: Option<u32>,
    pub miss_ttl: u32,
    /// Seconds past its lifetime for which an object may be served while the bucket fails.
    pub stale_ttl: u32,
}

pub enum Location {
    Remote(Box<Remote>),
    /// The name of the binding.
    R2(String),
}

impl BucketConfig {
    /// Reads the variables of the bucket `name`. Returns `None` if the bucket has no usable URL.
    pub fn read(reader: &mut Reader, name: &str) -> Option<Self> {
        let variable = |suffix| format!("{name}_{suffix}");
        let mut location = reader.secret(&variable("BUCKET_URL"), Location::parse);
        let credentials = read_credentials(reader, name);
        let region = reader.read(&variable("REGION"), word);
        let headers = reader.secret(&variable("HEADERS"), extra_headers).unwrap_or_default();
        let redirects = reader.read(&variable("FOLLOW_REDIRECTS"), redirect_hosts).unwrap_or_default();
        match &mut location {
            Some(Location::Remote(remote)) => {
                let logins = [
                    remote.headers.contains_key(AUTHORIZATION),
                    headers.contains_key(AUTHORIZATION),
                    credentials.is_some(),
                ];
                if logins.iter().filter(|is_given| **is_given).count() > 1 {
                    let fix =
                        "give the bucket only one of an access key, a password in its URL and an Authorization header";
                    reader.complain(&variable("BUCKET_URL"), fix);
                }
                remote.headers.set_all(&headers);
                remote.redirects = redirects;
                remote.credentials = credentials;
                if let Some(region) = region {
                    remote.region = region;
                }
            }
            Some(Location::R2(binding)) if !reader.is_r2_binding(binding) => {
                reader.complain(&variable("BUCKET_URL"), "no R2 bucket is bound under that name; add it to r2_buckets");
            }
            Some(Location::R2(_)) if credentials.is_some() => {
                reader.complain(
                    &variable("ACCESS_KEY_ID"),
                    "an R2 binding takes no credential; remove this variable and the secret that goes with it",
                );
            }
            Some(Location::R2(_)) if !headers.is_empty() => {
                reader.complain(&variable("HEADERS"), "an R2 binding takes no headers; remove them");
            }
            _ => {}
        }
        let prefix = reader.read(&variable("PREFIX"), folder).unwrap_or_default();
        let miss_on = reader.read(&variable("MISS_ON"), miss_statuses);
        let cache_control = reader.read(&variable("CACHE_CONTROL"), cache_control);
        let [edge_ttl, miss_ttl, stale_ttl] = ["EDGE_TTL", "MISS_TTL", "STALE_TTL"]
            .map(|suffix| reader.read(&variable(suffix), |value| duration(value, SECOND, 0..=YEAR)));
        Some(Self {
            name: name.to_owned(),
            location: location?,
            prefix,
            miss_on,
            cache_control,
            edge_ttl,
            miss_ttl: miss_ttl.unwrap_or(0),
            stale_ttl: stale_ttl.unwrap_or(0),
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

    /// The address without what does not tell two buckets apart: the scheme, and the form of a known provider's URL.
    pub fn canonical_address(&self) -> &str {
        match &self.location {
            Location::Remote(remote) => {
                let without_scheme = || remote.root.split_once("://").map_or(&*remote.root, |(_, rest)| rest);
                remote.canonical.as_deref().unwrap_or_else(without_scheme)
            }
            Location::R2(binding) => binding,
        }
    }

    /// As `place_of`, but equal for two URLs that are known to lead to the same storage.
    pub fn canonical_place(&self, tenant: Option<&str>, key: &str) -> String {
        [self.canonical_address(), "/", &self.prefix].concat().replace(TENANT, tenant.unwrap_or(TENANT)) + key
    }

    /// Whether the Worker can read more of the bucket than an anonymous visitor could.
    pub fn is_private(&self) -> bool {
        !matches!(&self.location, Location::Remote(remote) if !remote.has_credentials())
    }

    /// A binding counts as one. A bucket without it may be a website, and is never written.
    pub fn has_credential(&self) -> bool {
        !matches!(&self.location, Location::Remote(remote) if remote.credentials.is_none())
    }

    /// Returns advice on which variables to check when the bucket denies a request that it should allow.
    pub fn credential_advice(&self) -> String {
        let name = &self.name;
        if self.has_credential() {
            format!(
                "Check that the credential in {name}_ACCESS_KEY_ID is for this bucket, and is allowed s3:GetObject and s3:ListBucket."
            )
        } else if self.is_private() {
            format!(
                "Check that {name}_HEADERS, or the password or token in {name}_BUCKET_URL, is for this bucket and may read and list it."
            )
        } else {
            format!(
                "The Worker has no credential for it. If the bucket is private, set the secrets {name}_ACCESS_KEY_ID and {name}_SECRET_ACCESS_KEY."
            )
        }
    }

    /// Whether the bucket is on R2, either as a binding or through R2's S3 API.
    pub fn is_r2(&self) -> bool {
        !matches!(&self.location, Location::Remote(remote) if !remote.is_hosted_by_r2())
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
        let text = values::text(value)?;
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

fn read_credentials(reader: &mut Reader, name: &str) -> Option<Credentials> {
    let names = ["ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN"].map(|suffix| format!("{name}_{suffix}"));
    let [id, key, token] = &names;
    if let Some(given) = names.iter().find(|name| reader.is_set(name)) {
        for needed in [id, key] {
            reader.require(needed, &format!("set it too, or remove {given}"));
        }
    }
    let (id, secret, token) = (reader.secret(id, word), reader.secret(key, secret), reader.secret(token, secret));
    Some(Credentials::new(id?, Secret::new(secret?), token.map(Secret::new)))
}

/// Parses a `Cache-Control` value. A bare duration, such as `1h`, becomes a `max-age`.
fn cache_control(value: &Value) -> Result<String, Fix> {
    duration(value, SECOND, 0..=u32::MAX).map(|seconds| format!("max-age={seconds}")).or_else(|_| header_text(value))
}

fn folder(value: &Value) -> Result<String, Fix> {
    let text = values::text(value)?;
    let folder = text.trim_matches('/');
    if folder.is_empty() {
        return Ok(String::new());
    }
    Key::new(without_tenant(folder)?).map_err(|reason| format!("write a folder; as it is, {reason}"))?;
    Ok(format!("{folder}/"))
}

fn miss_statuses(value: &Value) -> Result<Vec<StatusCode>, Fix> {
    // Every other status already means a hit or an outage, and an outage must never pass for a miss.
    let can_mean_absent =
        |status: &StatusCode| status.is_client_error() && !matches!(status.as_u16(), 408 | 412 | 416 | 429);
    values::list(value)?
        .iter()
        .map(|item| item.parse().ok().filter(can_mean_absent))
        .collect::<Option<Vec<_>>>()
        .filter(|statuses| !statuses.is_empty())
        .ok_or_else(|| "list 4xx statuses other than 408, 412, 416 and 429, such as \"403, 404\"".into())
}
