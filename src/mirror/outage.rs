//! While no key gets through to the mirror, one key probes it and the rest wait.
//!
//! Each try writes rows in the Durable Object. If every waiting key were retried, a long outage would use up the Free
//! plan's rows for the day, and the journal could then take no upload.

use serde::{Deserialize, Serialize};

use crate::backend::RunStorage;

const TABLE: &str = "journal";
const NAME: &str = "outage";
/// Milliseconds between two probes.
const SHORTEST_PAUSE: u64 = 2000;
const LONGEST_PAUSE: u64 = 300_000;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outage {
    since: u64,
    /// No key is sent before this time.
    pub next_probe: u64,
    /// The ticket of the key that was last sent as a probe.
    pub probe: Option<u64>,
}

impl Outage {
    pub fn starting(now: u64) -> Self {
        Self { since: now, next_probe: now + SHORTEST_PAUSE, probe: None }
    }

    /// Records that a probe was sent. `resend_after` is how many milliseconds to wait for a consumer's report on it.
    pub fn with_probe_sent(self, ticket: u64, resend_after: u64, now: u64) -> Self {
        Self { next_probe: now + self.pause(now).max(resend_after), probe: Some(ticket), ..self }
    }

    pub fn with_probe_failed(self, now: u64) -> Self {
        Self { next_probe: now + self.pause(now), probe: None, ..self }
    }

    /// Each pause is as long as the outage has lasted, so the pauses double.
    fn pause(self, now: u64) -> u64 {
        now.saturating_sub(self.since).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)
    }

    pub fn load(storage: &impl RunStorage) -> Option<Self> {
        serde_json::from_str(&storage.row(TABLE, NAME)?).ok()
    }

    pub fn save(self, storage: &impl RunStorage) {
        storage.put_row(TABLE, NAME, &serde_json::to_string(&self).unwrap_or_default());
    }

    pub fn end(storage: &impl RunStorage) {
        storage.remove_row(TABLE, NAME);
    }
}
