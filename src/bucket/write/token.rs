//! A random text that is written to main, and then looked for in another bucket.

use futures_util::future::{join, join_all, try_join_all};
use http::HeaderMap;
use http::header::CACHE_CONTROL;

use super::{Precondition, WriteError, Writer};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::twin::is_refusal;
use crate::bucket::{Answer, Bucket, BucketError, MissReason, ReadOptions};
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::key::{Key, SCRATCH_ROOT};

/// The number of keys that the tokens share. A fixed set is reused because main's credential may not be allowed to
/// delete. One key would be too few, because R2 takes one write a second for each key.
const TOKEN_KEYS: u64 = 16;
const TOKEN_BYTES: usize = 16;

pub(super) struct Token {
    key: Key,
    text: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sighting {
    Seen,
    /// The bucket would have shown it, and has said that it does not have it.
    Absent,
    Unclear,
}

enum Content {
    Text(String),
    Absent,
    Denied,
}

impl Token {
    pub async fn write<B: ProxyBackend>(main: &Writer<'_, B>) -> Result<Self, WriteError> {
        main.bucket
            .with_retry(|| Self::write_with(main, reserved_key, HeaderMap::new()))
            .await
            .map_err(|fault| main.error(fault))
    }

    /// A token that is public by its ACL. Returns `None` if main takes no such ACL from the Worker.
    pub async fn write_public<B: ProxyBackend>(main: &Writer<'_, B>) -> Option<Self> {
        if main.bucket.config.is_r2() {
            return None;
        }
        Self::write_with(main, reserved_key, header_map([("x-amz-acl", "public-read")])).await.ok()
    }

    /// A token under an ordinary name, which any website would serve. The caller must `remove` it.
    pub async fn write_in_plain_sight<B: ProxyBackend>(main: &Writer<'_, B>) -> Result<Self, WriteError> {
        let key = |number| Key::unchecked(format!("{SCRATCH_ROOT}{number:016x}/token.jpg"));
        Self::write_with(main, key, HeaderMap::new()).await.map_err(|fault| main.error(fault))
    }

    pub async fn remove<B: ProxyBackend>(self, main: &Writer<'_, B>) -> Result<(), WriteError> {
        main.delete_own(&self.key).await
    }

    async fn write_with<B: ProxyBackend>(
        main: &Writer<'_, B>,
        key_for: fn(u64) -> Key,
        mut headers: HeaderMap,
    ) -> Result<Self, Fault> {
        let number = main.bucket.context.backend.random();
        let key = key_for(number);
        let text = format!("{number:016x}");
        // A fallback may be a CDN in front of this very bucket.
        headers.set(CACHE_CONTROL, "no-store");
        main.put(&key, headers, Upload::text(text.clone()), &Precondition::None)
            .await
            .map_err(WriteError::into_fault)?;
        Ok(Self { key, text })
    }

    /// Whether the name is one of the tokens' own.
    pub fn is_named(name: &str) -> bool {
        let number = name.rsplit('/').next().and_then(|file| file.strip_suffix("-probe"));
        number.is_some_and(|number| number.len() <= 2)
    }

    /// As `read_in`. If that is unclear, a listing may still show that the bucket lacks the token.
    pub async fn look_in<B: ProxyBackend>(
        &self,
        main: &Writer<'_, B>,
        other: &Bucket<'_, B>,
    ) -> Result<Sighting, BucketError> {
        let reading = self.read_in(main, other);
        // A read without a credential is always unclear unless it finds the token, so the listing need not wait for it.
        let (sighting, is_unlisted) = if other.config.has_credential() {
            let sighting = reading.await?;
            (sighting, sighting == Sighting::Unclear && self.is_unlisted_in(main, other).await)
        } else {
            let (sighting, is_unlisted) = join(reading, self.is_unlisted_in(main, other)).await;
            (sighting?, is_unlisted)
        };
        Ok(if sighting == Sighting::Unclear && is_unlisted { Sighting::Absent } else { sighting })
    }

    async fn is_unlisted_in<B: ProxyBackend>(&self, main: &Writer<'_, B>, other: &Bucket<'_, B>) -> bool {
        let lacks = async |name: String| {
            other.sample(&name).await.is_ok_and(|listed| listed.objects.is_empty() && listed.token.is_none())
        };
        main.can_afford_proof()
            && !join_all(self.names_within(main, other).into_iter().map(lacks)).await.contains(&false)
    }

    pub async fn read_in<B: ProxyBackend>(
        &self,
        main: &Writer<'_, B>,
        other: &Bucket<'_, B>,
    ) -> Result<Sighting, BucketError> {
        let within = self.names_within(main, other);
        let mut sighting = Sighting::Absent;
        let names = main.names_in(other, &self.key);
        for (name, content) in names.iter().zip(try_join_all(names.iter().map(|name| content(other, name))).await?) {
            match content {
                Content::Text(seen) if self.is_mains(main, &seen).await? => return Ok(Sighting::Seen),
                // A website may say 404 for every name with a dot in front, or send a page for it.
                Content::Text(_) | Content::Absent if other.config.has_credential() => {}
                _ if within.contains(name) => sighting = Sighting::Unclear,
                _ => {}
            }
        }
        Ok(sighting)
    }

    /// The names that are under the other bucket's prefix. Its credential need not reach any further.
    fn names_within<B: ProxyBackend>(&self, main: &Writer<'_, B>, other: &Bucket<'_, B>) -> Vec<String> {
        let mut names = main.names_in(other, &self.key);
        names.retain(|name| name.starts_with(&other.stored_key("")));
        names
    }

    /// Whether `seen` is this token, or one that another isolate has put in its place.
    async fn is_mains<B: ProxyBackend>(&self, main: &Writer<'_, B>, seen: &str) -> Result<bool, BucketError> {
        if seen == self.text {
            return Ok(true);
        }
        match content(&main.bucket, &main.bucket.stored_key(self.key.as_str())).await? {
            Content::Text(now) if now == seen => Ok(true),
            // Other isolates keep putting their own tokens there.
            Content::Text(now) if now != self.text => {
                Err(main.bucket.failure(FaultKind::Throttled { retry_after: None }))
            }
            _ => Ok(false),
        }
    }
}

fn reserved_key(number: u64) -> Key {
    Key::reserved(&format!("identity/{}-probe", number % TOKEN_KEYS))
}

async fn content<B: ProxyBackend>(bucket: &Bucket<'_, B>, name: &str) -> Result<Content, BucketError> {
    let body = match bucket.ask_provider(name, &ReadOptions::default()).await {
        Ok(Answer::Hit(object)) => object.body,
        Ok(Answer::Miss(miss)) if miss.reason != MissReason::Denied => return Ok(Content::Absent),
        Err(fault) if !is_refusal(&fault) => return Err(bucket.failure(fault)),
        _ => None,
    };
    let Some(body) = body else { return Ok(Content::Denied) };
    let text = bucket.context.backend.read_start(body, TOKEN_BYTES, bucket.timeout()).await;
    text.map(Content::Text).map_err(|error| bucket.failure(error))
}
