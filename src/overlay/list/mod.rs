//! The listings of a site's buckets, merged into what a reader would find.
//!
//! A listing's whole state follows from its position, so it can go on in another invocation.
//!
//! A folder shows only if a key in it does. Where a delete marker or a route may hide its keys, the buckets are listed
//! key by key from there on, so that one page of each settles many small folders.

mod cursor;
mod merge;

use std::cell::Cell;
use std::rc::Rc;

pub use merge::{Merge, Next};

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Entry, PAGE_SIZE, ReadOptions};
use crate::config::{BucketConfig, Chain, Route, RouteMatch, Site};
use crate::context::{Context, costs};
use crate::protocol::key::{Key, LAST_CHARACTER, just_before, tidy_slashes};

const SMALLEST_PAGE: usize = 50;
const STRAYS_SAMPLED: usize = 2;

pub enum Listed {
    /// An object, and the bucket that serves it.
    Object(Entry, Rc<BucketConfig>),
    Folder(String),
    /// This invocation has made its share of requests.
    Paused,
    End,
}

pub struct Listing<'a, B> {
    context: &'a Context<B>,
    site: &'a Site,
    delimiter: Option<&'a str>,
    /// The routes under the prefix, and the chains of those that serve something.
    routes: Vec<RouteMatch<'a>>,
    chains: Vec<Chain<'a>>,
    merge: Merge<'a, B>,
    /// Where this invocation began.
    start: Option<String>,
    /// How many objects with a marker have lately proved to be uploads.
    uploads_in_a_row: Cell<usize>,
}

