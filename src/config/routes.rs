//! Which chain of buckets serves a host and a key.

use std::rc::Rc;

use serde_json::Value;

use super::bucket::BucketConfig;
use super::chain::{Chain, RouteMatch};
use super::nesting::Nesting;
use super::remote::TENANT;
use super::values::{Fields, Fix, list, tables, text};
use super::variables::Reader;
use crate::protocol::key::{Key, tidy_slashes};
use crate::protocol::url::plain_host;

/// The most buckets in one chain. A miss asks each bucket up to four times, and the Free plan allows 50 subrequests.
const MAX_CHAIN: usize = 8;

/// Stands for the tenants of a route that does not list them.
pub(super) const ANY_TENANT: &str = "any-tenant";

pub struct Routes {
    pub(super) listed: Vec<Route>,
    /// The route for requests that match no listed route. Its chain is `MAIN`, then `FALLBACKS`.
    pub(super) default: Route,
    /// Each bucket that some chain asks.
    pub buckets: Vec<Rc<BucketConfig>>,
    /// The names of all configured buckets, including the mirror and those that `SKIP_FALLBACK` has turned off.
    pub names: Vec<String>,
    pub mirror: Option<Rc<BucketConfig>>,
    /// The buckets that have those names.
    pub(super) configured: Vec<Rc<BucketConfig>>,
    pub nestings: Vec<Nesting>,
}

#[derive(Default)]
pub struct Route {
    /// The route's position in `ROUTES`, counted from 1. The default route has none.
    pub number: Option<usize>,
    pub host: Option<String>,
    pub prefix: String,
    pub tenants: Option<Vec<String>>,
    /// The route's buckets, with main first.
    pub buckets: Vec<Rc<BucketConfig>>,
    /// Whether the settings give the route fallbacks, even if `SKIP_FALLBACK` has turned them off.
    pub lists_fallbacks: bool,
    pub(super) needs_tenant: bool,
}

impl Routes {
    pub fn read(reader: &mut Reader, skip_fallback: bool) -> Self {
        reader.require("MAIN_BUCKET_URL", "set it to the URL of this environment's own bucket");
        let implied = if reader.is_set("READONLY_BUCKET_URL") { vec!["READONLY".to_owned()] } else { vec![] };
        let fallbacks = reader
            .read("FALLBACKS", |value| checked_chain(std::iter::once("MAIN".to_owned()).chain(list(value)?).collect()));
        let default_names = fallbacks.unwrap_or_else(|| [vec!["MAIN".to_owned()], implied].concat());
        let mut drafts = reader.read("ROUTES", |value| tables(value, "route", Route::parse)).unwrap_or_default();
        drafts.push((Route::default(), default_names));

        let mut known: Vec<(String, Option<Rc<BucketConfig>>)> = Vec::new();
        let mut buckets: Vec<Rc<BucketConfig>> = Vec::new();
        let mut listed = Vec::new();
        for (index, (mut route, names)) in drafts.into_iter().enumerate() {
            route.buckets = names.iter().filter_map(|name| bucket_named(reader, &mut known, name)).collect();
            route.lists_fallbacks = route.buckets.len() > 1;
            route.buckets.truncate(if skip_fallback { 1 } else { MAX_CHAIN });
            route.needs_tenant = route.buckets.iter().any(|bucket| bucket.needs_tenant());
            route.number = Some(index + 1);
            for bucket in &route.buckets {
                if !buckets.iter().any(|known| Rc::ptr_eq(known, bucket)) {
                    buckets.push(Rc::clone(bucket));
                }
            }
            listed.push(route);
        }
        let default = Route { number: None, ..listed.pop().unwrap_or_default() };
        let configured = known.iter().filter_map(|(_, bucket)| bucket.clone()).collect();
        let names = known.into_iter().map(|(name, _)| name).collect();
        let routes = Self { listed, default, buckets, names, mirror: None, configured, nestings: Vec::new() };
        if !reader.is_faulty("ROUTES") {
            routes.check_tenants(reader);
        }
        routes
    }

