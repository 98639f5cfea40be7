//! One key as a pass finds it in the listings, and what the pass needs in order to judge it.

use super::report::{ReportKey, has_altered};
use super::run::Run;
use crate::backend::{ProxyBackend, RunStorage};
use crate::bucket::{Bucket, Entry};
use crate::compare::{Listed, Pair};
use crate::config::{Chain, Site};
use crate::context::Context;
use crate::protocol::etag::or_empty;
use crate::protocol::hash::fingerprint;
use crate::protocol::key::Key;

pub struct ListedKey<'a, B> {
    pub key: &'a Key,
    pub chain: &'a Chain<'a>,
    pub main: Bucket<'a, B>,
    pub in_main: Option<&'a Entry>,
    /// The first fallback that has the key, or else the mirror.
    pub other: Option<Listed<'a, B>>,
    pub is_marked: bool,
}

/// What is the same for all the keys of one batch.
pub struct Judge<'a, B, S> {
    pub context: &'a Context<B>,
    pub storage: &'a S,
    pub run: &'a Run,
    pub site: &'a Site,
    /// Whether any copy has been noted as altered. If none has, no key need be looked up.
    pub has_altered: bool,
}

impl<'a, B: ProxyBackend> ListedKey<'a, B> {
    pub fn pair(&self) -> Pair<'a, B> {
        Pair::from_listings(self.key, self.chain, self.main, self.in_main, self.other.as_ref(), self.is_marked)
    }

    pub fn in_other(&self) -> Option<&'a Entry> {
        self.other.as_ref().map(|other| other.entry)
    }
}

impl<'a, B, S: RunStorage> Judge<'a, B, S> {
    pub fn new(context: &'a Context<B>, storage: &'a S, run: &'a Run, site: &'a Site) -> Self {
        Self { context, storage, run, site, has_altered: has_altered(storage) }
    }
}

impl<B: ProxyBackend, S> Judge<'_, B, S> {
    pub fn report_key(&self, listed: &ListedKey<'_, B>) -> ReportKey {
        let other = listed.other.as_ref().map_or("", |other| &other.bucket.config.name);
        let marked = if listed.is_marked { "marked" } else { "" };
        self.report_key_of(listed.key.as_str(), self.site, &[listed.in_main, listed.in_other()], &[other, marked])
    }

    /// Builds a `ReportKey` whose stamp changes with the settings, with any of the `entries`, and with any text in
    /// `more`.
    pub fn report_key_of(&self, key: &str, site: &Site, entries: &[Option<&Entry>], more: &[&str]) -> ReportKey {
        let version = |entry: &Entry| format!("{} {} {}", or_empty(entry.etag.as_ref()), entry.size, entry.modified);
        let versions: Vec<_> = entries.iter().map(|entry| entry.map(version).unwrap_or_default()).collect();
        let parts: Vec<_> =
            versions.iter().chain([&self.run.settings]).map(String::as_str).chain(more.iter().copied()).collect();
        ReportKey { key: key.to_owned(), site: site.clone(), stamp: fingerprint(&parts) }
    }
}
