//! Buckets that are a folder of another bucket, or may be. The outer one must not show that folder, or take writes in it.

use std::rc::Rc;

use super::bucket::{BucketConfig, Location};
use super::remote::TENANT;
use super::route::is_label;
use super::routes::Routes;

pub struct Nesting {
    pub outer: Rc<BucketConfig>,
    pub inner: Rc<BucketConfig>,
    /// The inner bucket's root as a stored name of the outer one, with its trailing slash. It may hold `{tenant}`.
    pub folder: String,
    /// The addresses prove it. Otherwise they may be two names for one storage, and only the objects can tell.
    pub is_certain: bool,
    /// The inner bucket's tenants, if each of its routes lists them.
    tenants: Option<Vec<String>>,
}

/// Where a name falls within a nesting's folder.
pub struct Inside<'a> {
    /// The start of the name that is the inner bucket's root.
    pub root: &'a str,
    pub tenant: Option<&'a str>,
}

impl Nesting {
    pub fn among(routes: &Routes) -> Vec<Self> {
        let buckets = &routes.configured;
        // A bucket that `SKIP_FALLBACK` has turned off may be gone, so it is never asked.
        let is_in_use =
            |bucket: &BucketConfig| routes.buckets.iter().chain(&routes.mirror).any(|used| used.name == bucket.name);
        let mut all = Vec::new();
        for outer in buckets {
            for inner in buckets.iter().filter(|inner| inner.name != outer.name) {
                let root = inner.canonical_place(None, "");
                let certain = root.strip_prefix(outer.canonical_address()).and_then(|rest| rest.strip_prefix('/'));
                let folders = match certain {
                    Some(folder) => vec![folder],
                    None if may_be_aliases(outer, inner) && is_in_use(inner) && !is_bucket_per_tenant(inner) => {
                        folders_in(&root)
                    }
                    None => Vec::new(),
                };
                all.extend(folders.into_iter().filter(|folder| may_be_inside(folder, &outer.prefix)).map(|folder| {
                    Self {
                        outer: Rc::clone(outer),
                        inner: Rc::clone(inner),
                        folder: folder.to_owned(),
                        is_certain: certain.is_some(),
                        tenants: tenants_of(routes, inner),
                    }
                }));
            }
        }
        all
    }

    /// `name` is a stored name of the outer bucket, whose prefix for this request is `outer_prefix`.
    pub fn locate<'n>(&self, outer_prefix: &str, name: &'n str) -> Option<Inside<'n>> {
        let tenant = match self.folder.split_once(TENANT) {
            Some((before, after)) => {
                let end = after.split(TENANT).next().unwrap_or(after);
                Some(
                    name.strip_prefix(before)?
                        .split_once(end)
                        .map(|(tenant, _)| tenant)
                        .filter(|tenant| self.may_be_tenant(outer_prefix, tenant))?,
                )
            }
            None => None,
        };
        let root = self.folder.replace(TENANT, tenant.unwrap_or_default());
        let is_inside = name.starts_with(&root) && root.starts_with(outer_prefix) && root != outer_prefix;
        Some(Inside { root: name.get(..root.len()).filter(|_| is_inside)?, tenant })
    }

    /// Where the tenants' folders lie among the outer bucket's own, only the list of tenants tells them apart.
    fn may_be_tenant(&self, outer_prefix: &str, name: &str) -> bool {
        let listed = self.tenants.as_ref().filter(|_| self.tenants_folder(outer_prefix).is_none());
        listed.map_or_else(|| is_label(name), |tenants| tenants.iter().any(|tenant| tenant == name))
    }

    /// The folder that holds every tenant's, if the outer bucket has it. To hide all of it spares a listing from passing
    /// over the tenants one by one.
    pub fn tenants_folder(&self, outer_prefix: &str) -> Option<&str> {
        let (before, _) = self.folder.split_once(TENANT)?;
        (before.ends_with('/') && before.starts_with(outer_prefix) && before != outer_prefix).then_some(before)
    }
}

/// Whether one bucket is the other or a folder of it, by their addresses.
pub fn are_known_to_overlap(a: &BucketConfig, b: &BucketConfig, tenant: Option<&str>) -> bool {
    let [a, b] = [a, b].map(|bucket| bucket.canonical_place(tenant, ""));
    a.starts_with(&b) || b.starts_with(&a)
}

fn tenants_of(routes: &Routes, bucket: &BucketConfig) -> Option<Vec<String>> {
    let lists =
        routes.all().filter(|route| route.has(bucket) && route.names_tenant()).map(|route| route.tenants.clone());
    Some(lists.collect::<Option<Vec<_>>>()?.concat()).filter(|tenants| !tenants.is_empty())
}

/// Whether `{tenant}` is in the host or the first folder of the address, where a bucket's name goes.
fn is_bucket_per_tenant(bucket: &BucketConfig) -> bool {
    bucket.address().split('/').take(4).any(|part| part.contains(TENANT))
}

/// On one host, or at known providers, different addresses are different storage.
pub(super) fn may_be_aliases(a: &BucketConfig, b: &BucketConfig) -> bool {
    match (&a.location, &b.location) {
        (Location::Remote(a), Location::Remote(b)) => {
            a.authority != b.authority && (a.canonical.is_none() || b.canonical.is_none())
        }
        (Location::R2(a), Location::R2(b)) => a != b,
        (Location::Remote(remote), Location::R2(_)) | (Location::R2(_), Location::Remote(remote)) => {
            remote.canonical.is_none() || remote.is_hosted_by_r2()
        }
    }
}

/// Any end of a place's path may be its folder, because nothing shows which part is the bucket's name.
fn folders_in(place: &str) -> Vec<&str> {
    place.match_indices('/').filter_map(|(at, _)| place.get(at + 1..)).filter(|folder| !folder.is_empty()).collect()
}

/// Whether the folder is below the prefix for some tenant.
fn may_be_inside(folder: &str, prefix: &str) -> bool {
    let [folder_start, prefix_start] = [folder, prefix].map(|text| text.split(TENANT).next().unwrap_or(text));
    let has_tenant = folder.contains(TENANT);
    !folder.is_empty()
        && folder != prefix
        && (folder.starts_with(prefix_start) || (has_tenant && prefix_start.starts_with(folder_start)))
}
