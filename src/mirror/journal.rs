//! The keys that wait for the mirror, in a Durable Object of their own. See docs/formats.md.
//!
//! A key gets a new *ticket* with each write, and only a consumer that holds the latest ticket can remove the key. The
//! alarm sends a key again if the queue loses it or a consumer cannot finish it.

use std::cmp::Reverse;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::outage::Outage;
use super::waiting::{Index, Row, Waiting, by_time, name_of};
use crate::backend::{ProxyBackend, RunStorage};
use crate::context::Context;
use crate::protocol::time::millis;
use crate::queue::{self, Message, MirrorJob};

const INSTANCE: &str = "mirror";
/// The table of the reasons why keys could not be mirrored, ordered by time.
const CONFLICTS: &str = "conflicts";
/// The reason of the conflict for an upload that is now in neither bucket. Stored conflicts are recognised by it.
pub const LOST: &str = "It has left main before it could be mirrored.";
/// For each key that has been lost, when a client last wrote it again.
const REWRITTEN: &str = "rewritten";
const MOST_CONFLICTS_READ: usize = 50_000;
const KEYS_PER_SWEEP: usize = 300;
/// The milliseconds to wait for a consumer's report before a key is sent again.
const RESEND_AFTER: u64 = 10_000;
const RESEND_PARTS_AFTER: u64 = 30_000;
const LONGEST_RESEND_AFTER: u64 = 300_000;
/// After this many sends of a key without a report, we assume that the queue has no consumer, and start an outage.
const MOST_SILENCES: u32 = 3;
/// Milliseconds between two tries of a key that fails while others get through.
const LONGEST_PAUSE: u64 = 3_600_000;

#[derive(Serialize, Deserialize)]
pub enum Command {
    Add(Vec<MirrorJob>),
    Settle(Vec<(MirrorJob, Outcome)>),
    /// Asks for the backlog, with the conflicts since this time. Earlier conflicts are deleted, because a comparison
    /// that began at this time has found them settled.
    Backlog(u64),
    /// Asks for the backlog with all its conflicts, and changes nothing.
    Peek,
    LostUploads,
}

#[derive(Serialize, Deserialize)]
pub enum Outcome {
    InOrder,
    Conflict(String),
    Unfinished,
    Failed(String),
}

