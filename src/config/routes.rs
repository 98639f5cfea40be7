//! Which chain of buckets serves a site and a key.

use std::rc::Rc;

use serde_json::Value;

use super::bucket::BucketConfig;
use super::chain::{Chain, RouteMatch};
use super::nesting::Nesting;
use super::remote::TENANT;
use super::route::{MAX_CHAIN, Route, checked_chain};
use super::site::Site;
use super::values::{list, tables};
use super::variables::Reader;
use crate::protocol::key::{Key, tidy_slashes};

/// Stands for the tenants of a route that does not list them.
pub(super) const ANY_TENANT: &str = "any-tenant";

pub struct Routes {
    /// The entries of `ROUTES` that have `buckets`.
    pub(super) listed: Vec<Route>,
    /// The entries of `ROUTES` that have only `access`. They take no part in choosing a chain.
    pub(super) access_only: Vec<Route>,
    /// The route for requests that match no listed route. Its chain is `MAIN`, then `FALLBACKS`.
    pub(super) default: Route,
    /// The route for a key of another S3 bucket that matches none of that bucket's routes. It serves nothing.
    nowhere: Route,
    /// The names of the endpoint's buckets other than the default one.
    pub s3_buckets: Vec<String>,
    /// Each bucket that some chain asks.
    pub buckets: Vec<Rc<BucketConfig>>,
    /// The names of all configured buckets, including the mirror and those that `SKIP_FALLBACK` has turned off.
    pub names: Vec<String>,
    pub mirror: Option<Rc<BucketConfig>>,
    /// The buckets that have those names.
    pub(super) configured: Vec<Rc<BucketConfig>>,
    pub nestings: Vec<Nesting>,
}

impl Routes {
    pub fn read(reader: &mut Reader, skip_fallback: bool, default_bucket: Option<&str>) -> Self {
        reader.require("MAIN_BUCKET_URL", "set it to the URL of this environment's own bucket");
        let implied = if reader.is_set("READONLY_BUCKET_URL") { vec!["READONLY".to_owned()] } else { vec![] };
        let fallbacks = reader
            .read("FALLBACKS", |value| checked_chain(std::iter::once("MAIN".to_owned()).chain(list(value)?).collect()));
        let default_names = fallbacks.unwrap_or_else(|| [vec!["MAIN".to_owned()], implied].concat());
        let parse = |value: &Value| Route::parse(value, default_bucket);
        let mut drafts = reader.read("ROUTES", |value| tables(value, "route", parse)).unwrap_or_default();
        drafts.push((Route::default(), Some(default_names)));

        let mut known: Vec<(String, Option<Rc<BucketConfig>>)> = Vec::new();
        let mut buckets: Vec<Rc<BucketConfig>> = Vec::new();
        let mut listed = Vec::new();
        let mut access_only = Vec::new();
        let mut s3_buckets = Vec::new();
        for (index, (mut route, names)) in drafts.into_iter().enumerate() {
            route.number = Some(index + 1);
            let Some(names) = names else {
                access_only.push(route);
                continue;
            };
            s3_buckets.extend(route.s3_bucket.clone().filter(|name| !s3_buckets.contains(name)));
            route.buckets = names.iter().filter_map(|name| bucket_named(reader, &mut known, name)).collect();
            route.lists_fallbacks = route.buckets.len() > 1;
            route.buckets.truncate(if skip_fallback { 1 } else { MAX_CHAIN });
            route.needs_tenant = route.buckets.iter().any(|bucket| bucket.needs_tenant());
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
        let routes = Self {
            listed,
            access_only,
            default,
            nowhere: Route::default(),
            s3_buckets,
            buckets,
            names,
            mirror: None,
            configured,
            nestings: Vec::new(),
        };
        if !reader.is_faulty("ROUTES") {
            routes.check_tenants(reader);
            routes.check_s3_buckets(reader);
        }
        routes
    }

    /// The first route that matches.
    pub fn route_for(&self, site: &Site, key: &Key) -> RouteMatch<'_> {
        let key = if self.has_listed() { tidy_slashes(key.as_str()) } else { String::new() };
        let last_resort = if site.s3_bucket.is_none() { &self.default } else { &self.nowhere };
        (self.listed.iter().filter(|route| key.starts_with(&route.prefix)))
            .find_map(|route| route.meet(site))
            .unwrap_or_else(|| RouteMatch::new(last_resort, None))
    }

