//! The second witness, without which there is no "Ready".
//!
//! The comparison merges listings by name, so a server that sorts in a way that nobody foresaw could make it skip keys.
//! The witness shares none of that. It walks each fallback by the server's own tokens, and requires of every key that the
//! report names it, or that main lists it and lets the Worker read it. A surprise in the order only costs requests.

use std::collections::BTreeMap;

use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};

use super::listed_key::{Judge, ListedKey};
use super::report::ReportKey;
use super::tenants;
use super::walk::{TIME_PER_TICK, is_workers_own};
use crate::backend::{ProxyBackend, RunStorage};
use crate::bucket::{Bucket, Entry, ReadOptions};
use crate::compare::{Finding, FindingKind, Listed, read_listed};
use crate::config::Chain;
use crate::context::costs;
use crate::copy::CopyError;
use crate::overlay::is_marked;
use crate::protocol::key::just_before;
use crate::protocol::range::ByteRange;
use crate::protocol::time::parse_iso_date;

/// The pages of main that are listed for one page of a fallback. Any key beyond them is looked up by itself.
const MOST_PAGES_OF_MAIN: usize = 3;

/// An object that an earlier run has read and that has not changed is not read again. But a permission can be withdrawn
/// at any time, so each pass still reads its first keys, and then the first key of each folder up to a limit.
const FIRST_KEYS_REREAD: u32 = 50;
const MOST_REREAD: u32 = 100;

/// How far the witness has got within one view.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Place {
    /// An index into the view's fallbacks.
    source: usize,
    /// The server's token for the page in hand, and the last of that page's names that has been dealt with.
    token: Option<String>,
    after: Option<String>,
    has_keys: bool,
    rereads: u32,
    last_folder: Option<String>,
}

pub struct Testimony {
    pub findings: Vec<(ReportKey, Finding)>,
    /// `None` when the view has no more fallbacks.
    pub next: Option<Place>,
    /// Whether a key may have been passed over because an earlier run has read it.
    pub has_sampled: bool,
}

/// A fallback's key, and what main's own listing has shown of it.
struct Claim<'a> {
    entry: &'a Entry,
    in_main: Option<&'a Entry>,
    must_reread: bool,
}

