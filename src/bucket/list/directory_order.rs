//! Correcting the order of a server that sorts `/` lowest, as `SeaweedFS` and Azure with a hierarchical namespace do.
//!
//! The two orders differ where a folder has a *sibling*, whose name goes on with a character below `/`. For example,
//! `photos-2024/` and `photos.zip` are siblings of `photos/`. Byte order has them before the folder, and such a server
//! after it. A page need not show which order its server uses, so each end of the page is checked by asking for the
//! keys that could be in the wrong place. These checks change nothing for a server that uses byte order.

use super::order::{Received, by_directory};
use super::{MOST_REQUESTS, SAMPLE_SIZE};
use crate::backend::ProxyBackend;
use crate::bucket::Bucket;
use crate::bucket::entry::{Entry, Query, RawPage};
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::key::LAST_CHARACTER;

/// Where a page must stop, because the names beyond are not all known.
pub struct Stop {
    pub next_after: String,
    /// An entry at `next_after` that the server has not sent.
    pub entry: Option<Entry>,
}

impl<B: ProxyBackend> Bucket<'_, B> {
    /// If the page ends inside a folder whose siblings are still to come, it must stop short of them.
    pub(super) async fn stop_before_siblings(&self, query: Query<'_>, last: &str) -> Result<Option<Stop>, Fault> {
        let after = query.after.unwrap_or_default();
        for stem in stems(last, query.prefix, |character| character == '/') {
            if after.starts_with(&format!("{stem}/")) {
                continue;
            }
            if let Some(sibling) = self.next_sibling(stem, after).await? {
                // The stem and one more character sort before the sibling in both orders, and after the folder here.
                let next_after = sibling.name.get(..=stem.len()).unwrap_or(stem).to_owned();
                return Ok(Some(Stop {
                    entry: Some(sibling).filter(|sibling| sibling.name == next_after),
                    next_after,
                }));
            }
        }
        Ok(None)
    }

    /// The first sibling of the folder `stem` that has something beyond `after`.
    async fn next_sibling(&self, stem: &str, after: &str) -> Result<Option<Entry>, Fault> {
        let start = Some(after).filter(|after| after.starts_with(stem));
        let query = Query { prefix: stem, by_folder: true, after: start, limit: SAMPLE_SIZE };
        let next_byte = |name: &str| name.as_bytes().get(stem.len()).copied();
        let mut token = None;
        for _ in 0..MOST_REQUESTS {
            let page = self.raw_page(query, token.as_deref()).await?;
            let mut siblings: Vec<_> =
                page.entries().filter(|entry| next_byte(&entry.name).is_some_and(|byte| byte < b'/')).collect();
            siblings.sort_unstable_by_key(|sibling| &sibling.name);
            for sibling in siblings {
                if self.has_more(&sibling.name, after).await? {
                    return Ok(Some(sibling.clone()));
                }
            }
            if page.token.is_none() || page.names().any(|name| next_byte(name) > Some(b'/')) {
                return Ok(None);
            }
            token = page.token;
        }
        Err(FaultKind::InvalidResponse.into())
    }

    /// Whether an object or a folder may have a key beyond `after`.
    async fn has_more(&self, name: &str, after: &str) -> Result<bool, Fault> {
        if !name.ends_with('/') || !after.starts_with(name) {
            return Ok(name > after);
        }
        let query = Query { prefix: name, by_folder: false, after: Some(after), limit: SAMPLE_SIZE };
        let page = self.raw_page(query, None).await?;
        Ok(page.token.is_some() || page.names().any(|name| name > after))
    }

    /// If the page starts after `a` or `a.txt`, the server has left `a/` out, so the page must stop where that belongs.
    /// `known` is the start of the whole listing, if that is at hand.
    pub(super) async fn stop_at_skipped_folder(
        &self,
        query: Query<'_>,
        received: &Received<'_>,
        next_after: Option<&str>,
        known: Option<&RawPage>,
    ) -> Result<Option<Stop>, Fault> {
        // The name itself is a stem too, as if the lowest character followed it.
        let after = format!("{}\0", query.after.unwrap_or_default());
        let mut sampled = None;
        let mut stop = None;
        // A longer stem's folder comes earlier in byte order, so the last one that is found counts.
        for stem in stems(&after, query.prefix, |character| character < '/') {
            let folder = format!("{stem}/");
            if next_after.is_some_and(|next_after| *next_after < *folder) || stem.ends_with(LAST_CHARACTER) {
                continue;
            }
            // A sample for a shorter stem covers the longer ones, if it goes far enough.
            if !sampled.as_ref().or(known).is_some_and(|sample| reaches(sample, &folder)) {
                sampled = Some(self.sample(stem).await?);
            }
            let mut keys = sampled.as_ref().or(known).into_iter().flat_map(RawPage::entries);
            let Some(first) = keys.find(|key| key.name.starts_with(&folder)) else { continue };
            let entry = if query.by_folder { Entry::folder(folder.clone()) } else { first.clone() };
            if received.entries.iter().all(|sent| sent.name != entry.name) {
                stop = Some(Stop { next_after: folder, entry: Some(entry) });
            }
        }
        Ok(stop)
    }
}

/// Whether a sample from a server that sorts `/` lowest goes far enough to show the folder, if there is one.
fn reaches(sample: &RawPage, folder: &str) -> bool {
    sample.token.is_none() || sample.names().any(|name| by_directory(name, folder).is_ge())
}

/// Returns each prefix of `name` whose next character satisfies `follows`, shortest first. None is shorter than
/// `prefix`.
fn stems<'a>(name: &'a str, prefix: &str, follows: impl Fn(char) -> bool) -> Vec<&'a str> {
    let stems = name.match_indices(follows).filter_map(|(index, _)| name.get(..index));
    stems.filter(|stem| stem.starts_with(prefix) && !stem.is_empty() && !stem.ends_with('/')).collect()
}