impl<'a, B: ProxyBackend> Listing<'a, B> {
    /// `wanted` is how many entries the caller expects to take.
    pub fn new(
        context: &'a Context<B>,
        site: &'a Site,
        (prefix, delimiter): (&str, Option<&'a str>),
        after: Option<&str>,
        wanted: usize,
    ) -> Self {
        let routes = context.config().routes.covering(site, prefix);
        let chains = context.config().routes.chains_under(site, prefix);
        // Providers agree on no other delimiter, so the rest are rolled up here.
        let merge =
            Merge::new(context, &chains, prefix, delimiter == Some("/"), wanted.clamp(SMALLEST_PAGE, PAGE_SIZE));
        let mut listing =
            Self { context, site, delimiter, routes, chains, merge, start: None, uploads_in_a_row: Cell::new(0) };
        match after.map(|after| (after, listing.folder_of(after))) {
            Some((after, Some(folder))) if after == folder => listing.merge.advance_past_folder(&folder),
            Some((after, folder)) => {
                listing.merge.by_folder &= folder.is_none();
                listing.merge.advance_past(after.to_owned());
            }
            None => {}
        }
        Self { start: listing.merge.position.clone(), ..listing }
    }

    /// Returns the value of `after` with which another listing goes on from here.
    pub fn position(&self) -> Option<&str> {
        let position = self.merge.position.as_deref()?;
        Some(position.strip_suffix(LAST_CHARACTER).filter(|folder| self.is_folder(folder)).unwrap_or(position))
    }

    /// Fails if a listing that resumes from `position` would miss keys. Call this before a position is handed out.
    pub async fn check_resumption(&self, position: &str) -> Result<(), BucketError> {
        let end = self.is_folder(position).then_some(LAST_CHARACTER);
        self.merge.check_resumption(&position.chars().chain(end).collect::<String>()).await
    }

    pub async fn next(&mut self) -> Result<Listed, BucketError> {
        let reserved = &[Key::reserved("")];
        loop {
            let Self { context, delimiter, start, .. } = self;
            let name = match self
                .merge
                .next(reserved, |merge| must_pause(context, merge, *delimiter, start.as_ref()))
                .await?
            {
                Next::Name(name) => name,
                Next::Paused => return Ok(Listed::Paused),
                Next::End => return Ok(Listed::End),
            };
            if let Some(listed) = self.step(name).await? {
                return Ok(listed);
            }
        }
    }

    /// Deals with the next name. Returns `None` if it shows nothing.
    async fn step(&mut self, name: String) -> Result<Option<Listed>, BucketError> {
        if self.skip_fenced(&name) {
            return Ok(None);
        }
        let folder = self.folder_of(&name);
        if let Some(folder) = &folder {
            if let Some(is_visible) = self.shows_plainly(folder) {
                self.merge.advance_past_folder(folder);
                // The folder was longer than a page, and nothing here needs the keys.
                if self.merge.fills_a_page(folder) && !self.merge.by_folder && self.delimiter == Some("/") {
                    self.merge.set_by_folder(true);
                }
                return Ok(is_visible.then(|| Listed::Folder(folder.clone())));
            }
            if self.merge.by_folder {
                self.merge.set_by_folder(false);
                return Ok(None);
            }
        }
        Ok(match (self.object(&name).await?, folder) {
            (Some(Listed::Paused), _) => Some(Listed::Paused),
            (Some(_), Some(folder)) => {
                self.merge.advance_past_folder(&folder);
                Some(Listed::Folder(folder))
            }
            (listed, _) => {
                self.merge.advance_past(name);
                listed
            }
        })
    }

    /// Passes over the names that a bucket has where the routes do not ask it. Returns whether `name` was one.
    ///
    /// A listing that pauses tells the client its position, so that must never be such a name.
    fn skip_fenced(&mut self, name: &str) -> bool {
        if !self.context.config().routes.has_listed() {
            return false;
        }
        let matched = self.context.config().routes.route_for(self.site, &Key::unchecked(name.to_owned()));
        let prefix = &matched.route.prefix;
        let later_routes = self.routes.iter().map(|other| &other.route.prefix).filter(|other| other.as_str() > name);
        // A folder that another route starts in may show some of its keys.
        if later_routes.clone().any(|other| other.starts_with(name)) && name.ends_with('/') {
            return false;
        }
        // The route may have matched a name with extra slashes, which does not sort among the route's other keys.
        let route_end = if name.starts_with(prefix) { format!("{prefix}{LAST_CHARACTER}") } else { name.to_owned() };
        let end = later_routes.map(|other| just_before(other)).fold(route_end, String::min);
        self.merge.skip_others(name, matched.into_chain().as_ref(), name.max(&end))
    }

    async fn object(&self, name: &str) -> Result<Option<Listed>, BucketError> {
        let Some((key, chain)) = self.context.config().routes.locate(self.site, name, &self.chains) else {
            return Ok(None);
        };
        let entry = |bucket| Some((self.merge.entry(Rc::as_ref(bucket), chain, name)?, bucket));
        let in_main = entry(chain.main);
        let below = chain.fallbacks.iter().find_map(entry);
        // Only metadata tells a new upload from a *stray*, which is a copy that landed after the key's delete.
        let may_be_stray =
            in_main.is_some_and(|(in_main, _)| self.may_be_stray(chain, in_main, below.map(|(below, _)| below)));
        let is_marked = self.merge.lists_marker(chain, &key);
        if (is_marked.is_none() || (is_marked == Some(true) && may_be_stray))
            && must_pause(self.context, &self.merge, self.delimiter, self.start.as_ref())
        {
            return Ok(Some(Listed::Paused));
        }
        let main = Bucket::main_of(self.context, chain);
        let head = &ReadOptions::head();
        let shown = match self.merge.is_marked(chain, &key).await? {
            true if may_be_stray => {
                let is_stray = main.find(&key, head).await?.is_some_and(|object| object.is_copy);
                self.uploads_in_a_row.update(|count| if is_stray { 0 } else { count + 1 });
                in_main.filter(|_| !is_stray)
            }
            true => in_main,
            false => in_main.or(below),
        };
        Ok(shown.map(|(entry, bucket)| Listed::Object(entry.clone(), Rc::clone(bucket))))
    }

    /// Strays arise where the Worker copies, and have their source's bytes. Elsewhere there can only be one from earlier
    /// settings, or one whose source is gone. Those are so rare that a sample stands for the rest. Reads hide every stray.
    fn may_be_stray(&self, chain: &Chain, in_main: &Entry, below: Option<&Entry>) -> bool {
        match below {
            Some(below) if below.size != in_main.size => false,
            Some(below) if self.context.config().writing.copies(chain) && !have_other_md5s(in_main, below) => true,
            _ => self.uploads_in_a_row.get() < STRAYS_SAMPLED,
        }
    }

    /// Whether a folder is visible. Returns `None` if the keys inside it must be listed to find out.
    fn shows_plainly(&self, folder: &str) -> Option<bool> {
        let is_inside = |entry: &Entry| entry.name.starts_with(folder);
        let tidy = tidy_slashes(folder);
        let has_marker_inside = |chain| self.merge.next_marker(chain).is_some_and(is_inside);
        let starts_inside = |route: &Route| route.prefix.strip_prefix(&tidy).is_some_and(|rest| !rest.is_empty());
        if self.chains.iter().any(has_marker_inside) || self.routes.iter().any(|matched| starts_inside(matched.route)) {
            return None;
        }
        let key = Key::new(folder.to_owned()).ok().filter(|key| !key.is_reserved())?;
        let Some(chain) = self.context.config().routes.find(self.site, &key) else { return Some(false) };
        Some(chain.buckets().any(|bucket| self.merge.head(bucket, &chain).is_some_and(is_inside)))
    }

    fn folder_of(&self, name: &str) -> Option<String> {
        folder_of(name, &self.merge.prefix, self.delimiter)
    }

    fn is_folder(&self, name: &str) -> bool {
        self.folder_of(name).as_deref() == Some(name)
    }
}

/// A listing never pauses before it has made progress, nor at a name that the next one would take for a whole folder.
fn must_pause<B: ProxyBackend>(
    context: &Context<B>,
    merge: &Merge<B>,
    delimiter: Option<&str>,
    start: Option<&String>,
) -> bool {
    let position = merge.position.as_ref();
    let is_at_folder = position.is_some_and(|name| folder_of(name, &merge.prefix, delimiter).as_ref() == Some(name));
    context.subrequests_left() < costs::LISTING_STEP && position != start && !is_at_folder
}

/// This is not proof of other bytes, because an ETag under KMS encryption only looks like an MD5.
fn have_other_md5s(a: &Entry, b: &Entry) -> bool {
    let md5 = |entry: &Entry| entry.etag.as_ref()?.md5();
    md5(a).zip(md5(b)).is_some_and(|(a, b)| a != b)
}

fn folder_of(name: &str, prefix: &str, delimiter: Option<&str>) -> Option<String> {
    let (inside, _) = name.strip_prefix(prefix)?.split_once(delimiter?)?;
    Some([prefix, inside, delimiter?].concat())
}
