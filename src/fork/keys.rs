//! One name in a fork's listing: whether it is a change, and what would be lost with it.

use serde::Serialize;

use super::scope::Fork;
use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Entry, Head, PAGE_SIZE, Query, ReadOptions};
use crate::compare::{Headers, Relation, head_as_stored, relate_heads};
use crate::config::Chain;
use crate::context::Context;
use crate::destroy::{Evidence, Permit, permit, permit_for_copy};
use crate::overlay::{Marked, Merge, in_fallbacks, marker};
use crate::protocol::etag::ETag;
use crate::protocol::hash::short_fingerprint;
use crate::protocol::key::Key;
use crate::protocol::range::ByteRange;

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Difference {
    Added,
    Modified,
    Deleted,
}

/// A name that main lists as an object, as a marker, or as both.
pub struct ListedKey<'a> {
    pub key: Key,
    pub chain: &'a Chain<'a>,
    pub object: Option<Entry>,
    pub marker: Option<Entry>,
}

pub enum Standing {
    /// A reset would undo something here, so the operator must agree to it.
    Changed(Changed),
    /// The fallbacks show the same without it. If there is an object, the permit is for that.
    Unchanged(Option<Permit>),
}

pub struct Changed {
    /// It differs from the listed name only for a marker whose name is hashed.
    pub key: Key,
    pub difference: Difference,
    pub size: u64,
    /// It is a copy whose source is gone, so nobody has uploaded it, and no other bucket has its bytes.
    pub is_last_copy: bool,
}

impl<'a> ListedKey<'a> {
    /// Returns `None` for a name that is not the fork's.
    pub fn of<B: ProxyBackend>(fork: &'a Fork<'a>, merge: &Merge<B>, name: &str) -> Option<Self> {
        let (key, chain) = fork.locate(name)?;
        let object = merge.entry(chain.main, chain, name).cloned();
        let marker = merge.next_marker(chain).filter(|marker| marker.name == name).cloned();
        (object.is_some() || marker.is_some()).then_some(Self { key, chain, object, marker })
    }

    /// The subrequests that `read_head` and `standing` usually take.
    pub fn cost(&self) -> usize {
        self.chain.buckets().count()
    }

    /// Reads main's object, if it lists one. Not every listing has ETags, so this fills in the entry's.
    pub async fn read_head<B: ProxyBackend>(&mut self, context: &Context<B>) -> Result<Option<Head>, BucketError> {
        let Some(entry) = &mut self.object else { return Ok(None) };
        let head = head_as_stored(&Bucket::top_of(context, self.chain), &self.key).await?;
        entry.etag = entry.etag.take().or_else(|| head.as_ref()?.stored_etag());
        Ok(head)
    }

    pub fn etag(&self) -> Option<ETag> {
        self.object.as_ref()?.etag.clone()
    }

    /// Names this state of the key, so that a reset can tell whether it is still the one that the preview showed.
    pub fn version(&self) -> String {
        let object = self.object.as_ref().map(|entry| match &entry.etag {
            Some(etag) => etag.opaque().to_owned(),
            None => format!("{} {}", entry.size, entry.modified),
        });
        let marker = if self.marker.is_some() { "marked" } else { "" };
        short_fingerprint(&[self.key.as_str(), object.as_deref().unwrap_or_default(), marker], 16)
    }

    /// `head` is from `read_head`.
    pub async fn standing<B: ProxyBackend>(
        &self,
        context: &Context<B>,
        head: Option<Head>,
    ) -> Result<Standing, BucketError> {
        let changed = |difference, size: Option<u64>, is_last_copy| {
            Standing::Changed(Changed { key: self.key.clone(), difference, size: size.unwrap_or(0), is_last_copy })
        };
        let Some(head) = head.filter(|head| !(head.is_copy && self.marker.is_some())) else {
            return self.standing_of_marker(context).await;
        };
        let size = head.size();
        if head.is_copy {
            return Ok(match permit_for_copy(context, self.chain, &self.key, &head).await? {
                None => changed(Difference::Added, size, true),
                permit => Standing::Unchanged(permit),
            });
        }
        Ok(match compare(context, self.chain, &self.key, head).await? {
            None => changed(Difference::Added, size, false),
            Some(relation @ Relation::Same { headers: Headers::Equal, .. }) => {
                Standing::Unchanged(permit(&self.key, self.etag(), Evidence::InFallback(&relation)))
            }
            Some(_) => changed(Difference::Modified, size, false),
        })
    }

    /// Main has no object that a visitor would get.
    async fn standing_of_marker<B: ProxyBackend>(&self, context: &Context<B>) -> Result<Standing, BucketError> {
        if self.marker.is_none() {
            return Ok(Standing::Unchanged(None));
        }
        let main = &Bucket::top_of(context, self.chain);
        let key = if self.object.is_some() { self.key.clone() } else { self.hidden_key(main).await? };
        let is_rewritten = key != self.key
            && main.find(&key, &ReadOptions::head_as_stored()).await?.is_some_and(|object| !object.is_copy);
        let hidden = if is_rewritten { None } else { in_fallbacks(context, self.chain, &key, &first_byte()).await? };
        Ok(match hidden {
            Some(hidden) => {
                let size = hidden.size().unwrap_or(0);
                Standing::Changed(Changed { key, difference: Difference::Deleted, size, is_last_copy: false })
            }
            // If there is an object, it is a copy that landed after a client had deleted the key.
            None => {
                Standing::Unchanged(self.object.as_ref().and_then(|_| permit(&self.key, self.etag(), Evidence::Agreed)))
            }
        })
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

/// How main's object differs from the fallbacks', for a caller that is not walking the fork. Copies are no change.
pub async fn difference<B: ProxyBackend>(
    context: &Context<B>,
    chain: &Chain<'_>,
    key: &Key,
    head: Head,
) -> Result<Option<Difference>, BucketError> {
    if head.is_copy {
        return Ok(None);
    }
    Ok(match compare(context, chain, key, head).await? {
        None => Some(Difference::Added),
        Some(Relation::Same { headers: Headers::Equal, .. }) => None,
        Some(_) => Some(Difference::Modified),
    })
}

/// Compares with the first fallback that has the key. Returns `None` if none has it.
async fn compare<B: ProxyBackend>(
    context: &Context<B>,
    chain: &Chain<'_>,
    key: &Key,
    head: Head,
) -> Result<Option<Relation>, BucketError> {
    for fallback in Bucket::fallbacks_of(context, chain) {
        if let Some(object) = fallback.find(key, &first_byte()).await? {
            return Ok(Some(relate_heads(head, object.into_head(), fallback.storage_id().await?)));
        }
    }
    Ok(None)
}

/// This is a GET of one byte, because a HEAD that misses needs a second request to get the error code.
fn first_byte() -> ReadOptions<'static> {
    ReadOptions { range: Some(ByteRange::Closed { first: 0, last: 0 }), as_stored: true, ..ReadOptions::default() }
}
