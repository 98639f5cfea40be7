//! The listings of a host's buckets, merged into what a reader would find.
//!
//! All of its state follows from `position`, so a listing can go on in another invocation.

mod cursor;

use cursor::Cursor;
use futures_util::future::try_join_all;

use super::deletes;
use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, Entry, Failure, PAGE_SIZE, ReadOptions};
use crate::config::{BucketConfig, Chain};
use crate::context::Context;
use crate::protocol::key::{Key, LAST_CHARACTER, tidy_slashes};

/// Subrequests that a step of the merge may need, with room for what the caller does next.
const STEP_COST: usize = 20;
const SMALLEST_PAGE: usize = 50;

pub enum Listed {
    /// At least one of the two is there. `below` is from the first fallback that has the key.
    Object {
        key: Key,
        main: Option<Entry>,
        below: Option<Entry>,
    },
    /// A copy that landed in main after its key was deleted. Reads do not find it.
    Stray(Key),
    /// A name that is no valid key, such as one with a `..` segment.
    Unreachable(String),
    Folder(String),
    /// This invocation has made its share of requests.
    Paused,
    End,
}

pub struct Listing<'a, B> {
    context: &'a Context<B>,
    host: &'a str,
    prefix: String,
    delimiter: Option<&'a str>,
    chains: Vec<Chain<'a>>,
    cursors: Vec<Cursor<'a>>,
    /// Everything up to and including this name has been dealt with.
    position: Option<String>,
    /// A folder that the listing starts in the middle of.
    entered: Option<String>,
    has_advanced: bool,
}

