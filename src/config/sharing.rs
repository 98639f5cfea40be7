//! Which chains read one stored object. Routes may share a bucket, so what is written for one chain can show in another.

use super::bucket::BucketConfig;
use super::remote::TENANT;
use super::routes::{ANY_TENANT, Chain, Route, Routes};
use crate::protocol::key::Key;

/// One way in which a request can get to an object.
pub struct Reach<'a> {
    pub chain: Chain<'a>,
    /// Of the object's bucket in the chain. Main is 0.
    pub position: usize,
    key: Key,
}

impl Routes {
    /// `place` is from `BucketConfig::place_of`.
    pub fn reaches(&self, place: &str) -> Vec<Reach<'_>> {
        let mut reaches = Vec::new();
        for route in self.all() {
            for (position, bucket) in route.buckets.iter().enumerate() {
                for tenant in tenants_to_try(route, bucket, place) {
                    let name = place.strip_prefix(&bucket.place_of(Some(tenant), ""));
                    let Some(key) = name.and_then(|name| Key::new(name.to_owned()).ok()) else { continue };
                    let chain = self.find(&route.host.as_deref().unwrap_or_default().replace(TENANT, tenant), &key);
                    if chain.route.number == route.number && !chain.buckets.is_empty() {
                        reaches.push(Reach { chain, position, key });
                    }
                }
            }
        }
        reaches
    }

    /// Why a key must not be taken out of the chain's main as a change to a fork, if it must not.
    pub fn obstacle_to_reset(&self, chain: &Chain, key: &Key) -> Option<String> {
        let own: Vec<_> = places(chain, key).collect();
        let other = self.reaches(own.first()?).into_iter().find(|other| {
            // A chain whose main holds the forks in a folder has their keys under other names.
            let is_above = other.position == 0 && other.key.as_str().len() > key.as_str().len();
            !is_above && !places(&other.chain, &other.key).eq(own.iter().cloned())
        })?;
        Some(format!(
            "{} reads the same objects through another chain, so they are not this fork's alone.",
            other.chain.route.name()
        ))
    }

    /// Why a fallback's object must not be copied into the chain's main, if it must not.
    pub fn obstacle_to_copy(&self, chain: &Chain, source: &BucketConfig, key: &Key) -> Option<String> {
        let down_to_source = chain.buckets.iter().position(|bucket| bucket.name == source.name)? + 1;
        let passed = places(chain, key).take(down_to_source).collect::<Vec<_>>();
        let would_get_source = |other: &Reach| {
            places(&other.chain, &other.key)
                .take_while(|place| passed.contains(place))
                .any(|place| Some(&place) == passed.last())
        };
        let other = self.reaches(passed.first()?).into_iter().find(|other| !would_get_source(other))?;
        Some(format!(
            "{} reads the same main bucket, and would be shown an object that it does not get from bucket {} now. \
             Give each chain a main bucket or a prefix of its own.",
            other.chain.route.name(),
            source.name
        ))
    }
}

fn places(chain: &Chain, key: &Key) -> impl Iterator<Item = String> {
    chain.buckets.iter().map(|bucket| bucket.place_of(chain.tenant.as_deref(), key.as_str()))
}

/// A bucket with `{tenant}` holds a place for one tenant only. One without it is shared, which any two of them show.
fn tenants_to_try<'a>(route: &'a Route, bucket: &BucketConfig, place: &'a str) -> Vec<&'a str> {
    match (bucket.place_of(None, "").split_once(TENANT), &route.tenants) {
        (Some((before, after)), _) => {
            let next = after.split(TENANT).next().unwrap_or_default();
            place.strip_prefix(before).and_then(|rest| Some(rest.split_once(next)?.0)).into_iter().collect()
        }
        (None, Some(listed)) => listed.iter().take(2).map(String::as_str).collect(),
        (None, None) => vec![ANY_TENANT],
    }
}