impl Outcome {
    /// Returns whether this outcome shows that the mirror can be reached.
    fn is_progress(&self, job: &MirrorJob) -> bool {
        match self {
            Self::InOrder | Self::Conflict(_) => true,
            Self::Unfinished => job.progress.parts.is_some(),
            Self::Failed(_) => false,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Backlog {
    pub waiting: u64,
    /// How long the oldest key has waited. `error` says why the last try of that key failed.
    pub oldest_seconds: Option<u64>,
    pub error: Option<String>,
    /// The first few conflicts, each with its key and its reason.
    pub conflicts: Vec<String>,
}

#[derive(Serialize, Deserialize)]
pub struct LostUpload {
    pub host: String,
    pub key: String,
    /// When the loss was noticed. It tells one loss of a key from another.
    pub noticed: String,
}

pub async fn lost_uploads<B: ProxyBackend>(context: &Context<B>) -> Option<Vec<LostUpload>> {
    ask(context, &Command::LostUploads).await
}

/// Stores the jobs in the journal, and returns them with their tickets. Returns `None` if the journal did not answer.
pub async fn add<B: ProxyBackend>(context: &Context<B>, jobs: Vec<MirrorJob>) -> Option<Vec<MirrorJob>> {
    if jobs.is_empty() { Some(jobs) } else { ask(context, &Command::Add(jobs)).await }
}

pub async fn settle<B: ProxyBackend>(context: &Context<B>, outcomes: Vec<(MirrorJob, Outcome)>) -> Option<()> {
    ask(context, &Command::Settle(outcomes)).await
}

pub async fn backlog<B: ProxyBackend>(context: &Context<B>, since: u64) -> Option<Backlog> {
    ask(context, &Command::Backlog(since)).await
}

pub async fn peek<B: ProxyBackend>(context: &Context<B>) -> Option<Backlog> {
    ask(context, &Command::Peek).await
}

/// A call fails when the object is restarted, as by a deployment, so it gets a second try.
async fn ask<B: ProxyBackend, T: DeserializeOwned>(context: &Context<B>, command: &Command) -> Option<T> {
    let command = &serde_json::to_string(command).ok()?;
    let call = async || serde_json::from_str(&context.subrequest().call_migration(INSTANCE, command).await.ok()?).ok();
    match call().await {
        None => call().await,
        answer => answer,
    }
}

/// Runs a command in the Durable Object, and returns the answer as JSON. This function never awaits, so each command is
/// one transaction.
pub fn handle(storage: &impl RunStorage, command: Command, now: Duration) -> Option<String> {
    let journal = Journal::new(storage, now);
    let answer = match command {
        Command::Add(jobs) => {
            let jobs = jobs.into_iter().map(|job| journal.add(job)).collect::<Option<Vec<_>>>()?;
            journal.set_alarm();
            serde_json::to_string(&jobs)
        }
        Command::Settle(outcomes) => {
            journal.settle_all(outcomes)?;
            journal.set_alarm();
            serde_json::to_string(&())
        }
        Command::LostUploads => serde_json::to_string(&journal.lost_uploads()),
        Command::Peek => serde_json::to_string(&journal.backlog(0)),
        Command::Backlog(since) => {
            // The runtime gives up on an alarm that keeps failing, so we set it again here. Setting an alarm is metered
            // as a row, so we do that only when the alarm is overdue.
            if journal.next_sweep().is_some_and(|time| time + RESEND_AFTER < journal.now) {
                journal.set_alarm();
            }
            serde_json::to_string(&journal.backlog(since))
        }
    };
    answer.ok()
}

/// Handles the journal's alarm by queueing the keys that are due.
pub async fn sweep<B: ProxyBackend>(context: &Context<B>, storage: &impl RunStorage) {
    let journal = Journal::new(storage, context.backend.now());
    let jobs = storage.transaction(|| {
        let jobs = journal.take_due();
        journal.set_alarm();
        jobs
    });
    // A failed send is ignored, because `take_due` has already scheduled these keys to be sent again.
    let _ = queue::send(context, Message::MirrorWrites(jobs.unwrap_or_default()), Duration::ZERO).await;
}

struct Journal<'a, S> {
    storage: &'a S,
    waiting: Waiting<'a, S>,
    now: u64,
}

impl<'a, S: RunStorage> Journal<'a, S> {
    fn new(storage: &'a S, now: Duration) -> Self {
        Self { storage, waiting: Waiting(storage), now: millis(now) }
    }

    fn add(&self, job: MirrorJob) -> Option<MirrorJob> {
        let earlier = self.waiting.get(&job);
        let is_acknowledged = job.is_acknowledged || earlier.as_ref().is_some_and(|row| row.job.is_acknowledged);
        let (since, error) = earlier.map_or((self.now, None), |row| (row.since, row.error));
        let job = MirrorJob { id: self.next_ticket(), is_acknowledged, ..job };
        self.waiting.put(&Row {
            job: job.clone(),
            since,
            due: self.now + RESEND_AFTER,
            silences: 0,
            error,
            probes: 0,
        })?;
        Some(job)
    }

    /// The keys to send now. In an outage, that is one at most.
    fn take_due(&self) -> Vec<MirrorJob> {
        if let Some(outage) = Outage::load(self.storage) {
            return self.take_probe(outage).into_iter().collect();
        }
        let mut jobs = Vec::new();
        while jobs.len() < KEYS_PER_SWEEP
            && let Some(row) = self.waiting.first(Index::Due).filter(|row| row.due <= self.now)
        {
            let is_unheard = row.silences >= MOST_SILENCES;
            jobs.push(self.mark_sent(row).job);
            if is_unheard {
                Outage::starting(self.now).save(self.storage);
                break;
            }
        }
        jobs
    }

    /// The mirror may refuse some keys for good, and those must not hold up the others. So the probe is the key that has
    /// been one least often, and among those the newest.
    fn take_probe(&self, outage: Outage) -> Option<MirrorJob> {
        if self.now < outage.next_probe {
            return None;
        }
        let due = self.waiting.first_rows(Index::Due, KEYS_PER_SWEEP).filter(|row| row.due <= self.now);
        let row = due.min_by_key(|row| (row.probes, Reverse(row.job.id)))?;
        let sent = self.mark_sent(Row { probes: row.probes.saturating_add(1), ..row });
        outage.with_probe_sent(sent.job.id, sent.due - self.now, self.now).save(self.storage);
        Some(sent.job)
    }

    /// Schedules the key to be sent again, in case its message is lost.
    fn mark_sent(&self, row: Row) -> Row {
        let base = if row.job.progress.parts.is_some() { RESEND_PARTS_AFTER } else { RESEND_AFTER };
        let resend_after = (base << row.silences.min(8)).min(LONGEST_RESEND_AFTER);
        let sent = Row { due: self.now + resend_after, silences: row.silences.saturating_add(1), ..row };
        self.waiting.put(&sent);
        sent
    }

    fn settle_all(&self, outcomes: Vec<(MirrorJob, Outcome)>) -> Option<()> {
        let before = Outage::load(self.storage);
        let mut outage = before;
        let has_progress = outcomes.iter().any(|(job, outcome)| outcome.is_progress(job));
        for (mut job, outcome) in outcomes {
            if let Outcome::Failed(_) = outcome {
                outage = Some(match outage {
                    Some(outage) if outage.probe == Some(job.id) => {
                        // The fault is not the key's own, so the key must not wait longer for it afterwards.
                        job.progress.retries = job.progress.retries.saturating_sub(1);
                        outage.with_probe_failed(self.now)
                    }
                    Some(outage) => outage,
                    None => Outage::starting(self.now),
                });
            }
            self.settle(job, outcome)?;
        }
        match outage.filter(|_| !has_progress) {
            same if same == before => {}
            Some(outage) => outage.save(self.storage),
            None => Outage::end(self.storage),
        }
        Some(())
    }

    fn settle(&self, mut job: MirrorJob, outcome: Outcome) -> Option<()> {
        let row = self.waiting.get(&job);
        let is_latest = row.as_ref().is_some_and(|row| row.job.id == job.id);
        if is_latest {
            self.note_outcome(&job, &outcome);
        }
        let error = match outcome {
            Outcome::InOrder | Outcome::Conflict(_) => {
                if let (Outcome::Conflict(reason), true) = (outcome, is_latest) {
                    let name = by_time(self.now, &name_of(&job));
                    self.storage.put_row(CONFLICTS, &name, &format!("{:?}: {reason}", job.address.key));
                }
                row.iter().filter(|_| is_latest).for_each(|row| self.waiting.remove(row));
                return Some(());
            }
            Outcome::Unfinished => None,
            Outcome::Failed(reason) => Some(reason),
        };
        // A consumer with an old ticket may have overwritten what a later consumer found in order, so the key gets a
        // new ticket and is checked again.
        if !is_latest {
            job.id = self.next_ticket();
            job.is_acknowledged |= row.as_ref().is_some_and(|row| row.job.is_acknowledged);
            job.supersedes = row.as_ref().and_then(|row| row.job.supersedes.clone()).or(job.supersedes);
        }
        let pause = if error.is_some() { (1000 << job.progress.retries.min(16)).min(LONGEST_PAUSE) } else { 0 };
        let (since, probes) = row.map_or((self.now, 0), |row| (row.since, row.probes));
        self.waiting.put(&Row { job, since, due: self.now + pause, silences: 0, error, probes })
    }

    /// Those that no later write to the key has made good.
    fn lost_uploads(&self) -> Vec<LostUpload> {
        let conflicts = self.storage.rows_after(CONFLICTS, "", MOST_CONFLICTS_READ);
        let upload = |name: &str| {
            let (noticed, address) = name.split_once(' ')?;
            let (host, key) = address.split_once('/')?;
            let is_made_good = self.storage.row(REWRITTEN, address).is_some_and(|time| *time >= *noticed);
            (!is_made_good).then(|| LostUpload { host: host.into(), key: key.into(), noticed: noticed.into() })
        };
        conflicts.iter().filter(|(_, reason)| reason.ends_with(LOST)).filter_map(|(name, _)| upload(name)).collect()
    }

    /// A row is written only for a key that has been lost, so that an ordinary write costs none.
    fn note_outcome(&self, job: &MirrorJob, outcome: &Outcome) {
        let name = &name_of(job);
        match outcome {
            Outcome::Conflict(reason) if reason == LOST => self.storage.put_row(REWRITTEN, name, ""),
            Outcome::InOrder if job.is_acknowledged && self.storage.row(REWRITTEN, name).is_some() => {
                self.storage.put_row(REWRITTEN, name, by_time(self.now, "").trim_end());
            }
            _ => {}
        }
    }

    fn backlog(&self, since: u64) -> Backlog {
        let start = &by_time(since, "");
        for (name, _) in self.storage.rows_after(CONFLICTS, "", 1000).iter().filter(|(name, _)| name < start) {
            self.storage.remove_row(CONFLICTS, name);
        }
        let oldest = self.waiting.first(Index::Age);
        Backlog {
            waiting: self.waiting.count(),
            oldest_seconds: oldest.as_ref().map(|row| self.now.saturating_sub(row.since) / 1000),
            error: oldest.and_then(|row| row.error),
            conflicts: self.storage.rows_after(CONFLICTS, start, 10).into_iter().map(|(_, reason)| reason).collect(),
        }
    }

    fn next_sweep(&self) -> Option<u64> {
        let due = self.waiting.first(Index::Due)?.due;
        Some(Outage::load(self.storage).map_or(due, |outage| due.max(outage.next_probe)))
    }

    fn set_alarm(&self) {
        if let Some(time) = self.next_sweep() {
            self.storage.wake_in(Duration::from_millis(time.saturating_sub(self.now)));
        }
    }

    fn next_ticket(&self) -> u64 {
        let ticket = self.storage.row("journal", "ticket").and_then(|last| last.parse().ok()).unwrap_or(0) + 1;
        self.storage.put_row("journal", "ticket", &ticket.to_string());
        ticket
    }
}
