//! One page of a bucket's keys, in UTF-8 byte order whatever the provider's.
//!
//! Listings are merged name by name, and go on from a name in another invocation. A server that sorts in another order
//! would make them miss keys in silence. So every page is checked (`order`), the one other order that is common is
//! corrected (`directory_order`), and anything else fails with `FaultKind::Unordered`.

mod directory_order;
mod order;
mod request;

use std::time::Duration;

use directory_order::Stop;
use order::{Reading, Received};

use super::entry::{Entry, Query, RawPage};
use super::{Bucket, BucketError};
use crate::backend::ProxyBackend;
use crate::bucket::capability::{Capability, Observed};
use crate::config::Location;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::key::LAST_CHARACTER;
use crate::protocol::unicode::is_composed;

pub(super) use request::decode;

pub const PAGE_SIZE: usize = 1000;

/// The number of keys to request when only the start of a listing matters.
const SAMPLE_SIZE: usize = 20;
/// The most requests to spend on one page. A provider may send empty pages while it skips deleted keys, but a provider
/// that never stops is broken.
const MOST_REQUESTS: usize = 200;
const ORDER_LIFETIME: Duration = Duration::from_mins(10);

#[derive(Default)]
pub struct Page {
    pub entries: Vec<Entry>,
    /// Where the next page starts, if there is one. Every entry up to here has been given.
    pub next_after: Option<String>,
    pub order: Order,
}

/// What one page of a listing leaves for the next, within an invocation.
#[derive(Default)]
pub struct Walk {
    /// The server's continuation token from the last page. Unlike a name, it resumes correctly in any sort order.
    token: Option<String>,
    /// The first few keys of the whole listing, once they have been needed.
    start: Option<RawPage>,
}

