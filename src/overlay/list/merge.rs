//! Walking the listings of several chains' buckets side by side, name by name.

use futures_util::future::try_join_all;

use super::cursor::Cursor;
use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Entry};
use crate::config::{BucketConfig, Chain};
use crate::context::Context;
use crate::overlay::deletes;
use crate::protocol::key::{Key, LAST_CHARACTER};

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
        let mut cursors: Vec<Cursor> = Vec::new();
        for chain in chains {
            let marked = context.config().writing.respect_deletes.then_some(chain.main);
            for (bucket, is_markers) in
                chain.buckets().map(|bucket| (bucket, false)).chain(marked.map(|main| (main, true)))
            {
                if !cursors.iter().any(|cursor| cursor.lists(bucket, chain, is_markers)) {
                    cursors.push(Cursor::new(bucket, chain, is_markers, page_size));
                }
            }
        }
        Self { context, prefix: prefix.to_owned(), by_folder, cursors, position: None }
    }

    /// R2's listing can lack keys whose accents are decomposed. This lets that pass for a chain's main, for a caller
    /// that reads every key which main does not list.
    pub fn allow_gaps_in(&mut self, chain: &Chain) {
        let main = chain.main;
        if !main.is_r2() {
            return;
        }
        for cursor in &mut self.cursors {
            cursor.allows_gaps |= cursor.lists(main, chain, false) || cursor.lists(main, chain, true);
        }
    }

    /// Call it before `position` is kept or handed out as the place from which another merge goes on.
    pub async fn check_resumption(&self, position: &str) -> Result<(), BucketError> {
        let check = |cursor| Cursor::check_resumption(cursor, self.context, &self.prefix, self.by_folder, position);
        try_join_all(self.cursors.iter().map(check)).await.map(drop)
    }

    /// Whether `refill` must come before the next name can be known.
    pub fn needs_page(&self) -> bool {
        self.cursors.iter().any(Cursor::needs_page)
    }

    /// Whether some bucket's last page held nothing but this folder, and has run out.
    pub fn fills_a_page(&self, folder: &str) -> bool {
        self.cursors.iter().any(|cursor| cursor.needs_page() && cursor.starts_in(folder))
    }

    pub async fn refill(&mut self) -> Result<(), BucketError> {
        let dry = self.cursors.iter_mut().filter(|cursor| cursor.needs_page());
        try_join_all(dry.map(|cursor| cursor.refill(self.context, &self.prefix, self.by_folder))).await.map(drop)
    }

    /// The least name that any bucket has next.
    pub fn name(&self) -> Option<String> {
        self.cursors.iter().filter_map(Cursor::head).map(|entry| &entry.name).min().cloned()
    }

    /// What a bucket has next, whatever its name.
    pub fn head(&self, bucket: &BucketConfig, chain: &Chain) -> Option<&Entry> {
        self.cursors.iter().find(|cursor| cursor.lists(bucket, chain, false))?.head()
    }

    pub fn entry(&self, bucket: &BucketConfig, chain: &Chain, name: &str) -> Option<&Entry> {
        self.head(bucket, chain).filter(|entry| entry.name == name)
    }

    /// The next delete marker of a chain's main, under the key that it hides.
    pub fn next_marker(&self, chain: &Chain) -> Option<&Entry> {
        self.cursors.iter().find(|cursor| cursor.lists(chain.main, chain, true))?.head()
    }

    /// `None` if the listing cannot tell, and main must be asked.
    pub fn lists_marker(&self, chain: &Chain, key: &Key) -> Option<bool> {
        let next = self.next_marker(chain).map_or("", |marker| &marker.name);
        let main = Bucket::main_of(self.context, chain);
        let may_be_hashed = self.context.config().writing.respect_deletes
            && deletes::may_have_hashed_marker(&main, key, next.starts_with(key.as_str()));
        (!may_be_hashed).then(|| next == key.as_str())
    }

    pub async fn is_marked(&self, chain: &Chain<'_>, key: &Key) -> Result<bool, BucketError> {
        match self.lists_marker(chain, key) {
            Some(is_marked) => Ok(is_marked),
            None => deletes::is_marked(self.context, chain, key).await,
        }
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
