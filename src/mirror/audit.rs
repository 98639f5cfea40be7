//! Judging one listed key for a run that compares main with the mirror.

use super::plan::{MirrorPair, Plan};
use crate::backend::ProxyBackend;
use crate::bucket::{Entry, Object, ReadOptions};
use crate::compare::{Depth, Finding, FindingKind, Listed, Pair, Relation, Unknown};
use crate::copy::CopyError;
use crate::overlay::in_fallbacks;
use crate::protocol::etag::same_bytes;

pub struct Audit {
    /// What is wrong with the key, or `None` if it would read as it should from the mirror alone.
    pub finding: Option<Finding>,
    /// Whether `finding` stays true for as long as neither listing changes, so that it may be stored.
    pub is_lasting: bool,
}

impl<B: ProxyBackend> MirrorPair<'_, B> {
    /// Judges the key. `in_main` and `in_mirror` are its entries in the two listings.
    pub async fn audit(&self, in_main: Option<&Entry>, in_mirror: Option<&Entry>) -> Result<Audit, CopyError> {
        let unmirrored = |detail| Some(FindingKind::Unmirrored.because(detail));
        let (finding, is_lasting) = match self.plan(false, None).await? {
            Plan::Nothing => (None, in_main.is_some() && in_mirror.is_some()),
            Plan::Conflict(detail) => (Some(FindingKind::Conflict.because(detail)), true),
            Plan::Write(_) => (unmirrored("The mirror lacks main's last write."), false),
            Plan::Delete(_) => (unmirrored("It was deleted in main, and is still in the mirror."), false),
            Plan::NoWrite if self.is_faithful_copy(in_main, in_mirror).await? => (None, true),
            Plan::NoWrite => (self.audit_copy(in_mirror).await?, false),
        };
        Ok(Audit { finding, is_lasting })
    }

    async fn is_faithful_copy(&self, in_main: Option<&Entry>, in_mirror: Option<&Entry>) -> Result<bool, CopyError> {
        let Some(entry) = in_mirror.filter(|_| in_main.is_some()) else { return Ok(false) };
        let mirrored = Listed { bucket: self.mirror, entry };
        let mut pair = Pair::from_listings(self.key, self.chain, self.main, in_main, Some(&mirrored), false);
        match pair.inspect(Depth::Bytes).await {
            Ok(Relation::Same { .. } | Relation::Mirrored | Relation::MirrorBehind { has_same_bytes: true }) => {
                Ok(true)
            }
            Err(Unknown::Failed(failure)) => Err(failure.into()),
            _ => Ok(false),
        }
    }

    /// Main has a copy that the mirror lacks, or holds differently. Its source may have been deleted or changed since.
    /// But the mirror may also be the wrong bucket, or the wrong folder.
    async fn audit_copy(&self, in_mirror: Option<&Entry>) -> Result<Option<Finding>, CopyError> {
        let source = in_fallbacks(self.main.context, self.chain, self.key, &ReadOptions::head_as_stored()).await?;
        let current = source.as_ref().and_then(Object::stored_etag);
        Ok(match in_mirror {
            Some(entry) if same_bytes(current.as_ref(), entry.etag.as_ref()) => None,
            Some(_) => {
                Some(FindingKind::Conflict.because(
                    "Main has a copy from a fallback, which is never mirrored, and the mirror has other bytes.",
                ))
            }
            // The source may have been deleted on purpose, but an emptied bucket looks just the same.
            None if source.is_none() && self.chain.has_fallbacks() => Some(FindingKind::Unreachable.because(
                "Main has a copy from a fallback, and neither the mirror nor any fallback has the key any more.",
            )),
            None => Some(
                FindingKind::Unreachable
                    .because("Main has a copy from a fallback, which is never mirrored, and the mirror lacks the key."),
            ),
        })
    }
}
