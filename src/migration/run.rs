//! The state of a backfill, as the Durable Object stores it. See docs/formats.md.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::message::Item;
use crate::backend::RunStorage;
use crate::config::Config;
use crate::protocol::sigv4::fingerprint;

const VERSION: u32 = 1;
const MOST_PROBLEMS_KEPT: usize = 200;

/// More keys are queued once the open ones are down to this.
pub const REFILL_AT: usize = 400;

/// Longer than a consumer may run. Items that are not heard of for so long are lost.
pub const SILENCE: Duration = Duration::from_mins(16);

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub prefix: String,
    pub dry_run: bool,
}

/// Times are milliseconds since the Unix epoch.
#[derive(Default, Serialize, Deserialize)]
pub struct Run {
    version: u32,
    /// When it started.
    pub id: u64,
    pub options: Options,
    /// Of the buckets and routes. A cursor or a verdict is worth nothing under others.
    pub settings: String,
    pub state: State,
    pub phase: Phase,
    pub error: Option<String>,

    /// The cursor of the pass under way: an index into the sample hosts, and a key.
    pub host: usize,
    pub after: Option<String>,
    pub seen: Counts,
    /// What the last whole pass before the verifying one saw.
    pub planned: Counts,

    pub copied: u64,
    #[serde(rename = "needless")]
    pub skipped: u64,
    pub failed: u64,
    pub bytes: u64,
    pub failures: Vec<KeyProblem>,

    /// Queued and not yet heard of. Taking an item out is what counts it, so nothing is counted twice.
    pub open: Vec<Item>,
    pub last_item: u64,
    #[serde(rename = "last_news")]
    pub last_report: u64,
    /// Faults of the listing, or silences of the queue, in a row.
    #[serde(rename = "setbacks")]
    pub retries: u32,
    pub paused_until: u64,
    /// Milliseconds spent copying, for the rate.
    pub copying_time: u64,
    /// When the pass under way, or the last one, began.
    pub pass_started: u64,
    /// Of that pass: keys that do not withhold the verdict, but deserve a look.
    pub warned: u64,
    pub warnings: Vec<KeyProblem>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    #[default]
    Idle,
    Running,
    Stopped,
    Failed,
    Done,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Phase {
    #[default]
    Comparing,
    Copying,
    Verifying,
}

/// Of the keys that a fallback shows, or would if main did not.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Counts {
    pub present: u64,
    /// Those of `present` whose content in main is another.
    pub kept: u64,
    pub missing: u64,
    pub missing_bytes: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct KeyProblem {
    pub key: String,
    pub reason: String,
}

impl KeyProblem {
    pub fn new(key: &str, reason: &str) -> Self {
        Self { key: key.to_owned(), reason: reason.to_owned() }
    }
}

impl Run {
    pub fn new(id: u64, options: Options, config: &Config) -> Self {
        Self {
            version: VERSION,
            id,
            options,
            settings: settings(config),
            state: State::Running,
            pass_started: id,
            ..Self::default()
        }
    }

    /// `None` for a state that a later release wrote, which must be left as it is.
    pub fn load(storage: &impl RunStorage) -> Option<Self> {
        let Some(stored) = storage.load() else { return Some(Self::default()) };
        serde_json::from_str(&stored).ok().filter(|run: &Self| run.version == VERSION)
    }

    pub fn save(&self, storage: &impl RunStorage) {
        if let Ok(state) = serde_json::to_string(self) {
            storage.save(&state);
        }
    }

    pub fn fits(&self, config: &Config) -> bool {
        self.settings == settings(config)
    }

    pub fn fail_key(&mut self, key: String, reason: String) {
        self.failed += 1;
        if self.failures.len() < MOST_PROBLEMS_KEPT {
            self.failures.push(KeyProblem { key, reason });
        }
    }

    pub fn warn(&mut self, warning: KeyProblem) {
        self.warned += 1;
        if self.warnings.len() < MOST_PROBLEMS_KEPT {
            self.warnings.push(warning);
        }
    }

    pub fn start_pass(&mut self, now: u64) {
        (self.host, self.after, self.seen, self.pass_started) = (0, None, Counts::default(), now);
        (self.warned, self.warnings) = (0, Vec::new());
    }

    pub fn fail(&mut self, reason: String) {
        (self.state, self.error) = (State::Failed, Some(reason));
    }
}

/// Keys and secrets are left out, so that fixing one does not start a migration again.
fn settings(config: &Config) -> String {
    let mut parts = vec![if config.writing.respect_deletes { "deletes" } else { "" }];
    for route in config.routes.all() {
        parts.extend(["route", route.host.as_deref().unwrap_or_default(), &route.prefix]);
        parts.extend(route.tenants.iter().flatten().map(String::as_str));
        parts.extend(route.buckets.iter().flat_map(|bucket| [bucket.address(), &bucket.prefix]));
    }
    fingerprint(&parts)
}
