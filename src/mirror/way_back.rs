//! The second verdict, `ready_to_go_back`: with main gone, the mirror has every write and delete that users have made.

use serde::{Deserialize, Serialize};

use super::journal::{Backlog, backlog};
use crate::backend::ProxyBackend;
use crate::config::BucketConfig;
use crate::context::Context;

/// What a run has found between main and the mirror.
pub struct Audited {
    /// Why the run has not compared every key, if it has not.
    pub gap: Option<String>,
    pub unmirrored: u64,
    /// The conflicts and unreachable keys that the operator has not accepted.
    pub undecided: u64,
    pub has_waived: bool,
    /// When the comparison began.
    pub started: u64,
}

#[derive(Serialize, Deserialize)]
pub struct WayBack {
    ready_to_go_back: bool,
    #[serde(rename = "way_back")]
    verdict: String,
    /// When the comparison began, if it has left no conflict open. The journal's earlier conflicts are then settled.
    /// Only the Durable Object's answer has this, and `add_backlog` takes it out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    mirror_checked_at: Option<u64>,
    #[serde(rename = "mirror")]
    pub backlog: Option<Backlog>,
}

impl WayBack {
    /// Returns the verdict of the run alone. `add_backlog` may still withdraw it because of later writes.
    pub fn of(mirror: &BucketConfig, Audited { gap, unmirrored, undecided, has_waived, started }: Audited) -> Self {
        let mirror_checked_at = (gap.is_none() && undecided == 0).then_some(started);
        let doubt = gap.or_else(|| {
            let counts = format!("{unmirrored} unmirrored, {undecided} in conflict or unreachable");
            (unmirrored + undecided > 0).then(|| format!("Not ready to go back: {counts}. The report names them."))
        });
        let waived = if has_waived { ", but for the keys that you have waived" } else { "" };
        Self {
            ready_to_go_back: doubt.is_none(),
            verdict: doubt.unwrap_or_else(|| {
                format!("Ready to go back: bucket {} has every write and delete that main has{waived}.", mirror.name)
            }),
            mirror_checked_at,
            backlog: None,
        }
    }

    pub fn withhold(&mut self, reason: &str) {
        if self.ready_to_go_back {
            self.ready_to_go_back = false;
            reason.clone_into(&mut self.verdict);
        }
    }

    /// Takes into account what has been written since the run compared. Returns `None` if the journal does not answer.
    pub async fn add_backlog<B: ProxyBackend>(&mut self, context: &Context<B>) -> Option<()> {
        let backlog = backlog(context, self.mirror_checked_at.take().unwrap_or(0)).await?;
        let doubt = match (backlog.conflicts.first(), backlog.waiting) {
            (Some(conflict), _) => {
                Some(format!("Not ready to go back: a write was not mirrored. {conflict} Resolve it, and run again."))
            }
            (None, 0) => None,
            (None, waiting) => Some(format!("Not ready to go back: {waiting} waiting for the mirror.")),
        };
        if let Some(doubt) = doubt {
            self.withhold(&doubt);
        }
        self.backlog = Some(backlog);
        Some(())
    }
}