impl Walk {
    /// Drops the token, because the next page will start somewhere other than at the end of the last one.
    pub fn jump(&mut self) {
        self.token = None;
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Order {
    /// The server has used byte order, or sorted `/` lowest.
    #[default]
    Regular,
    /// The server has used some other order, or may have. This page is complete, but one that starts in its middle may
    /// not be.
    Doubtful,
    /// R2 has sorted some accented keys by another spelling than it shows, so the pages may lack those keys.
    Incomplete,
}

impl<B: ProxyBackend> Bucket<'_, B> {
    /// Lists as if `folder` were the root.
    pub async fn list(&self, folder: &str, query: Query<'_>) -> Result<Page, BucketError> {
        self.list_from(&self.stored_key(folder), query).await
    }

    /// Lists as if `root` were the root. The bucket's prefix is not added to `root`, so the listing can reach above
    /// that prefix.
    pub async fn list_from(&self, root: &str, query: Query<'_>) -> Result<Page, BucketError> {
        match self.page_under(root, query, &mut Walk::default()).await? {
            Page { order: Order::Incomplete, .. } => Err(self.failure(FaultKind::Unordered)),
            page => Ok(page),
        }
    }

    /// As `list`, for a caller that walks through many pages, and deals with `Order::Incomplete` itself.
    pub async fn next_page(&self, folder: &str, query: Query<'_>, walk: &mut Walk) -> Result<Page, BucketError> {
        self.page_under(&self.stored_key(folder), query, walk).await
    }

    /// One page just as the server gives it, with the server's own token for the next. Nothing here rests on its order.
    pub async fn native_page(
        &self,
        prefix: &str,
        after: Option<&str>,
        token: Option<&str>,
    ) -> Result<(Vec<Entry>, Option<String>), BucketError> {
        let root = &self.stored_key("");
        let prefix = self.stored_key(prefix);
        let after = after.map(|after| self.stored_key(after)).filter(|after| *after >= prefix);
        let query = Query { prefix: &prefix, by_folder: false, after: after.as_deref(), limit: PAGE_SIZE };
        let page = self.raw_page(query, token).await.map_err(|fault| self.failure(fault))?;
        if page.token.is_some() && page.token.as_deref() == token {
            return Err(self.failure(FaultKind::InvalidResponse));
        }
        let mut objects = self.without_hidden(page.objects).await?;
        for object in &mut objects {
            object.name = object.name.strip_prefix(root).unwrap_or(&object.name).to_owned();
        }
        Ok((objects, page.token))
    }

    /// Returns false only if a listing has shown the folder to be empty within the last minute.
    pub async fn may_have_keys_under(&self, folder: &str) -> bool {
        let attempt = async {
            let sample = self.sample(&self.stored_key(folder)).await?;
            Ok::<_, Fault>(Observed::ForNow(sample.names().next().is_some()))
        };
        self.probe(Capability::HasKeysUnder(folder), attempt).await.unwrap_or(true)
    }

    /// Whether the listing shows this very key.
    pub async fn lists(&self, key: &str) -> Result<bool, BucketError> {
        Ok(self.entry(key).await?.is_some())
    }

    /// Returns the listing's entry for this key. The start of a listing is enough, because in every known order a key
    /// comes before the other keys that start with it.
    pub async fn entry(&self, key: &str) -> Result<Option<Entry>, BucketError> {
        let name = self.stored_key(key);
        let query = Query { prefix: &name, by_folder: true, after: None, limit: SAMPLE_SIZE };
        let page = self.first_names(query, 1).await.map_err(|fault| self.failure(fault))?;
        let entry =
            page.objects.into_iter().find(|entry| entry.name == name && self.known_hidden_folder(&name).is_none());
        Ok(entry.map(|entry| Entry { name: key.to_owned(), ..entry }))
    }

    /// Fails unless a new listing that starts after `query.after` gives the `expected` entries, which a page of this
    /// `order` has shown to come next. Call it before that name is handed out as the place to go on from.
    pub async fn check_resumption(
        &self,
        folder: &str,
        query: Query<'_>,
        expected: &[Entry],
        order: Order,
    ) -> Result<(), BucketError> {
        let Some((next, after)) = expected.first().zip(query.after) else { return Ok(()) };
        if order == Order::Regular {
            if self.promises_byte_order() && is_composed(after) {
                return Ok(());
            }
            // One request settles the usual case.
            let [prefix, after, next] = [query.prefix, after, &next.name].map(|name| self.stored_key(folder) + name);
            let probe = Query { prefix: &prefix, after: Some(&after), limit: SAMPLE_SIZE, ..query };
            if self.raw_page(probe, None).await.map_err(|fault| self.failure(fault))?.names().any(|name| name == next) {
                return Ok(());
            }
        }
        let page = self.list(folder, query).await?;
        let is_due = |entry: &&Entry| page.next_after.as_ref().is_none_or(|next_after| entry.name <= *next_after);
        let is_missing = |entry: &&Entry| page.entries.binary_search_by_key(&&entry.name, |given| &given.name).is_err();
        let Some(missing) = expected.iter().filter(is_due).find(is_missing) else { return Ok(()) };
        // The missing entry may have been deleted a moment ago, which is not a fault.
        let name = self.stored_key(folder) + &missing.name;
        let remains = self.sample(&name).await.map_err(|fault| self.failure(fault))?;
        if remains.names().any(|key| key == name || name.ends_with('/')) {
            return Err(self.failure(FaultKind::Unordered));
        }
        Ok(())
    }

    async fn page_under(&self, root: &str, query: Query<'_>, walk: &mut Walk) -> Result<Page, BucketError> {
        let prefix = [root, query.prefix].concat();
        let after = query.after.map(|after| [root, after].concat()).filter(|after| *after >= prefix);
        let query = Query { prefix: &prefix, after: after.as_deref(), ..query };
        let page = match self.checked_page(query, walk).await {
            // The checks compare two answers, between which a key may have been deleted.
            Err(fault) if fault.kind == FaultKind::Unordered => {
                walk.start = None;
                self.checked_page(query, walk).await
            }
            page => page,
        };
        let mut page = page.map_err(|fault| self.failure(fault))?;
        page.entries = self.without_hidden(page.entries).await?;
        if let Some(folder) = page.next_after.as_deref().and_then(|name| self.known_hidden_folder(name)) {
            page.next_after = Some(format!("{folder}{LAST_CHARACTER}"));
            walk.jump();
        }
        for name in page.entries.iter_mut().map(|entry| &mut entry.name).chain(&mut page.next_after) {
            *name = name.strip_prefix(root).unwrap_or(name).to_owned();
        }
        Ok(page)
    }

    /// Leaves out what is in another bucket's folder. The entries have their stored names.
    async fn without_hidden(&self, entries: Vec<Entry>) -> Result<Vec<Entry>, BucketError> {
        if self.nestings().next().is_none() {
            return Ok(entries);
        }
        let mut shown = Vec::new();
        for entry in entries {
            if Box::pin(self.hidden_folder(&entry.name)).await?.is_none() {
                shown.push(entry);
            }
        }
        Ok(shown)
    }

    /// Returns the first page that gets beyond `query.after`, or the last page if none does.
    async fn checked_page(&self, query: Query<'_>, walk: &mut Walk) -> Result<Page, Fault> {
        // A server finds the place to start by its own order. The start of the whole listing shows what it has skipped.
        let is_jump = query.after.is_some() && walk.token.is_none();
        if is_jump && walk.start.is_none() && !self.promises_byte_order() {
            walk.start = Some(self.start_of(query.prefix).await?);
        }
        let start = walk.start.as_ref().filter(|_| is_jump);
        if start.is_some_and(|start| start.token.is_none() && start.names().all(|key| Some(key) <= query.after)) {
            return Ok(Page::default());
        }

        let mut received = Received::new(query.after, walk.token.as_deref());
        if let Some(start) = &walk.start {
            received.learn_from(start);
        }
        for _ in 0..MOST_REQUESTS {
            received.add(self.raw_page(query, received.token.as_deref()).await?);
            let Some(page) = self.page_of(query, &mut received, start).await? else { continue };
            if start.is_some_and(|start| has_skipped(query, &page, start)) {
                return Err(FaultKind::Unordered.into());
            }
            walk.token = received.token;
            return Ok(page);
        }
        Err(FaultKind::InvalidResponse.into())
    }

    /// Builds a page from what has been received. Returns `None` if nothing beyond `query.after` is settled yet, so
    /// that the caller must ask the server for more.
    async fn page_of(
        &self,
        query: Query<'_>,
        received: &mut Received<'_>,
        start: Option<&RawPage>,
    ) -> Result<Option<Page>, Fault> {
        let reading = received.reading(self.promises_byte_order());
        let first_name = start.and_then(|start| start.names().next()).map(|key| listed_name(query, key));
        let order = match (received.shows_gap(reading, first_name), reading) {
            (false, _) if received.is_mixed() && !self.promises_byte_order() => Order::Doubtful,
            (false, Reading::Bytes | Reading::Directories) => Order::Regular,
            (false, Reading::Other) => Order::Doubtful,
            (true, _) if self.config.is_r2() && received.has_decomposed_name => Order::Incomplete,
            (true, _) => return Err(FaultKind::Unordered.into()),
        };
        if received.token.is_some() && received.end(reading) <= query.after {
            return Ok(None);
        }

        let end = received.end(reading).filter(|_| received.token.is_some()).map(str::to_owned);
        let mut stop = None;
        if reading == Reading::Directories {
            stop = self.stop_before_siblings(query, end.as_deref().unwrap_or_default()).await?;
            if stop.as_ref().is_some_and(|stop| Some(stop.next_after.as_str()) <= query.after) {
                // The server has not started where it was asked to, so it must be read on through the folder.
                return Ok(None);
            }
            let next_after = stop.as_ref().map(|stop| stop.next_after.as_str()).or(end.as_deref());
            stop = self.stop_at_skipped_folder(query, received, next_after, start).await?.or(stop);
        }
        Ok(Some(Page { order, ..assemble(received, end, stop) }))
    }

    /// Returns the first keys of a listing. It fetches a whole page to judge the server's order, but only a sample if a
    /// recent page has shown byte order or directory order.
    async fn start_of(&self, prefix: &str) -> Result<RawPage, Fault> {
        let subject = &format!("common order under {prefix}");
        if self.is_noted(subject) {
            return self.sample(prefix).await;
        }
        let start = self.first_names(Query { prefix, by_folder: false, after: None, limit: PAGE_SIZE }, 2).await?;
        let mut evidence = Received::default();
        evidence.learn_from(&start);
        if evidence.reading(false) != Reading::Other {
            self.note(subject, ORDER_LIFETIME);
        }
        Ok(start)
    }

    /// The first few keys that start with `prefix`, in the server's own order.
    pub(super) async fn sample(&self, prefix: &str) -> Result<RawPage, Fault> {
        // Two names are needed, because the first may be the prefix itself, which says nothing about the keys under it.
        self.first_names(Query { prefix, by_folder: false, after: None, limit: SAMPLE_SIZE }, 2).await
    }

    /// The start of a listing, with at least `least` names if it has so many.
    async fn first_names(&self, query: Query<'_>, least: usize) -> Result<RawPage, Fault> {
        let mut all = RawPage::default();
        for _ in 0..MOST_REQUESTS {
            let page = self.raw_page(query, all.token.as_deref()).await?;
            all.objects.extend(page.objects);
            all.folders.extend(page.folders);
            all.token = page.token;
            if all.token.is_none() || all.names().count() >= least {
                return Ok(all);
            }
        }
        Err(FaultKind::InvalidResponse.into())
    }

    /// Whether the provider documents byte order, so that no request need be spent on checking it.
    fn promises_byte_order(&self) -> bool {
        match &self.config.location {
            Location::Remote(remote) => remote.lists_in_byte_order(),
            Location::R2(_) => true,
        }
    }
}

/// Sorts the received entries into a page that ends at `stop` or at `end`. `end` is the server's last name, if the
/// server has more pages.
fn assemble(received: &mut Received, end: Option<String>, stop: Option<Stop>) -> Page {
    let mut entries = std::mem::take(&mut received.entries);
    let count = entries.len();
    let is_stopped = stop.is_some();
    let next_after = match stop {
        Some(Stop { next_after, entry }) => {
            entries.extend(entry);
            Some(next_after)
        }
        None => end,
    };
    entries.retain(|entry| next_after.as_ref().is_none_or(|next_after| entry.name <= *next_after));
    // The token goes on from the server's last name, so it would skip the entries that were taken out.
    received.token.take_if(|_| is_stopped || entries.len() < count);
    entries.sort_by(|a, b| a.name.cmp(&b.name));
    entries.dedup_by(|a, b| a.name == b.name);
    Page { entries, next_after, order: Order::Regular }
}

/// Whether the page lacks a key that belongs in it, and that the `start` of the whole listing shows.
fn has_skipped(query: Query<'_>, page: &Page, start: &RawPage) -> bool {
    start.names().map(|key| listed_name(query, key)).any(|name| {
        let is_due = Some(name) > query.after && page.next_after.as_deref().is_none_or(|next_after| name <= next_after);
        is_due
            && !page
                .entries
                .iter()
                .any(|entry| entry.name == name || (name.ends_with('/') && entry.name.starts_with(name)))
    })
}

/// The name under which a listing shows a key: its own, or its folder's.
fn listed_name<'a>(query: Query<'_>, key: &'a str) -> &'a str {
    let slash = key.get(query.prefix.len()..).and_then(|rest| rest.find('/')).filter(|_| query.by_folder);
    slash.and_then(|at| key.get(..=query.prefix.len() + at)).unwrap_or(key)
}
