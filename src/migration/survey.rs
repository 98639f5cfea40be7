//! What is to be said of one listed name: under the chain that serves it, and in any fallback that no chain carries.

use super::report::{self, Subject};
use super::run::{Phase, Run};
use crate::backend::{ProxyBackend, RunStorage};
use crate::bucket::{Answer, Bucket, Entry, MissReason, ReadOptions, Readable};
use crate::compare::{Finding, FindingKind, Pair, Side, head_as_stored, look_identical, read_listed};
use crate::config::Chain;
use crate::context::Context;
use crate::copy::CopyError;
use crate::overlay::Merge;
use crate::protocol::etag::{or_empty, same_bytes};
use crate::protocol::hash::fingerprint;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

/// What the listings show of a key under its chain.
pub struct Seen<'a, B> {
    pub key: &'a Key,
    pub chain: &'a Chain<'a>,
    pub main: Bucket<'a, B>,
    pub own: Option<&'a Entry>,
    /// The first fallback that has the key.
    pub source: Option<Side<'a, B>>,
    pub is_marked: bool,
}

pub struct Survey<'a, B, S> {
    pub context: &'a Context<B>,
    pub storage: &'a S,
    pub run: &'a Run,
    pub host: &'a str,
    pub has_altered: bool,
}

impl<'a, B: ProxyBackend> Seen<'a, B> {
    pub async fn of(
        context: &'a Context<B>,
        merge: &'a Merge<'_, B>,
        chain: &'a Chain<'a>,
        key: &'a Key,
    ) -> Result<Option<Self>, CopyError> {
        let own = merge.entry(chain.main, chain, key.as_str());
        let source = chain.fallbacks.iter().find_map(|config| {
            Some(Side { entry: merge.entry(config, chain, key.as_str())?, bucket: Bucket::of(context, chain, config) })
        });
        if own.is_none() && source.is_none() {
            return Ok(None);
        }
        let is_marked = merge.is_marked(chain, key).await?;
        Ok(Some(Self { key, chain, main: Bucket::main_of(context, chain), own, source, is_marked }))
    }

    /// If both main and a fallback list the key.
    pub fn pair(&self) -> Option<Pair<'_, B>> {
        let main = Side { bucket: self.main, entry: self.own? };
        let source = Side { ..*self.source.as_ref()? };
        Some(Pair { key: self.key, chain: self.chain, main, source })
    }

    fn entries(&self) -> [Option<&Entry>; 2] {
        [self.own, self.source.as_ref().map(|source| source.entry)]
    }
}