    /// The first route that matches. `host` is from `plain_host`.
    pub fn route_for(&self, host: &str, key: &Key) -> RouteMatch<'_> {
        let key = if self.has_listed() { tidy_slashes(key.as_str()) } else { String::new() };
        (self.listed.iter().filter(|route| key.starts_with(&route.prefix)))
            .find_map(|route| route.meet(host))
            .unwrap_or_else(|| RouteMatch::new(&self.default, None))
    }

    /// The chain that serves a key, if its route has one.
    pub fn find(&self, host: &str, key: &Key) -> Option<Chain<'_>> {
        self.route_for(host, key).into_chain()
    }

    /// Turns a name from a listing into a key, and picks the one of `chains` that serves it. Returns `None` if none of
    /// them does, or if no request could name it.
    pub fn locate<'c, 'a>(&self, host: &str, name: &str, chains: &'c [Chain<'a>]) -> Option<(Key, &'c Chain<'a>)> {
        let key = Key::new(name.to_owned()).ok().filter(|key| !key.is_reserved())?;
        let number = self.route_for(host, &key).route.number;
        Some((key, chains.iter().find(|chain| chain.route.number == number)?))
    }

    pub fn names_host(&self, host: &str) -> bool {
        self.listed.iter().any(|route| route.host.is_some() && route.meet(host).is_some())
    }

    /// Whether the host ends as the tenants' hosts do, so that their wildcard would send it to the Worker too.
    pub fn is_beside_tenants(&self, host: &str) -> bool {
        let mut patterns = self.listed.iter().filter_map(|route| route.host.as_ref()?.split_once(TENANT));
        patterns.any(|(_, after)| !after.is_empty() && host.ends_with(after))
    }

    pub fn tenant_of(&self, host: &str) -> Option<String> {
        // A route that names the host itself, and takes all its keys, leaves nothing to a later one with `{tenant}`.
        self.covering(host, "").into_iter().find_map(|matched| matched.tenant)
    }

    /// Every route that some key under a prefix matches.
    pub fn covering(&self, host: &str, prefix: &str) -> Vec<RouteMatch<'_>> {
        let prefix = tidy_slashes(prefix);
        let mut matches = Vec::new();
        for matched in self.all().filter_map(|route| route.meet(host)) {
            let takes_all = prefix.starts_with(&matched.route.prefix);
            if takes_all || matched.route.prefix.starts_with(&prefix) {
                matches.push(matched);
            }
            if takes_all {
                break;
            }
        }
        matches
    }

    /// Every chain that serves some key under a prefix.
    pub fn chains_under(&self, host: &str, prefix: &str) -> Vec<Chain<'_>> {
        self.covering(host, prefix).into_iter().filter_map(RouteMatch::into_chain).collect()
    }

    /// Returns one host for each distinct view of the buckets. The empty host stands for the routes that name no host.
    pub fn sample_hosts(&self) -> Vec<String> {
        let mut hosts = vec![String::new()];
        let mut views = vec![self.view_from("")];
        for route in
            self.all().filter(|route| (route.has_fallbacks() || self.mirror.is_some()) && !route.has_unknown_tenants())
        {
            let pattern = route.host.as_deref().unwrap_or_default();
            let anyone = [ANY_TENANT.to_owned()];
            for tenant in route.tenants.as_deref().unwrap_or(&anyone) {
                let host = pattern.replace(TENANT, tenant);
                let view = self.view_from(&host);
                if !views.contains(&view) {
                    hosts.push(host);
                    views.push(view);
                }
            }
        }
        hosts
    }

    /// Returns text that is equal for two hosts if all their keys go to the same places.
    fn view_from(&self, host: &str) -> String {
        let mut view = String::new();
        for matched in self.covering(host, "") {
            let tenant = matched.tenant.as_deref().filter(|_| matched.route.needs_tenant);
            view.extend([&matched.route.prefix, "\0", tenant.unwrap_or_default()]);
            let buckets = matched.into_chain().into_iter().flat_map(|chain| chain.buckets());
            view.extend(buckets.flat_map(|bucket| [" ", &bucket.name]).chain(["\0"]));
        }
        view
    }

    /// Each bucket that is a fallback in some chain.
    pub fn fallbacks(&self) -> impl Iterator<Item = &Rc<BucketConfig>> {
        let is_below =
            |bucket: &BucketConfig, route: &Route| route.fallbacks().iter().any(|other| other.name == bucket.name);
        self.buckets.iter().filter(move |bucket| self.all().any(|route| is_below(bucket, route)))
    }

    /// Whether `ROUTES` has any entry, so that a key's name can decide who may read it.
    pub fn has_listed(&self) -> bool {
        !self.listed.is_empty()
    }

    /// Texts that change whenever a key would go to another place. Credentials are left out.
    pub fn layout(&self) -> Vec<&str> {
        let mut parts = Vec::new();
        for route in self.all() {
            parts.extend(["route", route.host.as_deref().unwrap_or_default(), &route.prefix]);
            parts.extend(route.tenants.iter().flatten().map(String::as_str));
            parts.extend(route.buckets.iter().flat_map(|bucket| [bucket.address(), &bucket.prefix]));
        }
        parts.extend(self.mirror.iter().flat_map(|mirror| ["mirror", mirror.address(), &mirror.prefix]));
        parts
    }

    pub fn all(&self) -> impl Iterator<Item = &Route> {
        self.listed.iter().chain([&self.default])
    }

    fn check_tenants(&self, reader: &mut Reader) {
        for bucket in self.buckets.iter().filter(|bucket| bucket.needs_tenant()) {
            let in_url = bucket.address().contains(TENANT);
            let variable = format!("{}_{}", bucket.name, if in_url { "BUCKET_URL" } else { "PREFIX" });
            let giving: Vec<_> = self.all().filter(|route| route.has(bucket) && route.names_tenant()).collect();
            if giving.is_empty() {
                reader.complain(&variable, "it has {tenant}, so put the bucket in a route whose host has {tenant}");
            } else if in_url && giving.iter().any(|route| route.tenants.is_none()) {
                let fix = "it has {tenant}, so its routes in ROUTES must list their tenants, or a visitor would choose the bucket";
                reader.complain(&variable, fix);
            }
        }
    }
}

