//! How a fork differs from its fallbacks. Only main is listed, so the cost follows the size of the fork.

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Serialize;

use super::scope::Fork;
use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Head, Object, PAGE_SIZE, Query, ReadOptions, StorageId};
use crate::compare::{Headers, Relation, relate_heads};
use crate::config::Chain;
use crate::context::{Context, costs};
use crate::overlay::{Marked, Merge, Next, in_fallbacks, marker};
use crate::protocol::key::Key;
use crate::protocol::range::ByteRange;

#[derive(Serialize)]
pub struct Change {
    key: String,
    #[serde(rename = "change")]
    difference: Difference,
    /// The object's size in the fork. For a deleted key, this is its size in the fallback.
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
struct ListedKey<'a> {
    key: Key,
    chain: &'a Chain<'a>,
    is_object: bool,
    is_marker: bool,
}

/// Returns one page of changes, and the name to continue after if there may be more.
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
    let mut cost = costs::FORK_CHANGES_RESERVE;
    let reserved = &[Key::reserved("")];
    let start = merge.position.clone();
    let is_last = loop {
        let is_full = cost > context.subrequests_left() || listed.len() == PAGE_SIZE;
        if is_full && merge.position != start {
            break false;
        }
        let name =
            match merge.next(reserved, |merge| cost > context.subrequests_left() && merge.position != start).await? {
                Next::Name(name) => name,
                Next::Paused => break false,
                Next::End => break true,
            };
        if let Some((key, chain)) = fork.locate(&name) {
            let is_marker = merge.next_marker(chain).is_some_and(|marker| marker.name == name);
            listed.push(ListedKey {
                key,
                chain,
                is_object: merge.entry(chain.main, chain, &name).is_some(),
                is_marker,
            });
            cost += chain.buckets().count();
        }
        merge.advance_past(name);
    };
    if let Some(position) = merge.position.as_ref().filter(|_| !is_last) {
        merge.check_resumption(position).await?;
    }
    let found: Vec<_> =
        stream::iter(listed).map(|listed| listed.change(context)).buffered(costs::AT_ONCE).try_collect().await?;
    let mut changes: Vec<_> = found.into_iter().flatten().filter(|change| change.key.starts_with(prefix)).collect();
    changes.sort_by(|a, b| a.key.cmp(&b.key));
    Ok((changes, merge.position.filter(|_| !is_last)))
}

impl ListedKey<'_> {
    async fn change<B: ProxyBackend>(self, context: &Context<B>) -> Result<Option<Change>, BucketError> {
        let main = Bucket::top_of(context, self.chain);
        let key = if self.is_object { self.key.clone() } else { self.hidden_key(&main).await? };
        let in_main = if self.is_object || key != self.key {
            main.find(&key, &ReadOptions::head_as_stored()).await?
        } else {
            None
        };
        let size = in_main.as_ref().and_then(Object::size);
        let (change, size) = match in_main.filter(|in_main| !in_main.is_copy) {
            Some(in_main) if self.is_object => {
                (change_in_main(context, self.chain, &key, in_main.into_head()).await?, size)
            }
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

/// Returns how main's object differs from the fallbacks. Returns `None` for an untouched copy, and for an upload that
/// is identical to the fallback's object.
pub async fn change_in_main<B: ProxyBackend>(
    context: &Context<B>,
    chain: &Chain<'_>,
    key: &Key,
    in_main: Head,
) -> Result<Option<Difference>, BucketError> {
    if in_main.is_copy {
        return Ok(None);
    }
    let Some(below) = in_fallbacks(context, chain, key, &first_byte()).await? else {
        return Ok(Some(Difference::Added));
    };
    let relation = relate_heads(in_main, below.into_head(), StorageId { place: String::new(), landmarks: None });
    Ok((!matches!(relation, Relation::Same { headers: Headers::Equal, .. })).then_some(Difference::Modified))
}

/// Returns the options for a GET of one byte. A HEAD would cost more, because its miss takes a second request to
/// settle.
fn first_byte() -> ReadOptions<'static> {
    ReadOptions { range: Some(ByteRange::Closed { first: 0, last: 0 }), as_stored: true, ..ReadOptions::default() }
}
