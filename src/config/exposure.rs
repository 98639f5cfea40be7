//! What strangers can read, over all hosts and routes. `audience` answers that for one request.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::Config;
use super::audience::Audience;
use super::bucket::BucketConfig;
use super::chain::Chain;
use super::route::Route;
use super::routes::ANY_TENANT;
use super::site::Site;
use crate::protocol::key::{Key, LAST_CHARACTER};

/// Some keys of a private bucket that anybody can read through the Worker.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Exposure<'a> {
    pub bucket: &'a str,
    pub prefix: &'a str,
}

pub struct SharedStorage<'a> {
    pub strict: &'a Route,
    pub open: &'a Route,
    /// The storage, as the stricter route names it.
    pub bucket: &'a BucketConfig,
}

impl SharedStorage<'_> {
    /// Whether what is uploaded under the stricter rule would show under the other.
    pub fn is_main(&self) -> bool {
        self.strict.buckets.first().is_some_and(|main| main.name == self.bucket.name)
    }

    pub fn describe(&self) -> String {
        format!(
            "{} serves the files of bucket {} under a wider rule than {} has for them. Give each S3 bucket its own storage or \
             prefix",
            self.open.name(),
            self.bucket.name,
            self.strict.name().to_lowercase()
        )
    }
}

impl Config {
    /// Whether a stranger can read the key's object in the chain's main, on this host or on any other.
    pub fn is_public_anywhere(&self, site: &Site, chain: &Chain, key: &Key) -> bool {
        let place_in = |chain: &Chain| chain.main.canonical_place(chain.tenant.as_deref(), key.as_str());
        let place = &place_in(chain);
        let tenant = chain.tenant.as_deref().unwrap_or(ANY_TENANT);
        let hosts = self.routes.in_order().into_iter().map(|route| route.site_for(tenant).host);
        let same_key = hosts.map(|host| Site::new(&host, site.s3_bucket.as_deref())).chain([site.clone()]);
        let same_object =
            same_key.filter(|site| self.routes.find(site, key).is_some_and(|chain| place_in(&chain) == *place));
        let other_ways = self.routes.reaches(place).into_iter().map(|reach| (reach.site, reach.key));
        let mut ways = same_object.map(|site| (site, key.clone())).chain(other_ways);
        ways.any(|(site, key)| self.audience(&site, &key) == Audience::Public)
    }

    /// Who may read a route's keys, apart from those that a narrower rule covers. It is the widest answer for any tenant.
    pub fn audience_of(&self, route: &Route) -> Audience {
        let key = &sample_key(route);
        sample_sites(route).iter().map(|site| self.audience(site, key)).min().unwrap_or(self.access.rules.default)
    }

    /// The pairs of routes, of two S3 buckets, that read one storage under different rules. The stricter one comes first.
    pub fn shared_storage(&self) -> Vec<SharedStorage<'_>> {
        let mut pairs = Vec::new();
        for other in self.routes.all().filter(|route| route.s3_bucket.is_some()) {
            for route in self.routes.all().filter(|route| route.s3_bucket < other.s3_bucket) {
                let mut routes = [route, other];
                routes.sort_by_key(|route| std::cmp::Reverse(self.audience_of(route)));
                let [strict, open] = routes;
                let is_shared = |bucket: &&Rc<BucketConfig>| {
                    open.buckets
                        .iter()
                        .any(|theirs| theirs.canonical_place(None, "") == bucket.canonical_place(None, ""))
                };
                let bucket = strict
                    .buckets
                    .iter()
                    .find(is_shared)
                    .filter(|_| self.audience_of(strict) != self.audience_of(open));
                pairs.extend(bucket.map(|bucket| SharedStorage { strict, open, bucket }));
            }
        }
        pairs
    }

    pub fn exposures(&self) -> BTreeSet<Exposure<'_>> {
        let routes = self.routes.in_order();
        let hosts: BTreeSet<_> = routes.iter().flat_map(|route| sample_sites(route)).map(|site| site.host).collect();
        let mut exposures = BTreeSet::new();
        for site in hosts.iter().flat_map(|host| self.routes.sites_on(host)) {
            for route in routes.iter().filter(|route| route.meet(&site).is_some()) {
                let key = &sample_key(route);
                let chain = self.routes.find(&site, key).filter(|_| self.audience(&site, key) == Audience::Public);
                let Some(chain) = chain else { continue };
                let private = chain.buckets().filter(|bucket| bucket.is_private());
                exposures.extend(private.map(|bucket| Exposure { bucket: &bucket.name, prefix: &route.prefix }));
            }
        }
        exposures
    }
}

fn sample_sites(route: &Route) -> Vec<Site> {
    match &route.tenants {
        Some(tenants) => tenants.iter().map(|tenant| route.site_for(tenant)).collect(),
        None => vec![route.site_for(ANY_TENANT)],
    }
}

/// A key under the route's prefix, and under no longer prefix.
fn sample_key(route: &Route) -> Key {
    Key::unchecked(format!("{}{LAST_CHARACTER}", route.prefix))
}
