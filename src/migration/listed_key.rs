//! One key as a pass finds it in the listings, and what the pass needs in order to judge it.

use super::report::{ReportKey, has_altered};
use super::run::Run;
use crate::backend::{ProxyBackend, RunStorage};
use crate::bucket::{Bucket, Entry};
use crate::compare::{Listed, Pair};
use crate::config::Chain;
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
    pub host: &'a str,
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
    pub fn new(context: &'a Context<B>, storage: &'a S, run: &'a Run, host: &'a str) -> Self {
        Self { context, storage, run, host, has_altered: has_altered(storage) }
    }
}

impl<B: ProxyBackend, S> Judge<'_, B, S> {
    pub fn report_key(&self, listed: &ListedKey<'_, B>) -> ReportKey {
        let other = listed.other.as_ref().map_or("", |other| &other.bucket.config.name);
        let marked = if listed.is_marked { "marked" } else { "" };
        self.report_key_of(listed.key.as_str(), self.host, &[listed.in_main, listed.in_other()], &[other, marked])
    }

    /// Builds a `ReportKey` whose stamp changes with the settings, with any of the `entries`, and with any text in
    /// `more`.
    pub fn report_key_of(&self, key: &str, host: &str, entries: &[Option<&Entry>], more: &[&str]) -> ReportKey {
        let version = |entry: &Entry| format!("{} {} {}", or_empty(entry.etag.as_ref()), entry.size, entry.modified);
        let versions: Vec<_> = entries.iter().map(|entry| entry.map(version).unwrap_or_default()).collect();
        let parts: Vec<_> =
            versions.iter().chain([&self.run.settings]).map(String::as_str).chain(more.iter().copied()).collect();
        ReportKey { key: key.to_owned(), host: host.to_owned(), stamp: fingerprint(&parts) }
    }
}
