//! Delete markers: empty objects in main that hide a key in the buckets below. See docs/formats.md.

use std::pin::{Pin, pin};

use futures_util::future::{Either, LocalBoxFuture, MaybeDone, maybe_done, select};

use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{Answer, Bucket, Context, Fault, Precondition, Question, WriteError, Writer};
use crate::config::Chain;
use crate::protocol::headers::Headers;
use crate::protocol::key::{Key, MAX_KEY_BYTES};
use crate::protocol::sigv4::fingerprint;
use crate::rarely::rarely;

pub const MARKERS: &str = ".fallback/deleted/";
const FINGERPRINT_BYTES: usize = 64;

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

pub async fn is_marked<B: ProxyBackend>(context: &Context<'_, B>, chain: &Chain<'_>, key: &Key) -> Result<bool, Fault> {
    let Some(main) = chain.buckets.first() else { return Ok(false) };
    let main = context.bucket(main, chain.tenant.as_deref());
    // A GET, because the miss of a HEAD takes a second request to settle.
    Ok(matches!(main.read(&marker(&main, key), &Question::default()).await?, Answer::Hit(_)))
}

/// The question whether a key has a marker. It is asked only once it is awaited.
pub struct MarkerLookup<'a>(MaybeDone<LocalBoxFuture<'a, Result<bool, Fault>>>);

impl<'a> MarkerLookup<'a> {
    pub fn new<B: ProxyBackend>(context: &'a Context<'_, B>, chain: &'a Chain<'_>, key: &'a Key) -> Self {
        Self(maybe_done(rarely(is_marked(context, chain, key))))
    }

    /// Lets it advance while `work` is awaited, so that it costs no round trip of its own.
    pub async fn beside<T>(&mut self, work: impl Future<Output = T>) -> T {
        match select(pin!(work), &mut self.0).await {
            Either::Left((done, _)) => done,
            Either::Right(((), work)) => work.await,
        }
    }

    pub async fn is_marked(&mut self) -> Result<bool, Fault> {
        (&mut self.0).await;
        Pin::new(&mut self.0).output_mut().map_or(Ok(false), |outcome| outcome.clone())
    }
}

/// The marker goes first, so that no moment shows the older object below.
pub async fn delete<B: ProxyBackend>(writer: &Writer<'_, B>, chain: &Chain<'_>, key: &Key) -> Result<(), WriteError> {
    if chain.buckets.len() > 1 && writer.bucket.context.config().writing.respect_deletes {
        writer.put(&marker(&writer.bucket, key), Headers::new(), Upload::empty(), &Precondition::None).await?;
    }
    let deleted = writer.delete(key).await;
    writer.bucket.evict(key).await;
    deleted
}
