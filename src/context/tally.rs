//! Counts of what the Worker has served. An isolate adds to one, and the Durable Object `USAGE` adds those up.
//!
//! That object stores them, so a field must keep its name. See docs/formats.md.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::config::Site;
use crate::protocol::time::millis;

/// A ranking is cut back to this many keys whenever it has twice as many.
const KEYS_KEPT: usize = 200;
/// Longer keys and hosts are cut, so that a day's tally always fits one row of 2 MB.
const LONGEST_KEY: usize = 256;
const LONGEST_HOST: usize = 100;
/// An isolate that cannot send its tally keeps only the latest hours.
const MOST_HOURS: usize = 24 * 100;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Tally {
    /// The counts, by the number of the hour since the Unix epoch.
    pub hours: BTreeMap<u64, Counts>,
    pub missing: Ranking,
    pub borrowed: Ranking,
    /// The time in milliseconds.
    pub last_fallback_hit: Option<u64>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Counts {
    pub requests: Requests,
    pub bytes: Bytes,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Requests {
    pub main: u64,
    pub fallback: u64,
    pub missing: u64,
    pub failed: u64,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Bytes {
    /// What each bucket has sent, by its name.
    pub buckets: BTreeMap<String, u64>,
    pub saved_by_cache: u64,
}

/// The keys that are asked for most. Rare keys are forgotten under a flood, so a count can be too low, but never too high.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Ranking(BTreeMap<String, Ranked>);

#[derive(Clone, Serialize, Deserialize)]
pub struct Ranked {
    key: String,
    count: u64,
    /// The site of one of the requests.
    #[serde(flatten)]
    site: Site,
}

/// How a visitor's read has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Main,
    Fallback,
    Missing,
    Failed,
}

impl Tally {
    pub fn count_request(&mut self, ending: Ending, site: &Site, key: &str, now: Duration) {
        let requests = &mut self.at(now).requests;
        match ending {
            Ending::Main => requests.main += 1,
            Ending::Failed => requests.failed += 1,
            Ending::Missing => {
                requests.missing += 1;
                self.missing.add(Ranked::once(site, key));
            }
            Ending::Fallback => {
                requests.fallback += 1;
                self.borrowed.add(Ranked::once(site, key));
                self.last_fallback_hit = Some(millis(now));
            }
        }
    }

    /// The counts of the hour in which `moment` falls.
    pub fn at(&mut self, moment: Duration) -> &mut Counts {
        self.hours.entry(hour_of(moment)).or_default()
    }

    pub fn add(&mut self, other: Self) {
        for (hour, counts) in other.hours {
            self.hours.entry(hour).or_default().add(&counts);
        }
        while self.hours.len() > MOST_HOURS {
            self.hours.pop_first();
        }
        self.missing.add_all(other.missing);
        self.borrowed.add_all(other.borrowed);
        self.last_fallback_hit = self.last_fallback_hit.max(other.last_fallback_hit);
    }
}

pub fn hour_of(moment: Duration) -> u64 {
    moment.as_secs() / 3600
}

impl Counts {
    pub fn add(&mut self, Self { requests, bytes }: &Self) {
        self.requests.main += requests.main;
        self.requests.fallback += requests.fallback;
        self.requests.missing += requests.missing;
        self.requests.failed += requests.failed;
        self.bytes.add_saved(bytes.saved_by_cache);
        for (bucket, count) in &bytes.buckets {
            self.bytes.add_sent(bucket, *count);
        }
    }
}

impl Bytes {
    pub fn add_sent(&mut self, bucket: &str, count: u64) {
        let total = self.buckets.entry(bucket.to_owned()).or_default();
        *total = total.saturating_add(count);
    }

    pub fn add_saved(&mut self, count: u64) {
        self.saved_by_cache = self.saved_by_cache.saturating_add(count);
    }
}

impl Ranking {
    /// The most frequent keys, in order.
    pub fn top(self, count: usize) -> Vec<Ranked> {
        let mut all: Vec<_> = self.0.into_values().collect();
        all.sort_by_key(|ranked| std::cmp::Reverse(ranked.count));
        all.truncate(count);
        all
    }

    fn add(&mut self, ranked: Ranked) {
        self.0.entry(ranked.name()).and_modify(|known| known.count += ranked.count).or_insert(ranked);
        if self.0.len() >= 2 * KEYS_KEPT {
            self.0 = std::mem::take(self).top(KEYS_KEPT).into_iter().map(|kept| (kept.name(), kept)).collect();
        }
    }

    fn add_all(&mut self, other: Self) {
        other.0.into_values().for_each(|ranked| self.add(ranked));
    }
}

impl Ranked {
    fn once(site: &Site, key: &str) -> Self {
        let site = Site::new(&shortened(&site.host, LONGEST_HOST), site.s3_bucket.as_deref());
        Self { key: shortened(key, LONGEST_KEY), count: 1, site }
    }

    fn name(&self) -> String {
        [self.site.s3_bucket.as_deref().unwrap_or_default(), "/", &self.key].concat()
    }
}

/// A control character is replaced, because JSON would need six bytes for it.
fn shortened(text: &str, bytes: usize) -> String {
    let start = text.get(..text.floor_char_boundary(bytes)).unwrap_or_default();
    start.replace(char::is_control, "?") + if start.len() < text.len() { "…" } else { "" }
}
