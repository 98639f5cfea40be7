//! How a fork differs from its fallbacks. Only main is listed, so the cost follows the size of the fork.

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Serialize;

use super::scope::Fork;
use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Object, PAGE_SIZE, Query, ReadOptions};
use crate::config::Chain;
use crate::context::Context;
use crate::overlay::{Marked, Merge, marker};
use crate::protocol::etag::same_bytes;
use crate::protocol::headers::{HeaderMapExt, header_map, is_stored};
use crate::protocol::key::Key;
use crate::protocol::range::ByteRange;

/// The platform lets six connections wait for headers.
const KEYS_AT_ONCE: usize = 5;
/// Subrequests, for the listings and for retries.
const RESERVE: usize = 8;

#[derive(Serialize)]
pub struct Change {
    key: String,
    #[serde(rename = "change")]
    difference: Difference,
    /// In the fork, or in the fallback for a key that is deleted.
    size: u64,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Difference {
    Added,
    Modified,
    Deleted,
}

/// A name that main lists as an object, as a marker, or as both.
struct Listed<'a> {
    key: Key,
    chain: &'a Chain<'a>,
    is_object: bool,
    is_marker: bool,
}

/// One page, and the name to go on after if there may be more.
pub async fn changes<B: ProxyBackend>(
    context: &Context<B>,
    fork: &Fork<'_>,
    prefix: &str,
    after: Option<String>,
) -> Result<(Vec<Change>, Option<String>), BucketError> {
    let mains: Vec<_> = fork.chains.iter().map(Chain::without_fallbacks).collect();
    let mut merge = Merge::new(context, &mains, prefix, false, context.subrequests_left().clamp(1, PAGE_SIZE));
    if let Some(after) = after {
        merge.advance_past(after);
    }
    let mut listed = Vec::new();
    let mut cost = RESERVE;
    let own_folder = Key::reserved("");
    let start = merge.position.clone();
    let is_last = loop {
        if (cost > context.subrequests_left() || listed.len() == PAGE_SIZE) && merge.position != start {
            break false;
        } else if merge.needs_page() {
            merge.refill().await?;
            continue;
        }
        let Some(name) = merge.name() else { break true };
        if name.starts_with(own_folder.as_str()) {
            merge.advance_past_folder(own_folder.as_str());
            continue;
        }
        if let Some((key, chain)) = fork.locate(&name) {
            let is_marker = merge.next_marker(chain).is_some_and(|marker| marker.name == name);
            listed.push(Listed { key, chain, is_object: merge.entry(chain.main, chain, &name).is_some(), is_marker });
            cost += chain.buckets().count();
        }
        merge.advance_past(name);
    };
    if let Some(position) = merge.position.as_ref().filter(|_| !is_last) {
        merge.check_resumption(position).await?;
    }
    let found: Vec<_> =
        stream::iter(listed).map(|listed| listed.change(context)).buffered(KEYS_AT_ONCE).try_collect().await?;
    let mut changes: Vec<_> = found.into_iter().flatten().filter(|change| change.key.starts_with(prefix)).collect();
    changes.sort_by(|a, b| a.key.cmp(&b.key));
    Ok((changes, merge.position.filter(|_| !is_last)))
}

impl Listed<'_> {
    async fn change<B: ProxyBackend>(self, context: &Context<B>) -> Result<Option<Change>, BucketError> {
        let main = Bucket::top_of(context, self.chain);
        let key = if self.is_object { self.key.clone() } else { self.hidden_key(&main).await? };
        let own = if self.is_object || key != self.key {
            main.find(&key, &ReadOptions::head_as_stored()).await?
        } else {
            None
        };
        let (change, size) = match own.filter(|own| !own.is_copy) {
            Some(own) if self.is_object => (change_in_main(context, self.chain, &key, &own).await?, own.size()),
            None if self.is_marker => {
                let below = in_fallbacks(context, self.chain, &key, &first_byte()).await?;
                (below.is_some().then_some(Difference::Deleted), below.and_then(|below| below.size()))
            }
            _ => (None, None),
        };
        Ok(change.map(|difference| Change { key: key.as_str().to_owned(), difference, size: size.unwrap_or(0) }))
    }

    async fn hidden_key<B: ProxyBackend>(&self, main: &Bucket<'_, B>) -> Result<Key, BucketError> {
        let start = match Marked::of(main, self.key.as_str()) {
            Marked::Key(name) => return Ok(Key::new(name.to_owned()).unwrap_or_else(|_| self.key.clone())),
            Marked::Start(start) => start,
        };
        for fallback in Bucket::fallbacks_of(main.context, self.chain) {
            let page =
                fallback.list("", Query { prefix: start, by_folder: false, after: None, limit: PAGE_SIZE }).await?;
            let mut keys = page.entries.into_iter().filter_map(|entry| Key::new(entry.name).ok());
            if let Some(key) = keys.find(|key| marker(main, key).as_str().ends_with(self.key.as_str())) {
                return Ok(key);
            }
        }
        Ok(self.key.clone())
    }
}

/// `None` for an untouched copy, and for an upload of just what the fallback has.
pub async fn change_in_main<B: ProxyBackend>(
    context: &Context<B>,
    chain: &Chain<'_>,
    key: &Key,
    own: &Object<B::Body>,
) -> Result<Option<Difference>, BucketError> {
    if own.is_copy {
        return Ok(None);
    }
    let Some(below) = in_fallbacks(context, chain, key, &first_byte()).await? else {
        return Ok(Some(Difference::Added));
    };
    let [own_headers, below_headers] =
        [own, &below].map(|object| header_map(object.headers.texts().filter(|(name, _)| is_stored(name))));
    let is_same = same_bytes(own.headers.etag().as_ref(), below.headers.etag().as_ref());
    Ok((!is_same || own_headers != below_headers).then_some(Difference::Modified))
}

/// What a visitor would get if main were empty.
pub async fn in_fallbacks<B: ProxyBackend>(
    context: &Context<B>,
    chain: &Chain<'_>,
    key: &Key,
    options: &ReadOptions<'_>,
) -> Result<Option<Object<B::Body>>, BucketError> {
    for fallback in Bucket::fallbacks_of(context, chain) {
        if let Some(object) = fallback.find(key, options).await? {
            return Ok(Some(object));
        }
    }
    Ok(None)
}

/// Not a HEAD, whose miss takes a second request to settle.
fn first_byte() -> ReadOptions<'static> {
    ReadOptions { range: Some(ByteRange::Closed { first: 0, last: 0 }), as_stored: true, ..ReadOptions::default() }
}
