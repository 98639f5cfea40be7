//! The route that a request has matched, and the chain of buckets that serves the request.

use std::rc::Rc;

use super::bucket::BucketConfig;
use super::route::Route;

/// The route that a request's host and key have matched.
pub struct RouteMatch<'a> {
    pub route: &'a Route,
    /// What the host has in place of the route's `{tenant}`.
    pub tenant: Option<String>,
}

/// The buckets that serve a request, in the order in which they are asked.
#[derive(Clone)]
pub struct Chain<'a> {
    pub route: &'a Route,
    pub tenant: Option<String>,
    pub main: &'a Rc<BucketConfig>,
    pub fallbacks: &'a [Rc<BucketConfig>],
}

impl<'a> RouteMatch<'a> {
    pub fn new(route: &'a Route, tenant: Option<&str>) -> Self {
        Self { route, tenant: tenant.map(str::to_owned) }
    }

    /// Returns `None` if nothing is served: the route has no buckets, or they need a tenant and the host names none.
    pub fn into_chain(self) -> Option<Chain<'a>> {
        let Self { route, tenant } = self;
        let (main, fallbacks) = route.buckets.split_first()?;
        (tenant.is_some() || !route.needs_tenant).then_some(Chain { route, tenant, main, fallbacks })
    }
}

impl<'a> Chain<'a> {
    /// Returns the main bucket, and then the fallbacks.
    pub fn buckets(&self) -> impl Iterator<Item = &'a Rc<BucketConfig>> + use<'a> {
        std::iter::once(self.main).chain(self.fallbacks)
    }

    pub fn has_fallbacks(&self) -> bool {
        !self.fallbacks.is_empty()
    }

    pub fn without_fallbacks(&self) -> Self {
        Self { fallbacks: &[], ..self.clone() }
    }

    /// Whether a write to the chain's main is visible to other tenants, or to a host that has no tenant.
    pub fn shares_main(&self) -> bool {
        !self.main.needs_tenant()
    }
}
