//! The settings that every bucket `X` has.

use http::StatusCode;
use http::header::AUTHORIZATION;
use serde_json::Value;

use super::remote::{Remote, TENANT, extra_headers, redirect_hosts, without_tenant};
use super::values::{self, Fix, SECOND, duration, header_text, secret, word};
use super::variables::Reader;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::{Key, canonical_query};
use crate::protocol::sigv4::{Credentials, Secret};
use crate::protocol::url::Target;

/// One year in seconds, which is the longest that anything is cached.
pub const YEAR: u32 = 31_536_000;

/// The ends of the names of a credential's variables.
pub const CREDENTIAL_PARTS: [&str; 3] = ["ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN"];

pub struct BucketConfig {
    /// The name that starts the bucket's variables, such as `MAIN` or `READONLY`.
    pub name: String,
    /// The name that starts its credential's variables. It differs from `name` under `X_CREDENTIALS`.
    pub credential_name: String,
    pub location: Location,
    /// The folder that holds the keys, with its trailing slash, or an empty string. It may contain `{tenant}`.
    pub prefix: String,
    /// The statuses that count as a miss. When this is unset, a probe finds out what the bucket's 403 means.
    pub miss_on: Option<Vec<StatusCode>>,
    /// The parameters of a visitor's query that are sent on to the website.
    pub forwarded_parameters: Vec<String>,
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
        let credential_name = credential_name(reader, name);
        let credentials = read_credentials(reader, &credential_name);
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
                    &variable(if credential_name == name { "ACCESS_KEY_ID" } else { "CREDENTIALS" }),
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
        let forwarded_parameters = reader.read(&variable("FORWARD_QUERY"), parameter_names).unwrap_or_default();
        let bucket = Self {
            name: name.to_owned(),
            credential_name,
            forwarded_parameters,
            location: location?,
            prefix,
            miss_on,
            cache_control,
            edge_ttl,
            miss_ttl: miss_ttl.unwrap_or(0),
            stale_ttl: stale_ttl.unwrap_or(0),
        };
        if bucket.has_credential() && !bucket.forwarded_parameters.is_empty() {
            let fix = "it is for a website; with a credential, a visitor's query could choose another S3 operation";
            reader.complain(&variable("FORWARD_QUERY"), fix);
        }
        Some(bucket)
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
                "Check that the credential in {}_ACCESS_KEY_ID is for this bucket, and is allowed s3:GetObject and s3:ListBucket.",
                self.credential_name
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

    /// The part of a visitor's query that is sent on to this bucket. It is empty if there is none.
    pub fn forwarded_query(&self, target: &Target) -> String {
        let is_named = |(name, _): &(&str, &str)| self.forwarded_parameters.iter().any(|named| named == name);
        // The order is kept, because a server takes either the first or the last of two parameters with one name.
        let pairs = target.parameters().filter(is_named).map(|pair| canonical_query([pair]));
        pairs.collect::<Vec<_>>().join("&")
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

/// Reads `X_CREDENTIALS`, and returns the name of the bucket whose secrets this one signs with.
fn credential_name(reader: &mut Reader, name: &str) -> String {
    let variable = &format!("{name}_CREDENTIALS");
    // A real credential may have been pasted here, so the value is shown only once it has proved to be a name.
    let Some(other) = reader.secret(variable, values::text).map(|other| other.to_ascii_uppercase()) else {
        return name.to_owned();
    };
    let has_own = CREDENTIAL_PARTS.iter().any(|suffix| reader.is_set(&format!("{name}_{suffix}")));
    if !reader.is_set(&format!("{other}_ACCESS_KEY_ID")) {
        reader.complain(
            variable,
            "name a bucket that has secrets of its own, such as READONLY for READONLY_ACCESS_KEY_ID",
        );
    } else if has_own && other != name {
        reader.complain(variable, &format!("remove either this variable, or {name}_ACCESS_KEY_ID and its secret"));
    } else {
        reader.shown.insert(variable.clone(), other.as_str().into());
        return other;
    }
    name.to_owned()
}

fn parameter_names(value: &Value) -> Result<Vec<String>, Fix> {
    let names: Vec<_> = values::list(value)?.iter().map(|name| name.trim_matches(['?', '=']).to_owned()).collect();
    let is_name = |name: &String| {
        let is_of_signature = name.to_ascii_lowercase().starts_with("x-amz-");
        !name.is_empty() && !name.contains(['*', '&', '=', ' ']) && !is_of_signature && name != "true"
    };
    if names.iter().all(is_name) { Ok(names) } else { Err(r#"list the names of parameters, such as "itok, w""#.into()) }
}

fn read_credentials(reader: &mut Reader, name: &str) -> Option<Credentials> {
    let names = CREDENTIAL_PARTS.map(|suffix| format!("{name}_{suffix}"));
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
