//! How many keys of each kind a pass has found.

use serde::{Deserialize, Serialize};

use crate::compare::FindingKind;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Counts {
    /// Keys that both main and a fallback hold.
    pub present: u64,
    /// The number of keys whose object in main differs and is kept, which are the conflicts and the superseded keys.
    pub kept: u64,
    pub missing: u64,
    /// The total size of the missing and the outdated objects.
    pub missing_bytes: u64,
    pub outdated: u64,
    pub conflict: u64,
    pub unreachable: u64,
    pub superseded: u64,
    pub deleted: u64,
    pub orphaned: u64,
    pub altered: u64,
    pub unmirrored: u64,
    /// Those of `conflict` and `unreachable` that the operator has accepted.
    pub waived: u64,
    /// Those of `waived` that are conflicts. A run of an earlier release leaves this at 0.
    pub waived_conflicts: u64,
}

impl Counts {
    pub fn of(&mut self, kind: FindingKind) -> &mut u64 {
        match kind {
            FindingKind::Conflict => &mut self.conflict,
            FindingKind::Unreachable => &mut self.unreachable,
            FindingKind::Missing => &mut self.missing,
            FindingKind::Outdated => &mut self.outdated,
            FindingKind::Altered => &mut self.altered,
            FindingKind::Orphaned => &mut self.orphaned,
            FindingKind::Superseded => &mut self.superseded,
            FindingKind::Deleted => &mut self.deleted,
            FindingKind::Unmirrored => &mut self.unmirrored,
        }
    }

    pub fn to_copy(self) -> u64 {
        self.missing + self.outdated
    }

    pub fn undecided(&self) -> u64 {
        (self.conflict + self.unreachable).saturating_sub(self.waived)
    }
}

/// What a pass has seen between main and the mirror that is a conflict or unreachable, and has not been accepted.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct MirrorCounts {
    pub undecided: u64,
    /// How many of the `undecided` keys were not also reported between main and its fallbacks.
    pub alone: u64,
}
