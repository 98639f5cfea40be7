//! Judging one listed name: under the chain that serves it, and in any fallback that no chain carries it from.

use super::listed_key::{Judge, ListedKey};
use super::report;
use super::report::ReportKey;
use super::run::Phase;
use crate::backend::{ProxyBackend, RunStorage};
use crate::bucket::{Answer, Bucket, ReadOptions, Readable};
use crate::compare::{
    Depth, Doubt, Finding, FindingKind, Headers, Listed, Order, Origin, Pair, Relation, Unknown, read_listed,
};
use crate::config::Site;
use crate::copy::CopyError;
use crate::destroy::permit_for_copy;
use crate::protocol::etag::same_bytes;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

/// The migration's policy. Returns `None` if the key is identical in main, or is main's own and nobody else's.
fn finding<B: ProxyBackend>(relation: &Relation, listed: &ListedKey<B>, pair: &Pair<B>) -> Option<Finding> {
    let conflict = |reason: &str| FindingKind::Conflict.because(pair.explain(reason));
    let name = listed.other.as_ref().map_or("", |other| &other.bucket.config.name);
    let is_copy = pair.main_head().is_some_and(|head| head.is_copy);
    Some(match relation {
        Relation::Same { headers: Headers::Differ | Headers::OtherHasMore, order: Order::OtherNewer } if !is_copy => {
            conflict("The fallback has the same bytes with other headers, and was written later.")
        }
        Relation::Neither
        | Relation::OnlyMain(Origin::User)
        | Relation::Same { .. }
        | Relation::Mirrored
        | Relation::MirrorBehind { has_same_bytes: true } => return None,
        Relation::OnlyOther => FindingKind::Missing.because("It is not in main."),
        Relation::OnlyMain(Origin::Copy) => {
            FindingKind::Orphaned.because("Its source has been deleted since it was copied. The copy stays.")
        }
        Relation::Deleted { hides_copy: false, order: Order::MainNewer } => {
            FindingKind::Deleted.because("It was deleted through the S3 endpoint.")
        }
        Relation::Deleted { hides_copy: false, .. } => conflict(&format!(
            "It was deleted through the S3 endpoint, and {name} may have been given it since. To confirm the delete, repeat it."
        )),
        Relation::Deleted { hides_copy: true, .. } => FindingKind::Conflict.because(
            "It was deleted while it was being copied. The Worker hides the copy; delete the key again to remove it.",
        ),
        Relation::CopyOutdated => {
            FindingKind::Outdated.because(format!("It has changed in {name} since it was copied."))
        }
        Relation::CopyEdited { .. } => {
            FindingKind::Superseded.because("Its copy has been edited in main, and the source has not changed.")
        }
        Relation::MirrorBehind { .. } => {
            FindingKind::Superseded.because("The fallback has the mirror of an earlier write to main.")
        }
        Relation::Differ { doubt: Some(doubt), .. } => conflict(doubt.describe()),
        Relation::Differ { order: Order::Unproven | Order::OtherNewer, .. } => {
            conflict("Main's object differs, and is not provably newer.")
        }
        Relation::Differ { .. } => FindingKind::Superseded.because(pair.explain("Main's object is newer.")),
    })
}