impl<B: ProxyBackend, S: RunStorage> Judge<'_, B, S> {
    /// Deals with one page of one fallback, or as much of it as this invocation can.
    pub async fn witness(&self, chains: &[Chain<'_>], mut place: Place) -> Result<Testimony, CopyError> {
        let mut sources: Vec<Bucket<B>> = Vec::new();
        for fallback in chains.iter().flat_map(|chain| chain.fallbacks.iter().map(move |config| (chain, config))) {
            if sources.iter().all(|source| source.config.name != fallback.1.name) {
                sources.push(Bucket::of(self.context, fallback.0, fallback.1));
            }
        }
        let Some(source) = sources.get(place.source) else {
            return Ok(Testimony { findings: Vec::new(), next: None, has_sampled: false });
        };
        let (mut entries, token) = source.native_page(&self.run.options.prefix, None, place.token.as_deref()).await?;
        entries.retain(|entry| Some(&entry.name) > place.after.as_ref() && !is_workers_own(entry));
        entries.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        place.has_keys |= !entries.is_empty();
        let in_mains = self.list_mains(chains, &entries).await?;

        let mut findings = Vec::new();
        let mut has_sampled = false;
        let deadline = self.context.backend.now() + TIME_PER_TICK;
        for batch in entries.chunks(costs::CONNECTIONS) {
            let claims = batch.iter().map(|entry| {
                let main = self
                    .context
                    .config()
                    .routes
                    .locate(self.site, &entry.name, chains)
                    .map(|(_, chain)| &chain.main.name);
                let in_main = main.and_then(|main| in_mains.get(main)?.get(&entry.name));
                Claim { entry, in_main, must_reread: place.takes_reread(&entry.name) }
            });
            let claims: Vec<_> = claims.collect();
            has_sampled |= self.run.read_until.is_some() && claims.iter().any(|claim| !claim.must_reread);
            findings.extend(self.account_for_all(source, chains, claims).await?);
            place.after = batch.last().map(|entry| entry.name.clone());
            if self.context.subrequests_left() < costs::WITNESS_BATCH || self.context.backend.now() > deadline {
                return Ok(Testimony { findings, next: Some(place), has_sampled });
            }
        }

        place.after = None;
        place.token = token;
        if place.token.is_none() {
            findings.extend(tenants::left_out(self, source, place.has_keys).await?);
            place = Place { source: place.source + 1, has_keys: false, ..place };
        }
        Ok(Testimony { findings, next: Some(place), has_sampled })
    }

    /// What each main lists between the first and the last of these names, by the main's name and the key.
    async fn list_mains(
        &self,
        chains: &[Chain<'_>],
        entries: &[Entry],
    ) -> Result<BTreeMap<String, BTreeMap<String, Entry>>, CopyError> {
        let mut mains = BTreeMap::<String, BTreeMap<_, _>>::new();
        let Some((first, last)) = entries.first().zip(entries.last()) else { return Ok(mains) };
        for chain in chains {
            if mains.contains_key(&chain.main.name) {
                continue;
            }
            let listed = mains.entry(chain.main.name.clone()).or_default();
            let mut token = None;
            for _ in 0..MOST_PAGES_OF_MAIN {
                let main = Bucket::main_of(self.context, chain);
                let (page, next) = main
                    .native_page(&self.run.options.prefix, Some(&just_before(&first.name)), token.as_deref())
                    .await?;
                let is_far_enough = page.iter().any(|entry| entry.name >= last.name);
                listed.extend(page.into_iter().map(|entry| (entry.name.clone(), entry)));
                token = next;
                if is_far_enough || token.is_none() {
                    break;
                }
            }
        }
        Ok(mains)
    }

    async fn account_for_all(
        &self,
        source: &Bucket<'_, B>,
        chains: &[Chain<'_>],
        claims: Vec<Claim<'_>>,
    ) -> Result<impl Iterator<Item = (ReportKey, Finding)>, CopyError> {
        let findings = try_join_all(claims.into_iter().map(|claim| self.account_for(source, chains, claim))).await?;
        Ok(findings.into_iter().flatten())
    }

    async fn account_for(
        &self,
        source: &Bucket<'_, B>,
        chains: &[Chain<'_>],
        Claim { entry, in_main, must_reread }: Claim<'_>,
    ) -> Result<Option<(ReportKey, Finding)>, CopyError> {
        // The verdict counts on main's object for these two kinds, so it must still be readable.
        let reported = self.reported_as(&entry.name);
        if reported.is_some_and(|kind| !matches!(kind, FindingKind::Superseded | FindingKind::Altered)) {
            return Ok(None);
        }
        let other = Listed { bucket: *source, entry };
        let located = self.context.config().routes.locate(self.site, &entry.name, chains);
        let Some((key, chain)) = &located.filter(|(_, chain)| chain.route.has(source.config)) else {
            return self.left_behind(&other).await;
        };
        let main = Bucket::main_of(self.context, chain);
        let looked_up = if in_main.is_none() { main.entry(key.as_str()).await? } else { None };
        let in_main = in_main.or(looked_up.as_ref());
        let is_marked = in_main.is_none()
            && self.context.config().writing.heeds_markers()
            && is_marked(self.context, chain, key).await?;
        let listed = &ListedKey { key, chain, main, in_main, other: Some(other), is_marked };

        // Main is rightly unlike this object if the report says why, and may be if a higher fallback has the key too.
        let must_match =
            reported.is_none() && chain.fallbacks.first().is_some_and(|top| top.name == source.config.name);
        let is_unlike = |in_main: &Entry| {
            let etags = in_main.etag.as_ref().zip(entry.etag.as_ref());
            in_main.size != entry.size || etags.is_some_and(|(a, b)| !a.weakly_equals(b))
        };
        let mut finding = None;
        if in_main.is_none_or(|in_main| must_match && is_unlike(in_main)) {
            finding = self.against_fallbacks(listed).await?;
        }
        if finding.is_none()
            && let Some(in_main) = in_main
        {
            finding = self.read_main(listed, in_main, must_match, must_reread).await?;
        }
        Ok(finding.map(|finding| (self.report_key(listed), finding)))
    }

    /// A listing does not show that an object may be read, or that its copy still has its source's headers.
    async fn read_main(
        &self,
        listed: &ListedKey<'_, B>,
        in_main: &Entry,
        must_match: bool,
        must_reread: bool,
    ) -> Result<Option<Finding>, CopyError> {
        let report_key = self.report_key(listed);
        let is_before = |time: u64| {
            let is_before = |entry: &Entry| {
                entry.clock.span(&entry.modified).is_some_and(|(_, latest)| latest < time.cast_signed())
            };
            is_before(in_main) && listed.in_other().is_some_and(is_before)
        };
        let was_read = self.run.read_until.is_some_and(is_before) || report_key.was_read(self.storage);
        if was_read && !must_reread {
            return Ok(None);
        }
        // A GET, because a HEAD succeeds for an object that is archived, or whose KMS key is denied.
        let range = (in_main.size > 0).then_some(ByteRange::Closed { first: 0, last: 0 });
        let head = match read_listed(
            &listed.main,
            listed.key,
            &ReadOptions { range, as_stored: true, ..ReadOptions::default() },
        )
        .await?
        {
            Ok(head) => head,
            // A client may have deleted it a moment ago.
            Err(_) if !listed.main.lists(listed.key.as_str()).await? => {
                let is_marked = is_marked(self.context, listed.chain, listed.key).await?;
                return Ok((!is_marked).then(|| FindingKind::Missing.because("It has just left main.")));
            }
            Err(failure) => {
                report_key.forget_read(self.storage);
                return Ok(Some(FindingKind::Unreachable.because(failure.describe())));
            }
        };
        let copied_at = head.record.as_ref().filter(|_| head.is_copy).and_then(|record| record.source_date());
        let source_date = listed.in_other().and_then(|entry| parse_iso_date(&entry.modified));
        if must_match
            && copied_at.zip(source_date).is_some_and(|(then, now)| then != now)
            && let finding @ Some(_) = self.compare_heads(listed).await?
        {
            return Ok(finding);
        }
        // `Run::read_until` will cover the older objects, which saves a row for each of them.
        if !was_read && !is_before(self.run.pass.started) {
            report_key.note_read(self.storage);
        }
        Ok(None)
    }

    fn reported_as(&self, name: &str) -> Option<FindingKind> {
        let mut seen = self.run.pass.seen;
        let draft = self.run.pass.draft?;
        let mut kinds = FindingKind::AGAINST_FALLBACKS.into_iter().filter(|kind| *seen.of(*kind) > 0);
        kinds.find(|kind| draft.names(self.storage, name, self.site, *kind))
    }
}

impl Place {
    fn takes_reread(&mut self, name: &str) -> bool {
        let folder = name.rsplit_once('/').map(|(folder, _)| folder);
        let is_due =
            self.rereads < FIRST_KEYS_REREAD || (self.rereads < MOST_REREAD && folder != self.last_folder.as_deref());
        if is_due {
            self.rereads += 1;
            self.last_folder = folder.map(str::to_owned);
        }
        is_due
    }
}
