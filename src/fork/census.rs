//! The forks that there are, from one pass over the folder that holds them all.

use serde::{Deserialize, Serialize};

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Entry, PAGE_SIZE, Query};
use crate::config::{Route, TENANT};
use crate::context::{Context, costs};
use crate::overlay::MARKERS;
use crate::protocol::key::Key;

const MOST_PAGES: usize = 20;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ForkSummary {
    tenant: String,
    host: String,
    objects: u64,
    /// The total size of the fork's objects, in bytes.
    size: u64,
    /// The time of the latest write of an object or a marker, as the listing spells it.
    last_write: String,
}

/// How far the pass has got. It is the cursor, so a fork that spans two answers is given once and whole.
#[derive(Default, Serialize, Deserialize)]
pub struct ForkScan {
    /// An index into the places that hold forks.
    place: usize,
    after: Option<String>,
    open: Option<ForkSummary>,
}

/// A route's main. Where `{tenant}` is in its URL, each tenant's is a place of its own.
struct Place<'a> {
    route: &'a Route,
    tenant: Option<&'a str>,
}

impl ForkScan {
    /// Reads some pages. Returns the forks that were counted in full, and the scan to continue with if there may be
    /// more.
    pub async fn advance<B: ProxyBackend>(
        mut self,
        context: &Context<B>,
    ) -> Result<(Vec<ForkSummary>, Option<Self>), BucketError> {
        let places = places(context);
        let mut forks = Vec::new();
        for _ in 0..MOST_PAGES {
            let Some(place @ Place { route: Route { buckets, .. }, tenant }) = places.get(self.place) else { break };
            let Some(main) = buckets.first().filter(|_| context.subrequests_left() >= costs::FORK_SCAN_PAGE) else {
                break;
            };
            let bucket = Bucket::new(context, main, *tenant);
            let prefix = bucket.stored_key("");
            let (root, rest) = prefix.split_once(TENANT).unwrap_or((&prefix, ""));
            let query = Query { prefix: "", by_folder: false, after: self.after.as_deref(), limit: PAGE_SIZE };
            let page = bucket.list_from(root, query).await?;
            for entry in &page.entries {
                let Some((fresh, key)) = place.fork_of(context, rest, &entry.name) else { continue };
                forks.extend(self.open.take_if(|open| open.tenant != fresh.tenant));
                self.open.get_or_insert(fresh).count(key, entry);
            }
            if page.next_after.is_none() {
                forks.extend(self.open.take());
                self.place += 1;
            }
            self.after = page.next_after;
        }
        Ok((forks, (self.place < places.len()).then_some(self)))
    }
}

impl ForkSummary {
    fn count(&mut self, key: &str, entry: &Entry) {
        if !key.starts_with(MARKERS) {
            self.objects = self.objects.saturating_add(1);
            self.size = self.size.saturating_add(entry.size);
        }
        if entry.modified > self.last_write {
            self.last_write.clone_from(&entry.modified);
        }
    }
}

impl Place<'_> {
    /// Splits a listed name into an empty summary of its fork and the key within that fork. `rest` is the part of
    /// main's prefix after `{tenant}`, and `name` starts at the position of `{tenant}`. Returns `None` if the name is
    /// not a user's object or marker in a fork that some host serves.
    fn fork_of<'n, B: ProxyBackend>(
        &self,
        context: &Context<B>,
        rest: &str,
        name: &'n str,
    ) -> Option<(ForkSummary, &'n str)> {
        let (tenant, key) = match self.tenant {
            Some(tenant) => (tenant, name),
            None => name.split_once(rest)?,
        };
        let is_users = key.starts_with(MARKERS) || !Key::new(key.to_owned()).ok()?.is_reserved();
        let site = self.route.site_for(tenant);
        let is_served = context.config().routes.tenant_of(&site).as_deref() == Some(tenant)
            && site.host == site.host.to_ascii_lowercase();
        (is_users && is_served)
            .then(|| (ForkSummary { tenant: tenant.to_owned(), host: site.host, ..ForkSummary::default() }, key))
    }
}

fn places<B: ProxyBackend>(context: &Context<B>) -> Vec<Place<'_>> {
    let mut places = Vec::new();
    let mut seen = Vec::new();
    let routes = &context.config().routes;
    let is_of_forks = |route: &&Route| {
        route.names_tenant() && routes.all().any(|other| other.host == route.host && other.has_fallbacks())
    };
    for route in routes.all().filter(is_of_forks) {
        let Some(main) = route.buckets.first().filter(|main| main.needs_tenant() && !seen.contains(&&main.name)) else {
            continue;
        };
        seen.push(&main.name);
        match route.tenants.as_ref().filter(|_| main.address().contains(TENANT)) {
            Some(tenants) => places.extend(tenants.iter().map(|tenant| Place { route, tenant: Some(tenant) })),
            None => places.push(Place { route, tenant: None }),
        }
    }
    places
}
