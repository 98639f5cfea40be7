//! Which buckets `check` tries, and in which chain.

use std::rc::Rc;

use crate::config::{BucketConfig, Chain, Config, RouteMatch, TENANT};

/// A bucket, and a chain in which to try it.
pub struct Subject<'a> {
    pub config: &'a Rc<BucketConfig>,
    pub chain: Chain<'a>,
}

/// Returns each bucket once. A chain with fallbacks is preferred, because it needs more permissions. A bucket with
/// `{tenant}` in its URL is returned once for each tenant.
pub fn subjects<'a>(config: &'a Config, tenant: &str) -> Vec<Subject<'a>> {
    let mut subjects: Vec<Subject> = Vec::new();
    for bucket in &config.routes.buckets {
        let routes = |has_fallbacks| {
            config.routes.all().filter(move |route| route.has(bucket) && route.has_fallbacks() == has_fallbacks)
        };
        for route in routes(true).chain(routes(false)) {
            let listed = route
                .tenants
                .as_ref()
                .filter(|listed| bucket.address().contains(TENANT) || !listed.iter().any(|other| other == tenant));
            for tenant in listed.map_or(vec![tenant], |listed| listed.iter().map(String::as_str).collect()) {
                let is_same = |other: &Subject| {
                    other.config.name == bucket.name
                        && (!bucket.address().contains(TENANT) || other.chain.tenant.as_deref() == Some(tenant))
                };
                // A bucket that needs a tenant can be reached only through a route that names tenants.
                if !subjects.iter().any(is_same) && (route.names_tenant() || !bucket.needs_tenant()) {
                    let chain = RouteMatch::new(route, Some(tenant)).into_chain();
                    subjects.extend(chain.map(|chain| Subject { config: bucket, chain }));
                }
            }
        }
    }
    subjects
}
