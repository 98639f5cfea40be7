//! What is to be said of one listed name between main and the mirror.

use super::report;
use super::survey::{Seen, Survey};
use crate::backend::{ProxyBackend, RunStorage};
use crate::bucket::{Bucket, Object, ReadOptions};
use crate::compare::{Finding, FindingKind, look_identical};
use crate::copy::CopyError;
use crate::mirror::{Plan, Sides};
use crate::protocol::etag::same_bytes;

impl<B: ProxyBackend, S: RunStorage> Survey<'_, B, S> {
    /// The `source` that has been seen is the mirror. `None` if the key would read as it should from there alone.
    pub async fn in_mirror(&self, seen: &Seen<'_, B>) -> Result<Option<Finding>, CopyError> {
        match (seen.own, &seen.source) {
            (Some(own), Some(theirs)) if !seen.is_marked && look_identical(own, theirs.entry) => return Ok(None),
            (None, _) if !seen.is_marked => return Ok(None),
            _ => {}
        }
        let subject = self.subject(seen).of_mirror();
        if let Some(known) = subject.judgement(self.storage) {
            return Ok(known);
        }
        let (finding, is_lasting) = match Sides::new(self.context, seen.chain, seen.key)?.plan().await? {
            Plan::Nothing => (None, seen.own.is_some() && seen.source.is_some()),
            Plan::Conflict(detail) => (Some(FindingKind::Conflict.because(detail)), true),
            Plan::Write(_) => (Some(self.unmirrored(seen, "The mirror lacks main's last write.")), false),
            Plan::Delete(_) => {
                (Some(self.unmirrored(seen, "It was deleted in main, and is still in the mirror.")), false)
            }
            Plan::NoWrite if is_faithful_copy(seen).await? => (None, true),
            Plan::NoWrite => (self.other_than_copy(seen).await?, false),
        };
        if is_lasting {
            subject.keep_judgement(self.storage, finding.as_ref());
        }
        Ok(finding)
    }

    fn unmirrored(&self, seen: &Seen<'_, B>, what: &str) -> Finding {
        let failure = report::failure_of(self.storage, seen.key.as_str());
        FindingKind::Unmirrored.because(failure.map_or_else(|| what.to_owned(), |failure| format!("{what} {failure}")))
    }

    /// Main has a copy that the mirror lacks, or holds differently. Its source may have been deleted or changed since.
    /// But the mirror may also be the wrong bucket, or the wrong folder.
    async fn other_than_copy(&self, seen: &Seen<'_, B>) -> Result<Option<Finding>, CopyError> {
        let chain = &self.context.config().routes.find(self.host, seen.key).ok_or_else(CopyError::no_chain)?;
        let mut source = None;
        for fallback in chain.fallbacks {
            if source.is_none() {
                source =
                    Bucket::of(self.context, chain, fallback).find(seen.key, &ReadOptions::head_as_stored()).await?;
            }
        }
        let current = source.as_ref().and_then(Object::stored_etag);
        Ok(match &seen.source {
            Some(theirs) if same_bytes(current.as_ref(), theirs.entry.etag.as_ref()) => None,
            Some(_) => {
                Some(FindingKind::Conflict.because(
                    "Main has a copy from a fallback, which is never mirrored, and the mirror has other bytes.",
                ))
            }
            None if source.is_none() && !chain.fallbacks.is_empty() => Some(
                FindingKind::Orphaned
                    .because("Its source has been deleted since it was copied. The copy stays, and is not mirrored."),
            ),
            None => Some(
                FindingKind::Unreachable
                    .because("Main has a copy from a fallback, which is never mirrored, and the mirror lacks the key."),
            ),
        })
    }
}

async fn is_faithful_copy<B: ProxyBackend>(seen: &Seen<'_, B>) -> Result<bool, CopyError> {
    let Some(pair) = seen.pair() else { return Ok(false) };
    Ok(pair.judge().await?.is_none())
}