impl Route {
    /// Parses one route, and returns it with the names of its buckets.
    fn parse(value: &Value) -> Result<(Self, Vec<String>), Fix> {
        let fields = Fields::of(value, &["host", "prefix", "buckets", "tenants"])?;
        let route = Self {
            host: fields.optional("host", host_pattern)?,
            prefix: fields.optional("prefix", key_prefix)?.unwrap_or_default(),
            tenants: fields.optional("tenants", tenant_names)?,
            ..Self::default()
        };
        if route.tenants.is_some() && !route.names_tenant() {
            return Err("it lists tenants, so its host needs {tenant}".into());
        }
        Ok((route, fields.required("buckets", |value| checked_chain(list(value)?))?))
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

    fn meet(&self, host: &str) -> Option<RouteMatch<'_>> {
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

fn bucket_named(
    reader: &mut Reader,
    known: &mut Vec<(String, Option<Rc<BucketConfig>>)>,
    name: &str,
) -> Option<Rc<BucketConfig>> {
    if let Some((_, bucket)) = known.iter().find(|(known, _)| known == name) {
        return bucket.clone();
    }
    if name != "MAIN" {
        reader.require(&format!("{name}_BUCKET_URL"), "set it, or take the bucket out of FALLBACKS and ROUTES");
    }
    let bucket = BucketConfig::read(reader, name).map(Rc::new);
    known.push((name.to_owned(), bucket.clone()));
    bucket
}

fn checked_chain(mut names: Vec<String>) -> Result<Vec<String>, Fix> {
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

fn key_prefix(value: &Value) -> Result<String, Fix> {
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
