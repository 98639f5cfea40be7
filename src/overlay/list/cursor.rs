//! A place in one bucket's listing.

use std::collections::VecDeque;
use std::rc::Rc;

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, Entry, Failure, PAGE_SIZE, Query};
use crate::config::{BucketConfig, Chain};
use crate::context::Context;
use crate::overlay::deletes;

pub struct Cursor<'a> {
    bucket: &'a Rc<BucketConfig>,
    tenant: Option<String>,
    /// It lists the bucket's delete markers, under the keys that they hide.
    is_markers: bool,
    entries: VecDeque<Entry>,
    /// Where the next page starts.
    after: Option<String>,
    page_size: usize,
    is_listed: bool,
}

impl<'a> Cursor<'a> {
    pub fn new(bucket: &'a Rc<BucketConfig>, chain: &Chain, is_markers: bool, page_size: usize) -> Self {
        let tenant = chain.tenant.clone().filter(|_| bucket.needs_tenant());
        Self { bucket, tenant, is_markers, entries: VecDeque::new(), after: None, page_size, is_listed: false }
    }

    pub fn lists(&self, bucket: &BucketConfig, chain: &Chain, is_markers: bool) -> bool {
        (self.bucket.name == bucket.name && self.is_markers == is_markers)
            && (self.tenant.is_none() || self.tenant == chain.tenant)
    }

    pub fn head(&self) -> Option<&Entry> {
        self.entries.front()
    }

    pub fn is_dry(&self) -> bool {
        self.entries.is_empty() && !self.is_listed
    }

    pub fn skip_through(&mut self, position: &str) {
        while self.head().is_some_and(|entry| entry.name.as_str() <= position) {
            self.entries.pop_front();
        }
        if self.after.as_deref() < Some(position) {
            self.after = Some(position.to_owned());
        }
    }

    /// Forgets the page in hand. A listing that has run out stays so.
    pub fn restart(&mut self, after: Option<String>) {
        self.is_listed &= self.entries.is_empty();
        (self.entries, self.after) = (VecDeque::new(), after);
    }

    pub async fn refill<B: ProxyBackend>(
        &mut self,
        context: &Context<B>,
        prefix: &str,
        by_folder: bool,
    ) -> Result<(), Failure> {
        let folder = if self.is_markers { deletes::MARKERS } else { "" };
        let query = Query { prefix, by_folder, after: self.after.as_deref(), limit: self.page_size };
        let page = Bucket::new(context, self.bucket, self.tenant.as_deref()).list(folder, query).await?;
        self.entries = page.entries.into();
        self.is_listed = page.horizon.is_none();
        self.after = page.horizon;
        // Whoever needs a second page is passing over many keys.
        self.page_size = PAGE_SIZE;
        Ok(())
    }
}