    /// The chain that serves a key, if its route has one.
    pub fn find(&self, site: &Site, key: &Key) -> Option<Chain<'_>> {
        self.route_for(site, key).into_chain()
    }

    /// Turns a name from a listing into a key, and picks the one of `chains` that serves it. Returns `None` if none of
    /// them does, or if no request could name it.
    pub fn locate<'c, 'a>(&self, site: &Site, name: &str, chains: &'c [Chain<'a>]) -> Option<(Key, &'c Chain<'a>)> {
        let key = Key::new(name.to_owned()).ok().filter(|key| !key.is_reserved())?;
        let number = self.route_for(site, &key).route.number;
        Some((key, chains.iter().find(|chain| chain.route.number == number)?))
    }

    /// Whether a route with buckets names the host.
    pub fn names_host(&self, host: &str) -> bool {
        self.listed.iter().any(|route| route.host.is_some() && route.meet_host(host).is_some())
    }

    /// Whether the site's bucket exists on its host.
    pub fn has_site(&self, site: &Site) -> bool {
        self.all().any(|route| route.meet(site).is_some())
    }

    /// The host's default bucket, and then each other bucket that it has.
    pub fn sites_on(&self, host: &str) -> impl Iterator<Item = Site> {
        let others = self.s3_buckets.iter().map(move |name| Site::new(host, Some(name)));
        std::iter::once(Site::of_host(host)).chain(others.filter(|site| self.has_site(site)))
    }

    /// Whether the host ends as the tenants' hosts do, so that their wildcard would send it to the Worker too.
    pub fn is_beside_tenants(&self, host: &str) -> bool {
        let mut patterns = self.listed.iter().filter_map(|route| route.host.as_ref()?.split_once(TENANT));
        patterns.any(|(_, after)| !after.is_empty() && host.ends_with(after))
    }

    /// The domain that the host shares with every tenant, such as `media.example.com` for `pr-1.media.example.com`.
    pub fn tenants_domain(&self, host: &str) -> Option<&str> {
        let routes = self.listed.iter().chain(&self.access_only);
        let patterns = routes.filter_map(|route| route.host.as_ref()?.split_once(TENANT));
        let domains = patterns.filter_map(|(_, after)| Some(after.split_once('.')?.1));
        let holds_host =
            |domain: &&str| host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'));
        domains.filter(|domain| domain.contains('.')).filter(holds_host).max_by_key(|domain| domain.len())
    }

    /// The tenant that the site's own routes see in its host, or else the tenant of the host's default bucket.
    pub fn tenant_of(&self, site: &Site) -> Option<String> {
        // A route that names the host itself, and takes all its keys, leaves nothing to a later one with `{tenant}`.
        let tenant_in = |site: &Site| self.covering(site, "").into_iter().find_map(|matched| matched.tenant);
        tenant_in(site).or_else(|| tenant_in(&site.with_bucket(None)))
    }

    /// Every route that some key under a prefix matches.
    pub fn covering(&self, site: &Site, prefix: &str) -> Vec<RouteMatch<'_>> {
        let prefix = tidy_slashes(prefix);
        let mut matches = Vec::new();
        for matched in self.all().filter_map(|route| route.meet(site)) {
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
    pub fn chains_under(&self, site: &Site, prefix: &str) -> Vec<Chain<'_>> {
        self.covering(site, prefix).into_iter().filter_map(RouteMatch::into_chain).collect()
    }

    /// Returns one site for each distinct view of the buckets. The empty host stands for the routes that name no host.
    pub fn sample_sites(&self) -> Vec<Site> {
        let mut sites: Vec<_> = self.sites_on("").collect();
        let mut views: Vec<_> = sites.iter().map(|site| self.view_from(site)).collect();
        for route in
            self.all().filter(|route| (route.has_fallbacks() || self.mirror.is_some()) && !route.has_unknown_tenants())
        {
            let anyone = [ANY_TENANT.to_owned()];
            for tenant in route.tenants.as_deref().unwrap_or(&anyone) {
                let site = route.site_for(tenant);
                let view = self.view_from(&site);
                if !views.contains(&view) {
                    sites.push(site);
                    views.push(view);
                }
            }
        }
        sites
    }

    /// Returns text that is equal for two sites if all their keys go to the same places.
    fn view_from(&self, site: &Site) -> String {
        let mut view = String::new();
        for matched in self.covering(site, "") {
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

    /// Whether a key's name can decide which chain serves it.
    pub fn has_listed(&self) -> bool {
        !self.listed.is_empty()
    }

    /// Texts that change whenever a key would go to another place. Credentials are left out.
    pub fn layout(&self) -> Vec<&str> {
        let mut parts = Vec::new();
        for route in self.all() {
            parts.extend(["route", route.host.as_deref().unwrap_or_default(), &route.prefix]);
            parts.extend(route.s3_bucket.iter().flat_map(|name| ["s3_bucket", name]));
            parts.extend(route.tenants.iter().flatten().map(String::as_str));
            parts.extend(route.buckets.iter().flat_map(|bucket| [bucket.address(), &bucket.prefix]));
        }
        parts.extend(self.mirror.iter().flat_map(|mirror| ["mirror", mirror.address(), &mirror.prefix]));
        parts
    }

    /// Every route that has `buckets`. The default route comes last.
    pub fn all(&self) -> impl Iterator<Item = &Route> {
        self.listed.iter().chain([&self.default])
    }

    /// Every route, including those that have only `access`, in the order of `ROUTES`. The default route comes last.
    pub fn in_order(&self) -> Vec<&Route> {
        let mut routes: Vec<_> = self.listed.iter().chain(&self.access_only).collect();
        routes.sort_by_key(|route| route.number);
        routes.push(&self.default);
        routes
    }

    fn check_s3_buckets(&self, reader: &mut Reader) {
        if !self.s3_buckets.is_empty() {
            reader.require("S3_BUCKET_NAME", "a route has s3_bucket, so give the default bucket a name too");
        }
        for route in &self.access_only {
            if route.s3_bucket.as_ref().is_some_and(|name| !self.s3_buckets.contains(name)) {
                let number = route.number.unwrap_or_default();
                reader.complain("ROUTES", &format!("route {number}: no route gives its s3_bucket any buckets"));
            }
        }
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
