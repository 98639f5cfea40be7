//! What is to be said of one listed name between main and the mirror.

use super::judge::look_identical;
use super::kind::{Finding, Kind};
use super::mirror::{Plan, Sides};
use super::report;
use super::survey::{Seen, Survey};
use crate::backend::{ProxyBackend, RunStorage};
use crate::bucket::{Bucket, ReadOptions};
use crate::overlay::CopyError;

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
            Plan::Conflict(detail) => (Some(Kind::Conflict.because(detail)), true),
            Plan::Write(_) => (Some(self.unmirrored(seen, "The mirror lacks main's last write.")), false),
            Plan::Delete(_) => {
                (Some(self.unmirrored(seen, "It was deleted in main, and is still in the mirror.")), false)
            }
            Plan::LacksCopy => (self.lacking_copy(seen).await?, false),
        };
        if is_lasting {
            subject.keep_judgement(self.storage, finding.as_ref());
        }
        Ok(finding)
    }

    fn unmirrored(&self, seen: &Seen<'_, B>, what: &str) -> Finding {
        let failure = report::failure_of(self.storage, seen.key.as_str());
        Kind::Unmirrored.because(failure.map_or_else(|| what.to_owned(), |failure| format!("{what} {failure}")))
    }

    /// Its source may have been deleted on purpose. But the mirror may also be the wrong bucket, or the wrong folder.
    async fn lacking_copy(&self, seen: &Seen<'_, B>) -> Result<Option<Finding>, CopyError> {
        let chain = &self.context.config().routes.find(self.host, seen.key);
        let mut is_orphaned = !chain.fallbacks().is_empty();
        for fallback in chain.fallbacks() {
            is_orphaned &=
                Bucket::of(self.context, chain, fallback).find(seen.key, &ReadOptions::default()).await?.is_none();
        }
        Ok(Some(if is_orphaned {
            Kind::Orphaned
                .because("Its source has been deleted since it was copied. The copy stays, and is not mirrored.")
        } else {
            Kind::Unreachable
                .because("Main has a copy from a fallback, which is never mirrored, and the mirror lacks the key.")
        }))
    }
}
