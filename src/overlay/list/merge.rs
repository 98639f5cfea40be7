//! Walking the listings of several chains' buckets side by side, name by name.

use std::rc::Rc;

use futures_util::future::try_join_all;

use super::cursor::{Cursor, Source};
use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Entry, PAGE_SIZE};
use crate::config::{BucketConfig, Chain};
use crate::context::Context;
use crate::overlay::deletes;
use crate::protocol::key::{Key, LAST_CHARACTER};

pub enum Next {
    /// The least name that any bucket has next. It stays the next one until the caller advances past it.
    Name(String),
    /// Another page is needed, and the caller has asked to stop first.
    Paused,
    End,
}

pub struct Merge<'a, B> {
    context: &'a Context<B>,
    pub prefix: String,
    /// Whether the buckets are asked to roll each folder up into one entry.
    pub by_folder: bool,
    cursors: Vec<Cursor<'a>>,
    /// Everything up to and including this name has been dealt with.
    pub position: Option<String>,
}

impl<'a, B: ProxyBackend> Merge<'a, B> {
    pub fn new(context: &'a Context<B>, chains: &[Chain<'a>], prefix: &str, by_folder: bool, page_size: usize) -> Self {
        let mut merge = Self { context, prefix: prefix.to_owned(), by_folder, cursors: Vec::new(), position: None };
        for chain in chains {
            chain.buckets().for_each(|bucket| merge.add(bucket, chain, Source::Objects, page_size));
            if context.config().writing.heeds_markers() {
                merge.add(chain.main, chain, Source::Markers, page_size);
            }
        }
        merge
    }

    /// Also lists a bucket that is in no chain. Call it before the merge has advanced.
    pub fn include(&mut self, bucket: &'a Rc<BucketConfig>, chain: &Chain) {
        self.add(bucket, chain, Source::Objects, PAGE_SIZE);
    }

    /// Also lists a chain's markers, even if this deployment does not heed them. Call it before the merge has advanced.
    pub fn include_markers(&mut self, chain: &Chain<'a>, page_size: usize) {
        self.add(chain.main, chain, Source::Markers, page_size);
    }

    fn add(&mut self, bucket: &'a Rc<BucketConfig>, chain: &Chain, source: Source, page_size: usize) {
        if !self.cursors.iter().any(|cursor| cursor.lists(bucket, chain, source)) {
            self.cursors.push(Cursor::new(bucket, chain, source, page_size));
        }
    }

    /// Fetches pages until the next name outside the `skipped` folders is known. `must_pause` is asked before each fetch.
    pub async fn next(&mut self, skipped: &[Key], must_pause: impl Fn(&Self) -> bool) -> Result<Next, BucketError> {
        loop {
            if self.cursors.iter().any(Cursor::needs_page) {
                if must_pause(self) {
                    return Ok(Next::Paused);
                }
                let empty = self.cursors.iter_mut().filter(|cursor| cursor.needs_page());
                try_join_all(empty.map(|cursor| cursor.refill(self.context, &self.prefix, self.by_folder))).await?;
                continue;
            }
            let names = self.cursors.iter().filter_map(Cursor::head).map(|entry| &entry.name);
            let Some(name) = names.min().cloned() else { return Ok(Next::End) };
            match skipped.iter().find(|folder| name.starts_with(folder.as_str())) {
                Some(folder) => self.advance_past_folder(folder.as_str()),
                None => return Ok(Next::Name(name)),
            }
        }
    }

    /// R2's listing can lack keys whose accents are decomposed. This lets that pass for a chain's main, for a caller
    /// that reads every key which main does not list.
    pub fn allow_gaps_in(&mut self, chain: &Chain) {
        let main = chain.main;
        if !main.is_r2() {
            return;
        }
        for cursor in &mut self.cursors {
            cursor.allows_gaps |=
                cursor.lists(main, chain, Source::Objects) || cursor.lists(main, chain, Source::Markers);
        }
    }

    /// Fails if another merge that resumes from `position` would miss keys. Call this before `position` is stored or
    /// handed out.
    pub async fn check_resumption(&self, position: &str) -> Result<(), BucketError> {
        let check = |cursor| Cursor::check_resumption(cursor, self.context, &self.prefix, self.by_folder, position);
        try_join_all(self.cursors.iter().map(check)).await.map(drop)
    }

    /// Whether some bucket's last page held nothing but this folder, and has run out.
    pub fn fills_a_page(&self, folder: &str) -> bool {
        self.cursors.iter().any(|cursor| cursor.needs_page() && cursor.starts_in(folder))
    }

    /// Returns a bucket's next entry, whatever its name.
    pub fn head(&self, bucket: &BucketConfig, chain: &Chain) -> Option<&Entry> {
        self.cursors.iter().find(|cursor| cursor.lists(bucket, chain, Source::Objects))?.head()
    }

    pub fn entry(&self, bucket: &BucketConfig, chain: &Chain, name: &str) -> Option<&Entry> {
        self.head(bucket, chain).filter(|entry| entry.name == name)
    }

    /// The next delete marker of a chain's main, under the key that it hides.
    pub fn next_marker(&self, chain: &Chain) -> Option<&Entry> {
        self.cursors.iter().find(|cursor| cursor.lists(chain.main, chain, Source::Markers))?.head()
    }

    /// Whether the listing shows a delete marker for the key. Returns `None` if the listing cannot tell, so that main
    /// must be asked.
    pub fn lists_marker(&self, chain: &Chain, key: &Key) -> Option<bool> {
        let next = self.next_marker(chain).map_or("", |marker| &marker.name);
        let main = Bucket::main_of(self.context, chain);
        let may_be_hashed = self.context.config().writing.heeds_markers()
            && deletes::may_have_hashed_marker(&main, key, next.starts_with(key.as_str()));
        (!may_be_hashed).then(|| next == key.as_str())
    }

    pub async fn is_marked(&self, chain: &Chain<'_>, key: &Key) -> Result<bool, BucketError> {
        match self.lists_marker(chain, key) {
            Some(is_marked) => Ok(is_marked),
            None => deletes::is_marked(self.context, chain, key).await,
        }
    }

    /// Moves on the listings that have `name` next and are not of a bucket of `chain`, to the end of `through`. The
    /// position stays, so it never becomes a name that the caller may not show. Returns whether any has moved.
    pub fn skip_others(&mut self, name: &str, chain: Option<&Chain>, through: &str) -> bool {
        let mut has_moved = false;
        for cursor in self.cursors.iter_mut().filter(|cursor| cursor.head().is_some_and(|entry| entry.name == name)) {
            if !chain.is_some_and(|chain| cursor.belongs_to(chain)) {
                cursor.skip_through(through);
                has_moved = true;
            }
        }
        has_moved
    }

    pub fn advance_past(&mut self, position: String) {
        for cursor in &mut self.cursors {
            cursor.skip_through(&position);
        }
        self.position = Some(position);
    }

    pub fn advance_past_folder(&mut self, folder: &str) {
        self.advance_past(format!("{folder}{LAST_CHARACTER}"));
    }

    /// Goes on from the same position, with folders rolled up or not.
    pub fn set_by_folder(&mut self, by_folder: bool) {
        self.by_folder = by_folder;
        for cursor in &mut self.cursors {
            cursor.restart(self.position.clone());
        }
    }
}
