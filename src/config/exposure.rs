//! What strangers can read, over all hosts and routes. `audience` answers that for one request.

use std::collections::BTreeSet;

use super::Config;
use super::audience::Audience;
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

    /// Who may read a route's keys, apart from those that a narrower rule covers.
    pub fn audience_of(&self, route: &Route) -> Audience {
        self.audience(&sample_site(route), &sample_key(route))
    }

    pub fn exposures(&self) -> BTreeSet<Exposure<'_>> {
        let routes = self.routes.in_order();
        let hosts: BTreeSet<_> = routes.iter().map(|route| sample_site(route).host).collect();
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

fn sample_site(route: &Route) -> Site {
    route.site_for(route.tenants.iter().flatten().next().map_or(ANY_TENANT, String::as_str))
}

/// A key under the route's prefix, and under no longer prefix.
fn sample_key(route: &Route) -> Key {
    Key::unchecked(format!("{}{LAST_CHARACTER}", route.prefix))
}