impl<'a, B: ProxyBackend> Listing<'a, B> {
    /// Only the keys of `chains` are listed. `wanted` is how many entries the caller expects to take.
    pub fn new(
        context: &'a Context<B>,
        host: &'a str,
        chains: Vec<Chain<'a>>,
        (prefix, delimiter): (&str, Option<&'a str>),
        after: Option<&str>,
        wanted: usize,
    ) -> Self {
        let mut cursors: Vec<Cursor> = Vec::new();
        for chain in &chains {
            let marked = chain.buckets.first().filter(|_| context.config().writing.respect_deletes);
            for (bucket, is_markers) in
                chain.buckets.iter().map(|bucket| (bucket, false)).chain(marked.map(|main| (main, true)))
            {
                if !cursors.iter().any(|cursor| cursor.lists(bucket, chain, is_markers)) {
                    cursors.push(Cursor::new(bucket, chain, is_markers, wanted.clamp(SMALLEST_PAGE, PAGE_SIZE)));
                }
            }
        }
        let prefix = prefix.to_owned();
        let mut listing = Self {
            context,
            host,
            prefix,
            delimiter,
            chains,
            cursors,
            position: None,
            entered: None,
            has_advanced: false,
        };
        match after.map(|after| (after, listing.folder_of(after))) {
            Some((after, Some(folder))) if after == folder => listing.pass_folder(&folder),
            Some((after, folder)) => {
                listing.pass(after.to_owned());
                listing.entered = folder;
            }
            None => {}
        }
        listing.has_advanced = false;
        listing
    }

    /// The `after` that goes on from here.
    pub fn position(&self) -> Option<&str> {
        let position = self.position.as_deref()?;
        let folder =
            position.strip_suffix(LAST_CHARACTER).filter(|folder| self.folder_of(folder).as_deref() == Some(folder));
        Some(folder.unwrap_or(position))
    }

    pub async fn next(&mut self) -> Result<Listed, Failure> {
        loop {
            let listed = match self.entered.take() {
                Some(folder) => self.search(folder).await?,
                None if self.cursors.iter().any(Cursor::is_dry) => self.refill().await?,
                None => self.step().await?,
            };
            if let Some(listed) = listed {
                return Ok(listed);
            }
        }
    }

    async fn refill(&mut self) -> Result<Option<Listed>, Failure> {
        if self.must_pause() {
            return Ok(Some(Listed::Paused));
        }
        // Providers agree on no other delimiter, so the rest are rolled up here.
        let (context, prefix, by_folder) = (self.context, &self.prefix, self.delimiter == Some("/"));
        let dry = self.cursors.iter_mut().filter(|cursor| cursor.is_dry());
        try_join_all(dry.map(|cursor| cursor.refill(context, prefix, by_folder))).await?;
        Ok(None)
    }

    /// Deals with the least name that any bucket has next.
    async fn step(&mut self) -> Result<Option<Listed>, Failure> {
        let Some(name) = self.cursors.iter().filter_map(Cursor::head).map(|entry| &entry.name).min().cloned() else {
            return Ok(Some(Listed::End));
        };
        let own_folder = Key::reserved("");
        if name.starts_with(own_folder.as_str()) {
            self.pass_folder(own_folder.as_str());
            return Ok(None);
        }
        if let Some(folder) = self.folder_of(&name) {
            return self.folder(folder).await;
        }
        let listed = self.object(&name).await?;
        if !matches!(listed, Some(Listed::Paused)) {
            self.pass(name);
        }
        Ok(listed)
    }

    async fn object(&self, name: &str) -> Result<Option<Listed>, Failure> {
        let Some((key, chain)) = self.chain_of(name) else {
            return Ok(Key::new(name.to_owned()).is_err().then(|| Listed::Unreachable(name.to_owned())));
        };
        let Some((top, lower)) = chain.buckets.split_first() else { return Ok(None) };
        let entry = |bucket: &BucketConfig, is_markers| {
            self.head_of(bucket, chain, is_markers).filter(|entry| entry.name == name).cloned()
        };
        let (main, mut below) = (entry(top, false), lower.iter().find_map(|bucket| entry(bucket, false)));
        let top_bucket = Bucket::new(self.context, top, chain.tenant.as_deref());
        let mut is_marked = entry(top, true).is_some();
        let has_markers_inside = self.head_of(top, chain, true).is_some_and(|marker| marker.name.starts_with(name));
        if self.context.config().writing.respect_deletes
            && deletes::may_have_hashed_marker(&top_bucket, &key, has_markers_inside)
        {
            if self.must_pause() {
                return Ok(Some(Listed::Paused));
            }
            is_marked = deletes::is_marked(self.context, chain, &key).await?;
        }
        if is_marked {
            let hidden = below.take();
            // Only its metadata tells a stray copy from a new upload, so ask where the size allows one.
            if main.as_ref().is_some_and(|main| hidden.is_none_or(|hidden| hidden.size == main.size)) {
                if self.must_pause() {
                    return Ok(Some(Listed::Paused));
                }
                if top_bucket.find(&key, &ReadOptions::head()).await?.is_some_and(|object| object.is_copy) {
                    return Ok(Some(Listed::Stray(key)));
                }
            }
        }
        Ok((main.is_some() || below.is_some()).then_some(Listed::Object { key, main, below }))
    }

    async fn folder(&mut self, folder: String) -> Result<Option<Listed>, Failure> {
        let is_inside = |entry: &Entry| entry.name.starts_with(&folder);
        let has_markers = self.cursors.iter().any(|cursor| cursor.is_markers && cursor.head().is_some_and(is_inside));
        let tidy = tidy_slashes(&folder);
        let has_routes =
            self.chains.iter().any(|chain| chain.route.prefix.strip_prefix(&tidy).is_some_and(|rest| !rest.is_empty()));
        let Some((_, chain)) = self.chain_of(&folder).filter(|_| !has_markers && !has_routes) else {
            return self.search(folder).await;
        };
        let is_visible = chain.buckets.iter().any(|bucket| self.head_of(bucket, chain, false).is_some_and(is_inside));
        self.pass_folder(&folder);
        Ok(is_visible.then_some(Listed::Folder(folder)))
    }

    /// Looks for one key in a folder that is neither deleted nor fenced off.
    async fn search(&mut self, folder: String) -> Result<Option<Listed>, Failure> {
        if self.must_pause() {
            return Ok(Some(Listed::Paused));
        }
        let chains = self.context.config().routes.covering(self.host, &folder);
        let mut inside = Self::new(self.context, self.host, chains, (&folder, None), self.position.as_deref(), 1);
        let is_visible = loop {
            match Box::pin(inside.next()).await? {
                Listed::Stray(_) | Listed::Unreachable(_) => {}
                Listed::Paused => {
                    self.position = inside.position;
                    return Ok(Some(Listed::Paused));
                }
                listed => break !matches!(listed, Listed::End),
            }
        };
        self.pass_folder(&folder);
        Ok(is_visible.then_some(Listed::Folder(folder)))
    }

    /// Never before some progress, and never at a name that would be taken for a whole folder.
    fn must_pause(&self) -> bool {
        self.has_advanced && self.context.subrequests_left() < STEP_COST && self.position.as_ref() != Some(&self.prefix)
    }

    /// `None` for a name that no request could reach through these chains.
    fn chain_of(&self, name: &str) -> Option<(Key, &Chain<'a>)> {
        let key = Key::new(name.to_owned()).ok().filter(|key| !key.is_reserved())?;
        let number = self.context.config().routes.find(self.host, &key).route.number;
        Some((key, self.chains.iter().find(|chain| chain.route.number == number)?))
    }

    fn head_of(&self, bucket: &BucketConfig, chain: &Chain, is_markers: bool) -> Option<&Entry> {
        self.cursors.iter().find(|cursor| cursor.lists(bucket, chain, is_markers))?.head()
    }

    fn folder_of(&self, name: &str) -> Option<String> {
        let (inside, _) = name.strip_prefix(&self.prefix)?.split_once(self.delimiter?)?;
        Some([&self.prefix, inside, self.delimiter?].concat())
    }

    fn pass_folder(&mut self, folder: &str) {
        self.pass(format!("{folder}{LAST_CHARACTER}"));
    }

    fn pass(&mut self, position: String) {
        for cursor in &mut self.cursors {
            cursor.skip_through(&position);
        }
        self.position = Some(position);
        self.has_advanced = true;
    }
}
