//! A place in one bucket's listing.

use std::rc::Rc;

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Entry, Order, PAGE_SIZE, Query, Walk};
use crate::config::{BucketConfig, Chain};
use crate::context::Context;
use crate::overlay::deletes;
use crate::protocol::fault::FaultKind;

/// What a cursor lists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    Objects,
    /// The bucket's delete markers, under the keys that they hide.
    Markers,
}

pub struct Cursor<'a> {
    bucket: &'a Rc<BucketConfig>,
    tenant: Option<String>,
    source: Source,
    /// The entries of the current page. `order` is that page's order, and `passed` counts the entries already consumed.
    entries: Vec<Entry>,
    order: Order,
    passed: usize,
    /// Where the next page starts.
    after: Option<String>,
    walk: Walk,
    page_size: usize,
    is_listed: bool,
    /// See `Merge::allow_gaps_in`.
    pub allows_gaps: bool,
}

impl<'a> Cursor<'a> {
    pub fn new(bucket: &'a Rc<BucketConfig>, chain: &Chain, source: Source, page_size: usize) -> Self {
        Self {
            bucket,
            tenant: chain.tenant.clone().filter(|_| bucket.needs_tenant()),
            source,
            entries: Vec::new(),
            order: Order::Regular,
            passed: 0,
            after: None,
            walk: Walk::default(),
            page_size,
            is_listed: false,
            allows_gaps: false,
        }
    }

    pub fn lists(&self, bucket: &BucketConfig, chain: &Chain, source: Source) -> bool {
        (self.bucket.name == bucket.name && self.source == source)
            && (self.tenant.is_none() || self.tenant == chain.tenant)
    }

    pub fn belongs_to(&self, chain: &Chain) -> bool {
        self.lists(chain.main, chain, Source::Markers)
            || chain.buckets().any(|bucket| self.lists(bucket, chain, Source::Objects))
    }

    pub fn head(&self) -> Option<&Entry> {
        self.entries.get(self.passed)
    }

    pub fn needs_page(&self) -> bool {
        self.head().is_none() && !self.is_listed
    }

    pub fn starts_in(&self, folder: &str) -> bool {
        self.entries.first().is_some_and(|entry| entry.name.starts_with(folder))
    }

    pub fn skip_through(&mut self, position: &str) {
        while self.head().is_some_and(|entry| entry.name.as_str() <= position) {
            self.passed += 1;
        }
        if self.after.as_deref() < Some(position) {
            self.after = Some(position.to_owned());
            self.walk.jump();
        }
    }

    /// Forgets the current page, and goes on from `after`. A listing that has ended stays ended.
    pub fn restart(&mut self, after: Option<String>) {
        self.is_listed &= self.head().is_none();
        self.entries.clear();
        self.passed = 0;
        self.after = after;
        self.walk.jump();
    }

    pub async fn refill<B: ProxyBackend>(
        &mut self,
        context: &Context<B>,
        prefix: &str,
        by_folder: bool,
    ) -> Result<(), BucketError> {
        let bucket = Bucket::new(context, self.bucket, self.tenant.as_deref());
        let query = Query { prefix, by_folder, after: self.after.as_deref(), limit: self.page_size };
        let page = bucket.next_page(self.folder(), query, &mut self.walk).await?;
        if page.order == Order::Incomplete && !self.allows_gaps {
            return Err(bucket.failure(FaultKind::Unordered));
        }
        self.entries = page.entries;
        self.order = page.order;
        self.passed = 0;
        self.is_listed = page.next_after.is_none();
        self.after = page.next_after;
        // A caller that needs a second page is passing over many keys, so later pages have the full size.
        self.page_size = PAGE_SIZE;
        Ok(())
    }

    /// Fails if a new cursor that starts after `position` would miss an entry of the page in hand.
    pub async fn check_resumption<B: ProxyBackend>(
        &self,
        context: &Context<B>,
        prefix: &str,
        by_folder: bool,
        position: &str,
    ) -> Result<(), BucketError> {
        let (given, expected) = self.entries.split_at(self.entries.partition_point(|entry| *entry.name <= *position));
        // A server with a regular order resumes correctly after one of its own keys. Only another bucket's key is in
        // doubt.
        let is_own_key = given.last().is_some_and(|entry| entry.name == position);
        if self.allows_gaps || (is_own_key && self.order == Order::Regular) {
            return Ok(());
        }
        let query = Query { prefix, by_folder, after: Some(position), limit: self.page_size };
        let bucket = Bucket::new(context, self.bucket, self.tenant.as_deref());
        bucket.check_resumption(self.folder(), query, expected, self.order).await
    }

    fn folder(&self) -> &'static str {
        if self.source == Source::Markers { deletes::MARKERS } else { "" }
    }
}
