//! Delete markers: empty objects in main that hide a key in the buckets below. See docs/formats.md.

use futures_util::FutureExt;
use futures_util::future::{LocalBoxFuture, Shared, join};
use http::HeaderMap;

use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{Answer, Bucket, Failure, MissReason, Precondition, ReadOptions, WriteError, Writer};
use crate::cache;
use crate::config::Chain;
use crate::context::Context;
use crate::protocol::key::{Key, MAX_KEY_BYTES};
use crate::protocol::sigv4::fingerprint;

pub const MARKERS: &str = ".fallback/deleted/";
const FINGERPRINT_BYTES: usize = 64;

/// Whether a key has a marker. Main is asked at most once, when the first answer needs it, and never without
/// `RESPECT_DELETES`.
pub struct DeleteMarker<'a>(Option<Shared<LocalBoxFuture<'a, Result<bool, Failure>>>>);

impl<'a> DeleteMarker<'a> {
    pub fn new<B: ProxyBackend>(context: &'a Context<B>, chain: &'a Chain<'_>, key: &'a Key) -> Self {
        Self(context.config().writing.respect_deletes.then(|| is_marked(context, chain, key).boxed_local().shared()))
    }

    /// The answer of one bucket's `read`, unless the marker hides it.
    pub async fn apply<Body>(&self, read: impl Future<Output = Answer<Body>>, is_main: bool) -> Answer<Body> {
        let Some(is_marked) = self.0.clone() else { return read.await };
        let (answer, is_marked) = if is_main {
            match read.await {
                Answer::Miss(miss) if miss.reason == MissReason::VersionedDelete => return Answer::Deleted,
                // A copy stands for the object below it, so a delete that raced it hides it too.
                Answer::Hit(object) if object.is_copy => (Answer::Hit(object), is_marked.await),
                answer => return answer,
            }
        } else {
            // Side by side, so that the marker costs no round trip of its own.
            join(read, is_marked).await
        };
        match is_marked {
            Ok(false) => answer,
            Ok(true) => Answer::Deleted,
            Err(failure) => Answer::Failure(failure),
        }
    }
}

/// Whether the listing of markers cannot tell by name if a key has one.
pub fn may_have_hashed_marker<B: ProxyBackend>(main: &Bucket<B>, key: &Key, has_markers_inside: bool) -> bool {
    let name = key.as_str();
    if name.ends_with('/') {
        has_markers_inside || name.len() + FINGERPRINT_BYTES > room_for_name(main)
    } else {
        name.len() > room_for_name(main)
    }
}

fn room_for_name<B: ProxyBackend>(main: &Bucket<B>) -> usize {
    MAX_KEY_BYTES.saturating_sub(main.stored_key(MARKERS).len())
}

/// A marker's name is the key's own, unless that is too long or a folder's. Where directories are real, the marker of
/// `a/` would replace that of `a`.
fn marker<B: ProxyBackend>(main: &Bucket<B>, key: &Key) -> Key {
    let name = key.as_str();
    if name.len() <= room_for_name(main) && !name.ends_with('/') {
        return Key::own([MARKERS, name].concat());
    }
    let hash = fingerprint(&[name]);
    let start = name.get(..name.floor_char_boundary(room_for_name(main).saturating_sub(FINGERPRINT_BYTES)));
    Key::own([MARKERS, start.unwrap_or_default(), &hash].concat())
}

pub async fn is_marked<B: ProxyBackend>(context: &Context<B>, chain: &Chain<'_>, key: &Key) -> Result<bool, Failure> {
    let Some(main) = chain.buckets.first() else { return Ok(false) };
    let main = Bucket::of(context, chain, main);
    // A GET, because the miss of a HEAD takes a second request to settle.
    Ok(main.find(&marker(&main, key), &ReadOptions::default()).await?.is_some())
}

/// The marker goes first, so that no moment shows the older object below.
pub async fn delete<B: ProxyBackend>(writer: &Writer<'_, B>, chain: &Chain<'_>, key: &Key) -> Result<(), WriteError> {
    // Also under `SKIP_FALLBACK`, or turning the fallbacks on again would bring the key back.
    if chain.route.has_fallbacks && writer.bucket.context.config().writing.respect_deletes {
        writer.put(&marker(&writer.bucket, key), HeaderMap::new(), Upload::empty(), &Precondition::None).await?;
    }
    let deleted = writer.delete(key).await;
    cache::evict(&writer.bucket, key).await;
    deleted
}
