//! What it takes to make one key in the mirror equal to main's, and whether that may be done.

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, Head};
use crate::compare::{Depth, Headers, Order, Pair, Relation};
use crate::config::Chain;
use crate::context::Context;
use crate::copy::CopyError;
use crate::destroy::{Evidence, MainWrite, Permit, permit};
use crate::protocol::etag::{ETag, same_bytes};
use crate::protocol::key::Key;

pub enum Plan {
    Nothing,
    /// Write main's object, over the mirror's if there is a permit.
    Write(Option<Permit>),
    Delete(Permit),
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

/// Whether the mirror needs no change, for a key that it holds and of which main has a marker or a write of its own.
fn is_in_order(relation: &Relation, write: MainWrite) -> bool {
    match (relation, write) {
        // A listing shows no change of headers, so a run does not look for one.
        (Relation::Mirrored, _) | (Relation::Same { .. }, MainWrite::Unknown) => true,
        // A client's write may have changed the tags alone, so it is mirrored if it is known to be the later one.
        (Relation::Same { headers, order }, MainWrite::Acknowledged) => {
            *order != Order::MainNewer && *headers != Headers::Differ
        }
        _ => false,
    }
}

fn conflict_reason(relation: &Relation, write: MainWrite) -> &'static str {
    match (relation, write) {
        (Relation::Deleted { .. }, _) => "It was deleted in main, and the mirror's object may be newer than that.",
        (Relation::Differ { doubt: Some(doubt), .. }, MainWrite::Unknown) => doubt.describe(),
        (_, MainWrite::Unknown) => "Main's object differs, and is not provably newer.",
        _ => "The mirror has a write of its own, which may be newer.",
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
        self.mirror.learn_if_hidden(self.key).await?;
        let mut pair = Pair::from_heads(self.key, self.chain, self.main, self.mirror).await?;
        let is_in_mirror = pair.other_head().is_some();
        if is_in_mirror && self.mirror_holds_other_key().await? {
            let reason =
                "The mirror takes it and another Unicode spelling for one key, and holds that other key's object.";
            return Ok(Plan::Conflict(reason.into()));
        }
        let etag = pair.other_head().and_then(Head::stored_etag);
        let write = match (same_bytes(supersedes, etag.as_ref()), is_acknowledged) {
            (true, _) => MainWrite::Superseding,
            (false, true) => MainWrite::Acknowledged,
            (false, false) => MainWrite::Unknown,
        };
        let has_write = pair.main_head().is_some_and(|main| !main.is_copy);
        // Nothing is inferred from an absence, because main's objects may expire.
        if !has_write && !pair.is_marked().await? {
            return Ok(Plan::NoWrite);
        }

        let depth = match write {
            MainWrite::Superseding => Depth::Heads,
            MainWrite::Acknowledged => Depth::BytesUnlessMainNewer,
            MainWrite::Unknown => Depth::Bytes,
        };
        let relation = pair.inspect(depth).await?;
        let is_deleted = matches!(relation, Relation::Deleted { .. });
        Ok(if is_in_order(&relation, write) || (is_deleted && !is_in_mirror) {
            Plan::Nothing
        } else if !self.mirror.can_hold(self.key) {
            Plan::Conflict("Behind the mirror's prefix, the key is longer than 1,024 bytes.".into())
        } else if self.mirror.hides(self.key) {
            Plan::Conflict("In the mirror, the key is in a folder that is the storage of another bucket.".into())
        } else if !is_in_mirror {
            Plan::Write(None)
        } else if etag.is_none() {
            return Err(CopyError::permanent("The mirror's object has no strong ETag."));
        } else {
            match permit(self.key, etag, Evidence::InMain(&relation, write)) {
                Some(permit) if is_deleted => Plan::Delete(permit),
                Some(permit) => Plan::Write(Some(permit)),
                None => Plan::Conflict(pair.explain(conflict_reason(&relation, write))),
            }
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
    use super::is_in_order;
    use crate::compare::{Headers, Order, Relation};
    use crate::destroy::{Evidence, MainWrite};

    #[test]
    fn only_a_later_write_replaces_what_the_mirror_has() {
        use MainWrite::{Acknowledged, Superseding, Unknown};
        use Order::{MainNewer, Unproven};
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
            (deleted(MainNewer), Unknown, "write"),
            (deleted(Unproven), Acknowledged, "conflict"),
        ] {
            let name = match (is_in_order(&relation, write), Evidence::InMain(&relation, write).is_enough()) {
                (true, _) => "nothing",
                (false, true) => "write",
                (false, false) => "conflict",
            };
            assert_eq!(name, expected, "{relation:?}");
        }
    }
}
