//! Which chains read one stored object. Routes may share a bucket, so what is written for one chain can show in another.

use std::rc::Rc;

use super::bucket::BucketConfig;
use super::chain::Chain;
use super::nesting::{are_known_to_overlap, may_be_aliases};
use super::remote::TENANT;
use super::route::Route;
use super::routes::{ANY_TENANT, Routes};
use super::site::Site;
use crate::protocol::key::Key;

/// One way in which a request can get to an object.
pub struct Reach<'a> {
    pub chain: Chain<'a>,
    /// The position of the object's bucket in the chain. Main is 0.
    pub position: usize,
    pub site: Site,
    pub key: Key,
}

impl Routes {
    /// Returns the ways in which requests can reach the object at `place`, which comes from `BucketConfig::canonical_place`.
    pub fn reaches(&self, place: &str) -> Vec<Reach<'_>> {
        let mut reaches = Vec::new();
        for route in self.all() {
            for (position, bucket) in route.buckets.iter().enumerate() {
                for tenant in tenants_to_try(route, bucket, place) {
                    let name = place.strip_prefix(&bucket.canonical_place(Some(tenant), ""));
                    let Some(key) = name.and_then(|name| Key::new(name.to_owned()).ok()) else { continue };
                    let site = route.site_for(tenant);
                    if let Some(chain) = self.find(&site, &key).filter(|chain| chain.route.number == route.number) {
                        reaches.push(Reach { chain, position, site, key });
                    }
                }
            }
        }
        reaches
    }

    /// The fallbacks that a chain's main must be proved to differ from. Those of other S3 buckets are left out where the
    /// addresses already show it, so that the proof does not grow with each bucket.
    pub fn fallbacks_to_rule_out<'a>(&'a self, chain: &'a Chain<'a>) -> impl Iterator<Item = &'a Rc<BucketConfig>> {
        let is_of_same_s3_bucket = |bucket: &BucketConfig| {
            self.all().any(|route| route.s3_bucket == chain.route.s3_bucket && route.has(bucket))
        };
        let reachable = self.fallbacks().filter(|bucket| chain.route.has(bucket) || !bucket.needs_tenant());
        reachable.filter(move |bucket| {
            is_of_same_s3_bucket(bucket)
                || may_be_aliases(bucket, chain.main)
                || are_known_to_overlap(bucket, chain.main, chain.tenant.as_deref())
        })
    }

    /// The mains of other S3 buckets that may be the chain's main under another name. A write would then show in both.
    pub fn mains_to_rule_out<'a>(&'a self, chain: &'a Chain<'a>) -> impl Iterator<Item = &'a Rc<BucketConfig>> {
        let is_others_main = |bucket: &BucketConfig| {
            let others = self.all().filter(|route| route.s3_bucket != chain.route.s3_bucket);
            others.filter_map(|route| route.buckets.first()).any(|main| main.name == bucket.name)
        };
        self.buckets.iter().filter(move |bucket| {
            let can_be_asked = chain.tenant.is_some() || !bucket.needs_tenant();
            is_others_main(bucket) && can_be_asked && may_be_aliases(bucket, chain.main)
        })
    }

    /// Fails if another chain would also lose the key when a fork's reset takes it out of this chain's main.
    pub fn check_reset(&self, chain: &Chain, key: &Key) -> Result<(), String> {
        let in_main = chain.main.canonical_place(chain.tenant.as_deref(), key.as_str());
        let other = self.reaches(&in_main).into_iter().find(|other| {
            // A chain whose main holds the forks in a folder has their keys under other names.
            let is_above = other.position == 0 && other.key.as_str().len() > key.as_str().len();
            !is_above && !places(&other.chain, &other.key).eq(places(chain, key))
        });
        let Some(other) = other else { return Ok(()) };
        Err(format!(
            "{} reads the same objects through another chain, so they are not this fork's alone.",
            other.chain.route.name()
        ))
    }

    /// Fails if a copy from `source` into the chain's main would show the object to a chain that does not get it now.
    pub fn check_copy(&self, chain: &Chain, source: &BucketConfig, key: &Key) -> Result<(), String> {
        let place_in = |bucket: &BucketConfig| bucket.canonical_place(chain.tenant.as_deref(), key.as_str());
        let in_source = place_in(source);
        let above_source: Vec<_> = places(chain, key).take_while(|place| *place != in_source).collect();
        let gets_source = |other: &Reach| {
            places(&other.chain, &other.key).find(|place| !above_source.contains(place)).as_ref() == Some(&in_source)
        };
        let Some(other) = self.reaches(&place_in(chain.main)).into_iter().find(|other| !gets_source(other)) else {
            return Ok(());
        };
        Err(format!(
            "{} reads the same main bucket, and would be shown an object that it does not get from bucket {} now. \
             Give each chain a main bucket or a prefix of its own.",
            other.chain.route.name(),
            source.name
        ))
    }
}

fn places(chain: &Chain, key: &Key) -> impl Iterator<Item = String> {
    chain.buckets().map(|bucket| bucket.canonical_place(chain.tenant.as_deref(), key.as_str()))
}

/// Returns the tenants for which the route might reach `place`. If the bucket has `{tenant}`, the place belongs to one
/// tenant. Otherwise all tenants share the bucket, and any two of them are enough to show that.
fn tenants_to_try<'a>(route: &'a Route, bucket: &BucketConfig, place: &'a str) -> Vec<&'a str> {
    match (bucket.canonical_place(None, "").split_once(TENANT), &route.tenants) {
        (Some((before, after)), _) => {
            let next = after.split(TENANT).next().unwrap_or_default();
            place.strip_prefix(before).and_then(|rest| Some(rest.split_once(next)?.0)).into_iter().collect()
        }
        (None, Some(listed)) => listed.iter().take(2).map(String::as_str).collect(),
        (None, None) => vec![ANY_TENANT],
    }
}
