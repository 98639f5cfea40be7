//! What a comparison can say of a key that is not identical in main.

use serde::{Deserialize, Serialize};

/// In the report's order: those that withhold the verdict on the cut-over come first.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FindingKind {
    /// Main differs, and is neither provably an untouched copy nor provably newer.
    Conflict,
    /// It is listed, but cannot be read, named in a URL or carried by any chain.
    Unreachable,
    Missing,
    /// Main has an untouched copy, and the source has changed since.
    Outdated,
    /// It was copied whole, but main could not keep a header.
    Altered,
    /// Main has a copy whose source has been deleted.
    Orphaned,
    /// Main has a newer write of its own.
    Superseded,
    /// A marker hides it.
    Deleted,
    /// The mirror lacks a write or a delete that main has. It is last because the report's rows are named by this order.
    Unmirrored,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Finding {
    pub kind: FindingKind,
    pub detail: String,
}

impl FindingKind {
    pub const AGAINST_FALLBACKS: [Self; 8] = [
        Self::Conflict,
        Self::Unreachable,
        Self::Missing,
        Self::Outdated,
        Self::Altered,
        Self::Orphaned,
        Self::Superseded,
        Self::Deleted,
    ];

    pub fn because(self, detail: impl Into<String>) -> Finding {
        Finding { kind: self, detail: detail.into() }
    }

    pub fn can_be_accepted(self) -> bool {
        matches!(self, Self::Conflict | Self::Unreachable)
    }
}