impl<B: ProxyBackend, S: RunStorage> Survey<'_, B, S> {
    /// `None` if the key is identical in main, or is main's own and nobody else's.
    pub async fn finding(&self, seen: &Seen<'_, B>) -> Result<Option<Finding>, CopyError> {
        let finding = match (seen.own, &seen.source) {
            (None, _) if seen.is_marked => {
                Some(FindingKind::Deleted.because("It was deleted through the S3 endpoint."))
            }
            (None, Some(source)) => self.absent(seen, source).await?,
            (Some(own), Some(source)) if !seen.is_marked && look_identical(own, source.entry) => None,
            (_, None) if self.run.phase == Phase::Copying => None,
            _ => self.judged_once(seen).await?,
        };
        if let (Some(FindingKind::Outdated), Phase::Verifying, Some(source)) =
            (finding.as_ref().map(|found| found.kind), self.run.phase, &seen.source)
        {
            return self.uncopied(seen, source, FindingKind::Outdated).await.map(Some);
        }
        let copy = seen.own.filter(|_| self.has_altered && seen.source.is_some());
        Ok(finding.or_else(|| report::altered(self.storage, seen.key.as_str(), copy?.etag.as_ref())))
    }

    pub fn subject(&self, seen: &Seen<'_, B>) -> Subject {
        let source = seen.source.as_ref().map_or("", |source| &source.bucket.config.name);
        self.subject_of(
            seen.key.as_str(),
            self.host,
            &seen.entries(),
            &[source, if seen.is_marked { "marked" } else { "" }],
        )
    }

    pub fn subject_of(&self, key: &str, host: &str, entries: &[Option<&Entry>], more: &[&str]) -> Subject {
        let version = |entry: Option<&Entry>| {
            entry.map(|entry| format!("{} {} {}", or_empty(entry.etag.as_ref()), entry.size, entry.modified))
        };
        let versions: Vec<_> = entries.iter().map(|entry| version(*entry).unwrap_or_default()).collect();
        let parts: Vec<_> =
            versions.iter().chain([&self.run.settings]).map(String::as_str).chain(more.iter().copied()).collect();
        Subject { key: key.to_owned(), host: host.to_owned(), stamp: fingerprint(&parts) }
    }

    async fn judged_once(&self, seen: &Seen<'_, B>) -> Result<Option<Finding>, CopyError> {
        let subject = self.subject(seen);
        if let Some(known) = subject.judgement(self.storage) {
            return Ok(known);
        }
        let finding = judge(seen).await?;
        // A permission can be fixed, and an object without an ETag can change, with no sign in the listing.
        let is_lasting =
            !matches!(finding, Some(Finding { kind: FindingKind::Unreachable | FindingKind::Missing, .. }))
                && seen.entries().iter().flatten().all(|entry| entry.etag.is_some());
        if is_lasting {
            subject.keep_judgement(self.storage, finding.as_ref());
        }
        Ok(finding)
    }

    /// A key that main's listing lacks. Once its copy has been tried, reads say why.
    async fn absent(&self, seen: &Seen<'_, B>, source: &Side<'_, B>) -> Result<Option<Finding>, CopyError> {
        let Seen { key, chain, main, .. } = seen;
        if let Err(obstacle) = self.context.config().routes.check_copy(chain, source.bucket.config, key) {
            return Ok(Some(FindingKind::Unreachable.because(obstacle)));
        }
        let is_folder = key.as_str().ends_with('/') && source.entry.size == 0;
        if self.run.phase != Phase::Verifying && !(is_folder && self.run.options.dry_run) {
            return Ok(Some(FindingKind::Missing.because("It is not in main.")));
        }
        match main.read(key, &ReadOptions::head_as_stored()).await {
            Answer::Failure(failure) => return Err(failure.into()),
            Answer::Miss(miss)
                if miss.reason == MissReason::VersionedDelete && self.context.config().writing.respect_deletes =>
            {
                return Ok(Some(FindingKind::Deleted.because("Main's own versioning has deleted it.")));
            }
            // It has just arrived, or main has tidied its name, as R2 does with accents.
            Answer::Hit(own) => {
                let recorded = own.record.as_ref().filter(|_| own.is_copy).and_then(|record| record.etag.clone());
                let mut etags = recorded.into_iter().chain(own.headers.etag());
                let is_same = is_folder
                    || own.is_copy && source.entry.etag.is_none()
                    || etags.any(|etag| same_bytes(Some(&etag), source.entry.etag.as_ref()));
                return Ok((!is_same).then(|| {
                    FindingKind::Unreachable.because("Main does not list it, and serves other bytes under its name.")
                }));
            }
            _ => {}
        }
        let finding = self.uncopied(seen, source, FindingKind::Missing).await?;
        // A server with real directories lists them, and they hold nothing.
        Ok(Some(finding).filter(|finding| !is_folder || finding.kind == FindingKind::Missing))
    }

    /// Why a key that was to be copied has not been.
    async fn uncopied(
        &self,
        seen: &Seen<'_, B>,
        source: &Side<'_, B>,
        kind: FindingKind,
    ) -> Result<Finding, CopyError> {
        if let Err(obstacle) = self.context.config().routes.check_copy(seen.chain, source.bucket.config, seen.key) {
            return Ok(FindingKind::Unreachable.because(obstacle));
        } else if !seen.main.can_hold(seen.key) {
            return Ok(FindingKind::Unreachable.because("Behind main's prefix, the key is longer than 1,024 bytes."));
        }
        // A GET, because a HEAD succeeds for an archived object, and for one whose KMS key is denied.
        let unreadable = read_listed(&source.bucket, seen.key, &ReadOptions::default()).await?.err();
        let failure = report::failure_of(self.storage, seen.key.as_str());
        Ok(unreadable.unwrap_or_else(|| {
            kind.because(failure.as_deref().unwrap_or("It was written after the copying. Run again."))
        }))
    }

    /// Why a fallback's object would be lost with its bucket even though the chains are in order, if it would.
    pub async fn left_behind(&self, fallback: &Side<'_, B>) -> Result<Option<Finding>, CopyError> {
        let routes = &self.context.config().routes;
        let name = &fallback.bucket.config.name;
        let unreachable = |detail: String| Ok(Some(FindingKind::Unreachable.because(detail)));
        let key = match Key::new(fallback.entry.name.clone()) {
            Ok(key) if !key.is_reserved() => key,
            Ok(_) => return unreachable(format!("Bucket {name} holds it, but keys under .fallback/ are reserved.")),
            Err(reason) => return unreachable(format!("Bucket {name} holds it, but no URL can name it: {reason}.")),
        };
        let reaches = routes.reaches(&fallback.bucket.place_of(key.as_str()));
        if let Some(direct) = reaches.iter().find(|reach| reach.position == 0) {
            return unreachable(format!("{} serves it straight from bucket {name}.", direct.chain.route.name()));
        } else if !reaches.is_empty() {
            return Ok(None);
        }
        // Somebody may have carried it over by other means.
        if let Some(chain) = &routes.find(self.host, &key)
            && let Some(own) = Bucket::main_of(self.context, chain).find(&key, &ReadOptions::head()).await?
            && same_bytes(own.headers.etag().as_ref(), fallback.entry.etag.as_ref())
        {
            return Ok(None);
        }
        unreachable(format!("Bucket {name} holds it, but the route for this key does not ask that bucket."))
    }
}

async fn judge<B: ProxyBackend>(seen: &Seen<'_, B>) -> Result<Option<Finding>, CopyError> {
    let pair = seen.pair();
    let is_copy = (seen.is_marked || pair.is_none())
        && head_as_stored(&seen.main, seen.key).await?.is_some_and(|own| own.is_copy);
    Ok(match (is_copy, pair) {
        (true, _) if seen.is_marked => Some(FindingKind::Conflict.because(
            "It was deleted while it was being copied. The Worker hides the copy; delete the key again to remove it.",
        )),
        (true, _) => {
            Some(FindingKind::Orphaned.because("Its source has been deleted since it was copied. The copy stays."))
        }
        // Beside main's own write, a marker is older still, and says nothing of the fallback's object.
        (false, Some(pair)) => pair.judge().await?,
        (false, None) => None,
    })
}
