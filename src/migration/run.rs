//! The state of a backfill, as the Durable Object stores it. See docs/formats.md.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::report::Report;
use super::seal::Seal;
use super::witness::Place;
use crate::backend::RunStorage;
use crate::config::Config;
use crate::migration::counts::{Counts, MirrorCounts};
use crate::protocol::hash::fingerprint;
use crate::queue::Job;

const VERSION: u32 = 2;
const MOST_PROBLEMS_KEPT: usize = 200;

/// A release raises this when the comparisons of earlier ones prove too little. Under the rules 0, a listing could
/// skip keys.
const RULES: u32 = 2;

/// More keys are queued once the open ones are down to this.
pub const REFILL_AT: usize = 400;

/// The longest that a running migration's alarm sleeps.
pub const HEARTBEAT: Duration = Duration::from_mins(1);

/// How long jobs that a consumer has taken may go unreported before they count as lost. No consumer may run this long.
pub const LEASE: Duration = Duration::from_mins(16);

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Options {
    pub prefix: String,
    pub dry_run: bool,
    /// Only the mirror is compared and repaired, and nothing is copied into main.
    #[serde(default)]
    pub way_back: bool,
}

/// The stored state of one migration. Times are milliseconds since the Unix epoch.
#[derive(Default, Serialize, Deserialize)]
pub struct Run {
    version: u32,
    /// The time at which the run started, which also identifies it.
    pub id: u64,
    pub options: Options,
    /// A fingerprint of the buckets and routes. A cursor or a verdict is not valid under other settings.
    pub settings: String,
    pub state: State,
    pub phase: Phase,
    pub error: Option<String>,

    /// When the run last got further.
    #[serde(default, rename = "moved")]
    pub progressed_at: u64,
    /// What the last whole pass before the verifying one saw.
    pub planned: Counts,
    /// The report of the last whole comparison, which may be an earlier run's.
    #[serde(default)]
    pub report: Option<Report>,
    /// The jobs that are queued and not yet heard of. Taking one out is what counts it, so none is counted twice.
    pub open: Vec<Job>,
    /// A witness has read every object that both main and a fallback had before this time. It may be an earlier run's.
    #[serde(default)]
    pub read_until: Option<u64>,

    #[serde(flatten)]
    pub pass: Pass,
    #[serde(flatten)]
    pub totals: Totals,
    #[serde(flatten)]
    pub queue: QueueState,
}

/// The pass over the listings that is under way, or else the last one.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Pass {
    #[serde(rename = "pass_started")]
    pub started: u64,
    /// The `RULES` under which it began.
    rules: u32,
    /// Its cursor: an index into the run's views, and the last key of that view that has been dealt with.
    #[serde(rename = "host")]
    pub view_index: usize,
    pub after: Option<String>,
    pub seen: Counts,
    pub seen_in_mirror: MirrorCounts,
    /// The first keys that deserve a look.
    pub warnings: Vec<KeyProblem>,
    /// The report that it is writing. Version 1 has none.
    pub draft: Option<Report>,
    /// The names of the fallbacks that have listed a key.
    #[serde(rename = "shown")]
    pub nonempty_fallbacks: Vec<String>,
    /// The number of views in which main has been proved to be separate storage. The pass ends with these proofs.
    #[serde(rename = "proved")]
    pub views_verified: usize,
    /// The seal of each main, which is set together with that proof.
    pub seals: Vec<Seal>,
    /// How many of the views the second witness has finished, and how far it has got in the next.
    pub views_witnessed: usize,
    pub witness: Place,
    /// Whether the witness has relied on an earlier run's read of an object.
    pub has_sampled: bool,
    /// Whether the witness has found a key that the comparison had not.
    pub has_surprise: bool,
    /// Why its verdict no longer holds, if something has happened since that could falsify it.
    pub voided_by: Option<String>,
}

/// What the consumers have reported in the whole run.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Totals {
    pub copied: u64,
    #[serde(rename = "needless")]
    pub skipped: u64,
    pub failed: u64,
    pub bytes: u64,
    pub failures: Vec<KeyProblem>,
    /// The keys that have been put right in the mirror.
    pub mirrored: u64,
    /// The milliseconds spent copying, for the rate.
    pub copying_time: u64,
}