impl<B: ProxyBackend, S: RunStorage> Judge<'_, B, S> {
    /// What the report is to say of a key, if anything.
    pub async fn against_fallbacks(&self, listed: &ListedKey<'_, B>) -> Result<Option<Finding>, CopyError> {
        if listed.other.is_none() && self.run.phase == Phase::Copying {
            return Ok(None);
        }
        let pair = listed.pair();
        let found = match (pair.without_requests(), &listed.other) {
            (Some(Relation::OnlyOther), Some(source)) => self.absent(listed, source).await?,
            // The witness may have seen what these listings do not show.
            (Some(Relation::Same { .. }), _) => match self.report_key(listed).judgement(self.storage) {
                Some(known) if self.may_be_overtaken(known.as_ref()) => self.compare_heads(listed).await?,
                known => known.flatten(),
            },
            (Some(relation), _) => finding(&relation, listed, &pair),
            (None, _) => self.inspect_once(listed, pair).await?,
        };
        let is_outdated = found.as_ref().is_some_and(|found| found.kind == FindingKind::Outdated);
        if let Some(source) = listed.other.as_ref().filter(|_| is_outdated && self.run.phase == Phase::Verifying) {
            return self.uncopied(listed, source, FindingKind::Outdated).await.map(Some);
        }
        let copy = listed.in_main.filter(|_| self.has_altered && listed.other.is_some());
        Ok(found.or_else(|| report::altered(self.storage, listed.key.as_str(), copy?.etag.as_ref())))
    }

    /// A copy that gets new headers within the second in which it was made looks the same in a listing.
    fn may_be_overtaken(&self, stored: Option<&Finding>) -> bool {
        self.run.phase == Phase::Verifying && stored.is_some_and(|stored| stored.kind == FindingKind::Outdated)
    }

    /// A judgement that takes requests is stored, so that a key which has not changed never takes them again.
    async fn inspect_once(
        &self,
        listed: &ListedKey<'_, B>,
        mut pair: Pair<'_, B>,
    ) -> Result<Option<Finding>, CopyError> {
        let report_key = self.report_key(listed);
        if let Some(known) = report_key.judgement(self.storage).filter(|known| !self.may_be_overtaken(known.as_ref())) {
            return Ok(known);
        }
        let found = match pair.inspect(Depth::Bytes).await {
            Ok(relation) if self.is_shadowed_copy(&relation, listed, &pair).await? => {
                Some(FindingKind::Outdated.because("Its source is further down the chain than another version."))
            }
            Ok(relation) => finding(&relation, listed, &pair),
            // Neither of these is stored, because a permission can be fixed with no sign in the listing.
            Err(Unknown::Unreadable(failure)) => return Ok(Some(FindingKind::Unreachable.because(failure.describe()))),
            Err(Unknown::NotServed) => {
                let finding = FindingKind::Missing.because("Main lists the key, but does not serve it.");
                return Ok(listed.other.is_some().then_some(finding));
            }
            Err(error) => return Err(error.into()),
        };
        // An object without an ETag can change with no sign in the listing, so its judgement is not stored.
        let has_etags = [listed.in_main, listed.in_other()].into_iter().flatten().all(|entry| entry.etag.is_some());
        // The stamp covers neither the marker's record nor a lower fallback, on which a conflict can rest.
        let rests_on_more = listed.is_marked || listed.chain.fallbacks.len() > 1;
        let is_open =
            found.as_ref().is_some_and(|found| matches!(found.kind, FindingKind::Conflict | FindingKind::Outdated));
        if has_etags && !(rests_on_more && is_open) {
            report_key.keep_judgement(self.storage, found.as_ref());
        }
        Ok(found)
    }

    /// Compares the headers of two objects whose listings agree. A finding is stored, so that a later pass acts on it.
    pub async fn compare_heads(&self, listed: &ListedKey<'_, B>) -> Result<Option<Finding>, CopyError> {
        let Some(other) = &listed.other else { return Ok(None) };
        let mut pair = Pair::from_heads(listed.key, listed.chain, listed.main, other.bucket).await?;
        let found = finding(&pair.inspect(Depth::Bytes).await?, listed, &pair);
        let report_key = self.report_key(listed);
        if found.is_some() || report_key.judgement(self.storage).is_some() {
            report_key.keep_judgement(self.storage, found.as_ref());
        }
        Ok(found)
    }

    /// Whether main's copy came from a lower fallback that still has it, so that a higher one's object may replace it.
    async fn is_shadowed_copy(
        &self,
        relation: &Relation,
        listed: &ListedKey<'_, B>,
        pair: &Pair<'_, B>,
    ) -> Result<bool, CopyError> {
        let is_foreign = matches!(relation, Relation::Differ { doubt: Some(Doubt::CopyOfOtherStorage), .. });
        let Some(copy) = pair.main_head().filter(|_| is_foreign && listed.chain.fallbacks.len() > 1) else {
            return Ok(false);
        };
        Ok(permit_for_copy(self.context, listed.chain, listed.key, copy).await?.is_some())
    }

    /// Judges a key that main's listing lacks. In the verifying pass, this reads the key to find out why it is missing.
    async fn absent(&self, listed: &ListedKey<'_, B>, source: &Listed<'_, B>) -> Result<Option<Finding>, CopyError> {
        let ListedKey { key, chain, main, .. } = listed;
        if let Err(obstacle) = self.context.config().routes.check_copy(chain, source.bucket.config, key) {
            return Ok(Some(FindingKind::Unreachable.because(obstacle)));
        }
        let is_folder = key.as_str().ends_with('/') && source.entry.size == 0;
        if self.run.phase != Phase::Verifying && !(is_folder && self.run.options.dry_run) {
            return Ok(Some(FindingKind::Missing.because("It is not in main.")));
        }
        match main.read(key, &ReadOptions::head_as_stored()).await {
            Answer::Failure(failure) => return Err(failure.into()),
            // Main serves the key although its listing lacks it. Either the object has just arrived, or main has
            // normalised the key, as R2 does with accents.
            Answer::Hit(object) => {
                let recorded = object.record.as_ref().filter(|_| object.is_copy).and_then(|record| record.etag.clone());
                let mut etags = recorded.into_iter().chain(object.headers.etag());
                let is_same = is_folder
                    || object.is_copy && source.entry.etag.is_none()
                    || etags.any(|etag| same_bytes(Some(&etag), source.entry.etag.as_ref()));
                return Ok((!is_same).then(|| {
                    FindingKind::Unreachable.because("Main does not list it, and serves other bytes under its name.")
                }));
            }
            _ => {}
        }
        let finding = self.uncopied(listed, source, FindingKind::Missing).await?;
        // A server with real directories lists them, and they hold nothing.
        Ok(Some(finding).filter(|finding| !is_folder || finding.kind == FindingKind::Missing))
    }

    /// Why a key that was to be copied has not been.
    async fn uncopied(
        &self,
        listed: &ListedKey<'_, B>,
        source: &Listed<'_, B>,
        kind: FindingKind,
    ) -> Result<Finding, CopyError> {
        if let Err(obstacle) = self.context.config().routes.check_copy(listed.chain, source.bucket.config, listed.key) {
            return Ok(FindingKind::Unreachable.because(obstacle));
        } else if !listed.main.can_hold(listed.key) {
            return Ok(FindingKind::Unreachable.because("Behind main's prefix, the key is longer than 1,024 bytes."));
        }
        // A GET, because a HEAD succeeds for an archived object, and for one whose KMS key is denied.
        let unreadable = read_listed(&source.bucket, listed.key, &ReadOptions::default()).await?.err();
        let unreadable = unreadable.map(|failure| FindingKind::Unreachable.because(failure.describe()));
        let failure = report::failure_of(self.storage, listed.key.as_str());
        Ok(unreadable.unwrap_or_else(|| {
            kind.because(failure.as_deref().unwrap_or("It was written after the copying. Run again."))
        }))
    }

    /// Returns a finding if no chain would carry this object into main, so that it would be lost with its bucket.
    pub async fn left_behind(&self, fallback: &Listed<'_, B>) -> Result<Option<(ReportKey, Finding)>, CopyError> {
        let any_host = &Site { host: String::new(), ..self.site.clone() };
        let site = if fallback.bucket.config.needs_tenant() { self.site } else { any_host };
        let report_key = || self.report_key_of(&fallback.entry.name, site, &[Some(fallback.entry)], &[]);
        Ok(self.why_left_behind(fallback).await?.map(|finding| (report_key(), finding)))
    }

    async fn why_left_behind(&self, fallback: &Listed<'_, B>) -> Result<Option<Finding>, CopyError> {
        let routes = &self.context.config().routes;
        let name = &fallback.bucket.config.name;
        let unreachable = |detail: String| Ok(Some(FindingKind::Unreachable.because(detail)));
        let key = match Key::new(fallback.entry.name.clone()) {
            Ok(key) if !key.is_reserved() => key,
            Ok(_) => return unreachable(format!("Bucket {name} holds it, but keys under .fallback/ are reserved.")),
            Err(reason) => return unreachable(format!("Bucket {name} holds it, but no URL can name it: {reason}.")),
        };
        let reaches = routes.reaches(&fallback.bucket.config.canonical_place(fallback.bucket.tenant, key.as_str()));
        if let Some(direct) = reaches.iter().find(|reach| reach.position == 0) {
            return unreachable(format!("{} serves it straight from bucket {name}.", direct.chain.route.name()));
        } else if !reaches.is_empty() {
            return Ok(None);
        }
        // Somebody may have carried it over by other means.
        if let Some(chain) = &routes.find(self.site, &key)
            && let Some(object) = Bucket::main_of(self.context, chain).find(&key, &ReadOptions::head()).await?
            && same_bytes(object.headers.etag().as_ref(), fallback.entry.etag.as_ref())
        {
            return Ok(None);
        }
        unreachable(format!("Bucket {name} holds it, but the route for this key does not ask that bucket."))
    }
}
