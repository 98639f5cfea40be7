//! The cache's decisions, as pure functions. Nothing here waits, reads a clock or calls the platform.

mod after_fetch;
mod before_fetch;
mod policy;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use after_fetch::{Reply, Update, after_fetch, after_head, entries_to_store, is_bare_304, needs_head};
pub use before_fetch::{Action, Locks, before_fetch, may_serve_stale_on_error, plan_fetch};
pub use policy::Settings;

use super::entry::{Entry, Meta, Revision};
use crate::bucket::ReadOptions;
use crate::protocol::conditions::Conditions;
use crate::protocol::range::ByteRange;

/// The bytes in one slice. It is small, so that a map's scattered ranges and an abandoned video fetch little that nobody
/// reads.
pub const SLICE: u64 = 1 << 20;

/// A visitor's request for one key of one bucket, and the circumstances in which a rule judges it.
#[expect(clippy::struct_excessive_bools, reason = "they are independent facts")]
pub struct Request<'a> {
    pub options: &'a ReadOptions<'a>,
    pub settings: Settings<'a>,
    /// The request has no query and no `Origin`.
    pub variant_is_primary: bool,
    pub arrived_at: Duration,
    pub now: Duration,
    /// This key's answers have lately been uncacheable. See `predictor`.
    pub predicted_uncacheable: bool,
    /// This is false on workers.dev, for example. See `predictor`.
    pub store_keeps_entries: bool,
    /// The bucket's 304s have lately had no `Last-Modified`. See `predictor`.
    pub sends_bare_304: bool,
}

/// One of a request's two entries. See `keys`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Which {
    Variant,
    Primary,
}

/// What the store has given for a request's two entries.
#[derive(Clone, Copy)]
pub struct Seen<'a> {
    pub variant: Option<&'a Entry>,
    pub primary: Option<&'a Entry>,
    /// The primary is read only when a rule asks for it, so that a fresh variant costs one lookup.
    pub has_read_primary: bool,
}

/// A request to the bucket. It may differ from the visitor's, to get an answer that the cache can use again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fetch {
    /// The entry whose validator goes into the condition. The visitor's own conditions are then left out.
    pub revalidates: Option<Which>,
    /// The visitor's range, or the whole slice in which that starts.
    pub range: Option<ByteRange>,
}

/// What the store held before a fetch, as far as the bucket's answer can outdate it.
#[derive(Clone, Default)]
pub struct Baseline {
    pub primary_revision: Option<Revision>,
    /// Whether the variant or the primary held an object, of any version.
    pub has_object: bool,
    /// Whether the variant's headers let it be served without revalidation, fresh or stale.
    pub variant_allows_reuse: bool,
}

impl<'a> Seen<'a> {
    pub fn baseline(self, settings: Settings) -> Baseline {
        let variant_policy = self.object(Which::Variant).and_then(|meta| settings.object_policy(meta).ok());
        Baseline {
            primary_revision: self.object(Which::Primary).map(Meta::revision),
            has_object: self.object(Which::Primary).or(self.object(Which::Variant)).is_some(),
            variant_allows_reuse: variant_policy.is_some_and(|policy| policy.allows_reuse()),
        }
    }

    pub fn object(self, which: Which) -> Option<&'a Meta> {
        match which {
            Which::Variant => self.variant?.as_object(),
            Which::Primary => self.primary?.as_object(),
        }
    }
}

impl Fetch {
    /// The visitor's own request, unchanged.
    pub fn as_asked(options: &ReadOptions) -> Self {
        Self { revalidates: None, range: options.range }
    }

    /// Whether the answer to this fetch can go to the visitor as it is.
    pub fn answers(self, options: &ReadOptions) -> bool {
        self.range == options.range && (self.revalidates.is_none() || options.conditions.is_empty())
    }

    /// `cached` is the entry that the fetch revalidates, if it does.
    pub fn to_options<'a>(self, visitors: &ReadOptions<'a>, cached: Option<&'a Meta>) -> ReadOptions<'a> {
        match cached.and_then(Meta::validator) {
            None => ReadOptions { range: self.range, ..*visitors },
            revalidate => ReadOptions { range: self.range, conditions: Conditions::default(), revalidate, ..*visitors },
        }
    }
}