/// What the run needs in order to pace the queue, and to notice lost jobs.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct QueueState {
    #[serde(rename = "last_item")]
    pub last_job_id: u64,
    #[serde(rename = "last_news")]
    pub last_report: u64,
    /// How many times in a row a listing has failed or the queue's jobs have gone unreported.
    #[serde(rename = "setbacks")]
    pub retries: u32,
    pub paused_until: u64,
    /// When open jobs that no consumer has taken count as lost.
    pub resend_at: u64,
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

#[derive(Clone, Serialize, Deserialize)]
pub struct KeyProblem {
    pub key: String,
    pub reason: String,
}

impl Run {
    /// Replaces this run with a new one, and keeps the last report.
    pub fn restart(&mut self, storage: &impl RunStorage, options: Options, config: &Config, now: u64) {
        let id = now.max(self.id + 1);
        *self = Self {
            version: VERSION,
            id,
            options,
            settings: settings(config),
            state: State::Running,
            report: self.report,
            read_until: self.read_until.filter(|_| self.fits(config)),
            pass: std::mem::take(&mut self.pass),
            ..Self::default()
        };
        self.start_pass(storage, id);
    }

    /// Loads the run, or an idle one if none is stored. Returns `None` for a state that this release cannot read, such
    /// as a later release's, which must be left as it is.
    pub fn load(storage: &impl RunStorage) -> Option<Self> {
        let Some(stored) = storage.load() else { return Some(Self { version: VERSION, ..Self::default() }) };
        let run = serde_json::from_str(&stored).ok().filter(|run: &Self| (1..=VERSION).contains(&run.version))?;
        let progressed_at = if run.version == 1 { run.queue.last_report } else { run.progressed_at };
        Some(Self { version: VERSION, progressed_at, ..run })
    }

    pub fn save(&self, storage: &impl RunStorage) {
        if let Ok(state) = serde_json::to_string(self) {
            storage.save(&state);
        }
    }

    pub fn fits(&self, config: &Config) -> bool {
        self.settings == settings(config)
    }

    /// Why the figures of a finished run are out of date, if they are.
    pub fn staleness(&self, config: &Config) -> Option<String> {
        if !self.fits(config) {
            Some("The buckets or routes have changed since the last comparison.".into())
        } else if self.has_old_rules() {
            Some("An earlier release made the last comparison, which proves too little. Run it again.".into())
        } else {
            self.pass.voided_by.clone()
        }
    }

    /// Whether an earlier release began the last pass, which then proves too little for a verdict.
    pub fn has_old_rules(&self) -> bool {
        self.pass.rules < RULES
    }

    pub fn fail_key(&mut self, key: String, reason: String) {
        self.totals.failed += 1;
        if self.totals.failures.len() < MOST_PROBLEMS_KEPT {
            self.totals.failures.push(KeyProblem { key, reason });
        }
    }

    pub fn warn(&mut self, warning: KeyProblem) {
        if self.pass.warnings.len() < MOST_PROBLEMS_KEPT {
            self.pass.warnings.push(warning);
        }
    }

    pub fn start_pass(&mut self, storage: &impl RunStorage, now: u64) {
        // A tick knows its own pass by this time, so no two passes may share it.
        let started = now.max(self.pass.started + 1);
        let draft = Report::after(self.report, started);
        draft.clear(storage);
        self.pass = Pass { started, rules: RULES, draft: Some(draft), ..Pass::default() };
        self.progressed_at = now;
    }

    pub fn fail(&mut self, reason: String) {
        self.state = State::Failed;
        self.error = Some(reason);
    }
}

/// Returns a fingerprint of the buckets and routes. Credentials are left out, so that fixing one does not restart a
/// migration.
fn settings(config: &Config) -> String {
    let mut parts = vec![if config.writing.respects_deletes() { "deletes" } else { "" }];
    parts.extend(config.routes.layout());
    fingerprint(&parts)
}

/// How many consumers are at work. It is kept apart from the run, which is too large to save for each of them.
pub struct Busy;

impl Busy {
    pub fn count(storage: &impl RunStorage) -> u32 {
        storage.row("run", "busy").and_then(|count| count.parse().ok()).unwrap_or(0)
    }

    pub fn set(storage: &impl RunStorage, count: u32) {
        storage.put_row("run", "busy", &count.to_string());
    }
}
