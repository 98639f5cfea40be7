//! One entry of `ROUTES`.

use std::rc::Rc;

use serde_json::Value;

use super::audience::{Audience, is_plausible_fence};
use super::bucket::BucketConfig;
use super::chain::RouteMatch;
use super::remote::TENANT;
use super::site::Site;
use super::values::{Fields, Fix, list, text};
use crate::protocol::key::tidy_slashes;
use crate::protocol::url::plain_host;

/// The most buckets in one chain. A miss asks each bucket up to four times, and the Free plan allows 50 subrequests.
pub(super) const MAX_CHAIN: usize = 8;

#[derive(Clone, Default)]
pub struct Route {
    /// The route's position in `ROUTES`, counted from 1. The default route has none.
    pub number: Option<usize>,
    pub host: Option<String>,
    /// The endpoint's bucket that the route belongs to, or `None` for the default bucket.
    pub s3_bucket: Option<String>,
    pub prefix: String,
    pub access: Option<Audience>,
    pub tenants: Option<Vec<String>>,
    /// The route's buckets, with main first.
    pub buckets: Vec<Rc<BucketConfig>>,
    /// Whether the settings give the route fallbacks, even if `SKIP_FALLBACK` has turned them off.
    pub lists_fallbacks: bool,
    pub(super) needs_tenant: bool,
}

impl Route {
    /// Parses one route, and returns it with the names of its buckets. A route that only says who may read has none.
    pub(super) fn parse(value: &Value, default_bucket: Option<&str>) -> Result<(Self, Option<Vec<String>>), Fix> {
        let fields = Fields::of(value, &["host", "prefix", "buckets", "tenants", "access", "s3_bucket"])?;
        let s3_bucket = fields.if_present("s3_bucket", s3_bucket_name)?;
        let route = Self {
            host: fields.optional("host", host_pattern)?,
            s3_bucket: s3_bucket.clone().filter(|name| Some(name.as_str()) != default_bucket),
            prefix: fields.optional("prefix", key_prefix)?.unwrap_or_default(),
            access: fields.if_present("access", Audience::parse)?,
            tenants: fields.optional("tenants", tenant_names)?,
            ..Self::default()
        };
        let names = fields.optional("buckets", |value| checked_chain(list(value)?))?;
        if route.tenants.is_some() && !route.names_tenant() {
            Err("it lists tenants, so its host needs {tenant}".into())
        } else if route.access.is_some() && !is_plausible_fence(&route.prefix) {
            Err("prefix: write the start of a key, such as invoices/, and give each folder a route of its own".into())
        } else if names.is_none() && route.access.is_none() {
            Err("add its buckets, or its access".into())
        } else if names.is_none() && route.host.is_none() && route.prefix.is_empty() && s3_bucket.is_none() {
            Err("add the prefix or the host that its access is for; ACCESS is the setting for all files".into())
        } else {
            Ok((route, names))
        }
    }

    /// The route's site for one tenant.
    pub fn site_for(&self, tenant: &str) -> Site {
        Site::new(&self.host.as_deref().unwrap_or_default().replace(TENANT, tenant), self.s3_bucket.as_deref())
    }

    /// Returns the route's name, capitalised for the start of a sentence.
    pub fn name(&self) -> String {
        self.number.map_or_else(|| "The default route".into(), |number| format!("Route {number}"))
    }

    pub fn fallbacks(&self) -> &[Rc<BucketConfig>] {
        self.buckets.get(1..).unwrap_or_default()
    }

    pub fn has_fallbacks(&self) -> bool {
        !self.fallbacks().is_empty()
    }

    pub fn has(&self, bucket: &BucketConfig) -> bool {
        self.buckets.iter().any(|member| member.name == bucket.name)
    }

    /// Whether the route's chain depends on the tenant, and the route does not list its tenants.
    pub fn has_unknown_tenants(&self) -> bool {
        self.needs_tenant && self.names_tenant() && self.tenants.is_none()
    }

    pub fn names_tenant(&self) -> bool {
        self.host.as_ref().is_some_and(|host| host.contains(TENANT))
    }

    pub(super) fn meet(&self, site: &Site) -> Option<RouteMatch<'_>> {
        if self.s3_bucket == site.s3_bucket { self.meet_host(&site.host) } else { None }
    }

    pub(super) fn meet_host(&self, host: &str) -> Option<RouteMatch<'_>> {
        let tenant = match self.host.as_deref() {
            Some(pattern) if pattern.contains('{') => {
                let (before, after) = pattern.split_once(TENANT)?;
                let is_listed =
                    |tenant: &&str| self.tenants.as_ref().is_none_or(|all| all.iter().any(|one| one == tenant));
                Some(host.strip_prefix(before)?.strip_suffix(after).filter(|label| is_label(label)).filter(is_listed)?)
            }
            Some(pattern) if pattern != host => return None,
            _ => None,
        };
        Some(RouteMatch::new(self, tenant))
    }
}

pub(super) fn checked_chain(mut names: Vec<String>) -> Result<Vec<String>, Fix> {
    for name in &mut names {
        name.make_ascii_uppercase();
    }
    if !names.iter().all(|name| name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')) {
        Err("name each bucket as its variables do, such as ARCHIVE for ARCHIVE_BUCKET_URL".into())
    } else if names.len() > MAX_CHAIN {
        Err(format!("a chain holds at most {MAX_CHAIN} buckets, main included, and this one has {}", names.len()))
    } else if names.iter().enumerate().any(|(index, name)| names.iter().take(index).any(|earlier| earlier == name)) {
        Err("a bucket stands twice in one chain; FALLBACKS comes after MAIN, so it must not name it".into())
    } else {
        Ok(names)
    }
}

fn host_pattern(value: &Value) -> Result<String, Fix> {
    let given = text(value)?;
    let pattern = plain_host(&given);
    if !given.contains('/') && pattern.replacen(TENANT, "x", 1).split('.').all(is_label) {
        Ok(pattern)
    } else {
        Err("write a host name alone, such as media.example.com or {tenant}.media.example.com".into())
    }
}

pub(super) fn host_name(value: &Value) -> Result<String, Fix> {
    let host = host_pattern(value).ok().filter(|host| !host.contains(TENANT));
    host.ok_or_else(|| "write a host name alone, such as acme.media.example.com".into())
}

pub(super) fn key_prefix(value: &Value) -> Result<String, Fix> {
    let prefix = text(value)?;
    if prefix.contains(['*', '{']) {
        return Err("write the start of a key, such as invoices/, without * or a placeholder".into());
    }
    Ok(tidy_slashes(&prefix))
}

fn tenant_names(value: &Value) -> Result<Vec<String>, Fix> {
    let names: Vec<_> = list(value)?.iter().map(|name| name.to_ascii_lowercase()).collect();
    if names.iter().all(|name| is_label(name)) { Ok(names) } else { Err("each must be one DNS label".into()) }
}

pub fn is_label(text: &str) -> bool {
    (1..=63).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
}

pub(super) fn s3_bucket_name(value: &Value) -> Result<String, Fix> {
    let name = text(value)?;
    let is_valid = (3..=63).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b".-".contains(&byte))
        && name.trim_matches(['.', '-']) == name;
    if is_valid { Ok(name) } else { Err("write 3 to 63 lower-case letters, digits, dots or hyphens".into()) }
}
