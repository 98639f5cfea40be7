//! What it takes to make one key in the mirror equal to main's, and whether that may be done.

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, Head};
use crate::compare::{Depth, Doubt, Headers, Order, Pair, Relation};
use crate::config::Chain;
use crate::context::Context;
use crate::copy::CopyError;
use crate::protocol::etag::{ETag, same_bytes};
use crate::protocol::key::Key;

pub enum Plan {
    Nothing,
    /// Write main's object over the one with this ETag, if there is one.
    Write(Option<ETag>),
    Delete(ETag),
    Conflict(String),
    /// Main has no marker and no write of its own. It may have a copy from a fallback, which is never mirrored.
    NoWrite,
}

/// One key, in a chain's main and in the mirror.
pub struct MirrorPair<'a, B> {
    pub main: Bucket<'a, B>,
    pub mirror: Bucket<'a, B>,
    pub chain: &'a Chain<'a>,
    pub key: &'a Key,
}

/// What is known of the write that has made main's object, or its marker.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Write {
    /// Any tool may have made it.
    Unknown,
    /// The S3 endpoint has acknowledged it.
    Acknowledged,
    /// The mirror's object was seen before the S3 endpoint acknowledged it, and so is older whatever the clocks say.
    Superseding,
}

enum Action {
    Nothing,
    Write,
    Delete,
    Conflict(&'static str),
}

/// The mirror's policy, for a key of which main has a marker or a write of its own.
fn action(relation: &Relation, write: Write) -> Action {
    use Order::MainNewer;
    let is_acknowledged = write != Write::Unknown;
    match *relation {
        Relation::Deleted { order, .. } if order == MainNewer || write == Write::Superseding => Action::Delete,
        Relation::Deleted { .. } => {
            Action::Conflict("It was deleted in main, and the mirror's object may be newer than that.")
        }
        Relation::Mirrored => Action::Nothing,
        _ if write == Write::Superseding => Action::Write,
        Relation::OnlyMain(_)
        | Relation::MirrorBehind { .. }
        | Relation::Differ { order: MainNewer, doubt: None }
        | Relation::Differ { doubt: Some(Doubt::OlderThanMirrored), .. } => Action::Write,
        Relation::CopyEdited { order } if order == MainNewer || !is_acknowledged => Action::Write,
        Relation::Same { order: MainNewer, .. } | Relation::Differ { order: MainNewer, .. } if is_acknowledged => {
            Action::Write
        }
        Relation::Same { headers, .. } if headers != Headers::Differ || !is_acknowledged => Action::Nothing,
        Relation::Differ { doubt: Some(doubt), .. } if !is_acknowledged => Action::Conflict(doubt.describe()),
        _ if is_acknowledged => Action::Conflict("The mirror has a write of its own, which may be newer."),
        _ => Action::Conflict("Main's object differs, and is not provably newer."),
    }
}

impl<'a, B: ProxyBackend> MirrorPair<'a, B> {
    pub fn new(context: &'a Context<B>, chain: &'a Chain<'a>, key: &'a Key) -> Result<Self, CopyError> {
        let mirror = context.config().routes.mirror.as_ref();
        let mirror = mirror.ok_or_else(|| CopyError::permanent("MIRROR_WRITES_TO is no longer set."))?;
        Ok(Self { main: Bucket::main_of(context, chain), mirror: Bucket::of(context, chain, mirror), chain, key })
    }

    /// Decides what to do to the mirror. The arguments are the `MirrorJob` fields of the same names.
    pub async fn plan(&self, is_acknowledged: bool, supersedes: Option<&ETag>) -> Result<Plan, CopyError> {
        let mut pair = Pair::from_heads(self.key, self.chain, self.main, self.mirror).await?;
        let is_in_mirror = pair.other_head().is_some();
        if is_in_mirror && self.mirror_holds_other_key().await? {
            let reason =
                "The mirror takes it and another Unicode spelling for one key, and holds that other key's object.";
            return Ok(Plan::Conflict(reason.into()));
        }
        let etag = pair.other_head().and_then(Head::stored_etag);
        let write = match (same_bytes(supersedes, etag.as_ref()), is_acknowledged) {
            (true, _) => Write::Superseding,
            (false, true) => Write::Acknowledged,
            (false, false) => Write::Unknown,
        };
        let has_write = pair.main_head().is_some_and(|main| !main.is_copy);
        // Nothing is inferred from an absence, because main's objects may expire.
        if !has_write && !pair.is_marked().await? {
            return Ok(Plan::NoWrite);
        }

        let depth = match write {
            Write::Superseding => Depth::Heads,
            Write::Acknowledged => Depth::BytesUnlessMainNewer,
            Write::Unknown => Depth::Bytes,
        };
        let relation = pair.inspect(depth).await?;
        let etag = || etag.ok_or_else(|| CopyError::permanent("The mirror's object has no strong ETag."));
        Ok(match action(&relation, write) {
            Action::Write if !self.mirror.can_hold(self.key) => {
                Plan::Conflict("Behind the mirror's prefix, the key is longer than 1,024 bytes.".into())
            }
            Action::Write => Plan::Write(is_in_mirror.then(etag).transpose()?),
            Action::Delete if is_in_mirror => Plan::Delete(etag()?),
            Action::Delete | Action::Nothing => Plan::Nothing,
            Action::Conflict(reason) => Plan::Conflict(pair.explain(reason)),
        })
    }

    /// Whether the mirror's object for this key is really that of another spelling, which main has too.
    async fn mirror_holds_other_key(&self) -> Result<bool, CopyError> {
        let Some(other) = self.mirror.folded_spelling(self.key).await? else { return Ok(false) };
        Ok(self.main.lists(other.as_str()).await?)
    }
}

#[cfg(test)]
mod tests {
    use super::{Action, Write, action};
    use crate::compare::{Headers, Order, Relation};

    #[test]
    fn only_a_later_write_replaces_what_the_mirror_has() {
        use Order::{MainNewer, Unproven};
        use Write::{Acknowledged, Superseding, Unknown};
        let same = |headers, order| Relation::Same { headers, order };
        let differ = |order| Relation::Differ { order, doubt: None };
        let deleted = |order| Relation::Deleted { order, hides_copy: false };
        for (relation, write, expected) in [
            (Relation::Mirrored, Superseding, "nothing"),
            (Relation::MirrorBehind { has_same_bytes: true }, Unknown, "write"),
            (same(Headers::Differ, MainNewer), Acknowledged, "write"),
            (same(Headers::Differ, Unproven), Acknowledged, "conflict"),
            (same(Headers::Differ, Unproven), Unknown, "nothing"),
            (same(Headers::OtherHasMore, Unproven), Acknowledged, "nothing"),
            (Relation::CopyEdited { order: Unproven }, Acknowledged, "conflict"),
            (differ(MainNewer), Unknown, "write"),
            (differ(Unproven), Acknowledged, "conflict"),
            (differ(Unproven), Superseding, "write"),
            (deleted(MainNewer), Unknown, "delete"),
            (deleted(Unproven), Acknowledged, "conflict"),
        ] {
            let name = match action(&relation, write) {
                Action::Nothing => "nothing",
                Action::Write => "write",
                Action::Delete => "delete",
                Action::Conflict(_) => "conflict",
            };
            assert_eq!(name, expected, "{relation:?}");
        }
    }
}
