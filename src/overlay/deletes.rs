//! Delete markers: empty objects in main that hide a key in the buckets below. See docs/formats.md.

use futures_util::future::{LocalBoxFuture, Shared, join};
use futures_util::{FutureExt, StreamExt, stream};
use http::HeaderMap;
use http::header::{ETAG, LAST_MODIFIED};

use super::failover::Breaker;
use super::strict::in_fallbacks;
use super::{Overlay, provider_markers};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{
    Answer, Bucket, BucketError, Deletion, MissReason, Precondition, ReadOptions, Readable, WriteError, Writer,
};
use crate::cache::{self, Pending, Scope, Storing};
use crate::config::Chain;
use crate::context::{Context, costs};
use crate::protocol::api_error::ApiError;
use crate::protocol::fault::FaultKind;
use crate::protocol::hash::{fingerprint, short_fingerprint};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::{Key, MAX_KEY_BYTES};

pub const MARKERS: &str = ".fallback/deleted/";
/// A marker's metadata, which has the `version_name` of the object that it was written to hide.
const HIDES: &str = "x-amz-meta-hides";
const FINGERPRINT_BYTES: usize = 64;

type Lookup<'a> = Shared<LocalBoxFuture<'a, Result<bool, BucketError>>>;

/// Whether a key has a marker. Main is asked when the first answer needs it, and never if markers are ignored.
pub struct DeleteMarker<'a, B>(Option<Lookups<'a, B>>);

struct Lookups<'a, B> {
    main: Bucket<'a, B>,
    key: &'a Key,
    afresh: Lookup<'a>,
    /// The same lookup through the cache. It exists only under `MAIN_MISS_TTL`, which says how long a fallback's object
    /// may outlive a change in main.
    remembered: Option<Lookup<'a>>,
}

impl<'a, B: ProxyBackend> DeleteMarker<'a, B> {
    pub fn new(overlay: &Overlay<'a, B>, key: &'a Key) -> Self {
        let Overlay { context, chain, cache, .. } = *overlay;
        let writing = &context.config().writing;
        Self(writing.heeds_markers().then(|| {
            let main = Bucket::top_of(context, chain);
            // A deployment that takes no deletes has chosen `FAILOVER` to go on serving while main is down.
            let is_optional = overlay.fails_over() && !writing.respects_deletes();
            let ask = |cache| {
                let lookup = async move { look_for_marker(&Breaker::new(main, is_optional), key, cache).await };
                lookup.map(move |found| if is_optional { found.or(Ok(false)) } else { found }).boxed_local().shared()
            };
            let cache = cache.filter(|_| chain.main.miss_ttl > 0);
            Lookups {
                main,
                key,
                afresh: ask(None),
                remembered: cache.map(|cache| ask(Some(Scope { target: None, ..cache }))),
            }
        }))
    }

    /// The answer of one bucket's `read`, unless the marker hides it.
    pub async fn apply<Body: 'static>(
        &self,
        read: impl Future<Output = Pending<Body>>,
        is_main: bool,
    ) -> Pending<Body> {
        let Some(Lookups { main, key, afresh, remembered }) = &self.0 else { return read.await };
        let (pending, is_marked) = if is_main {
            let pending = read.await;
            match pending.peek() {
                _ if !main.context.config().writing.respects_deletes() => (pending, Ok(false)),
                Answer::Miss(miss) if miss.reason == MissReason::VersionedDelete => {
                    let hides = Box::pin(provider_markers::hides(main, key, miss.version.as_deref())).await;
                    (pending, hides)
                }
                // A copy stands for the object below it, so a delete that raced it hides it too.
                Answer::Hit(object) if object.is_copy => (pending, afresh.clone().await),
                _ => (pending, Ok(false)),
            }
        } else {
            // The two are read side by side, so that the marker costs no round trip of its own.
            join(read, remembered.as_ref().unwrap_or(afresh).clone()).await
        };
        match is_marked {
            Ok(false) => pending,
            Ok(true) => pending.replace_with(Answer::Deleted),
            Err(failure) => pending.replace_with(Answer::Failure(failure)),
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

/// Returns the key of the delete marker for `key`. The marker is named after the key, and gets a hash if the key is too
/// long or ends in a slash. On a server with real directories, the marker of `a/` would otherwise replace that of `a`.
pub fn marker<B: ProxyBackend>(main: &Bucket<B>, key: &Key) -> Key {
    named_after(MARKERS, main, key)
}

/// `folder` must be as long as `MARKERS`.
pub(super) fn named_after<B: ProxyBackend>(folder: &str, main: &Bucket<B>, key: &Key) -> Key {
    let name = key.as_str();
    if name.len() <= room_for_name(main) && !name.ends_with('/') {
        return Key::unchecked([folder, name].concat());
    }
    let hash = fingerprint(&[name]);
    let start = name.get(..name.floor_char_boundary(room_for_name(main).saturating_sub(FINGERPRINT_BYTES)));
    Key::unchecked([folder, start.unwrap_or_default(), &hash].concat())
}

/// What the name of a marker, without its folder, says of the key.
pub enum Marked<'a> {
    Key(&'a str),
    /// The key is too long for a marker's name, and starts with this.
    Start(&'a str),
}

impl<'a> Marked<'a> {
    pub fn of<B: ProxyBackend>(main: &Bucket<B>, name: &'a str) -> Self {
        let parts = name.len().checked_sub(FINGERPRINT_BYTES).and_then(|at| name.split_at_checked(at));
        match parts.filter(|(_, hash)| hash.bytes().all(|byte| byte.is_ascii_hexdigit())) {
            Some((start, hash)) if fingerprint(&[start]) == hash => Self::Key(start),
            // A long key is cut at a character boundary, so the name can be up to three bytes short of the limit.
            Some((start, _)) if name.len() + 4 > room_for_name(main) => Self::Start(start),
            _ => Self::Key(name),
        }
    }
}

/// Whether a key of this main may have a marker. A deployment that takes no deletes looks whether there is any at all.
pub async fn may_have_markers<B: ProxyBackend>(main: &Bucket<'_, B>) -> bool {
    let writing = &main.context.config().writing;
    writing.respects_deletes() || (writing.heeds_markers() && main.may_have_keys_under(MARKERS).await)
}

pub async fn is_marked<B: ProxyBackend>(
    context: &Context<B>,
    chain: &Chain<'_>,
    key: &Key,
) -> Result<bool, BucketError> {
    look_for_marker(&Bucket::top_of(context, chain), key, None).await
}

async fn look_for_marker<B: ProxyBackend>(
    main: &impl Readable<B>,
    key: &Key,
    cache: Option<Scope<'_>>,
) -> Result<bool, BucketError> {
    // This is a GET, because a HEAD that misses needs a second request to get the error code.
    let pending = cache::read(main, &marker(main.bucket(), key), &ReadOptions::default(), cache).await;
    match pending.peek() {
        Answer::Hit(_) => Ok(true),
        Answer::Failure(failure) => Err(failure.clone()),
        // Only a marker's absence is cached.
        Answer::Miss(_) | Answer::Deleted => {
            pending.commit(main.bucket().context, Storing::Allowed);
            Ok(false)
        }
    }
}

/// Deletes a key from main. `host` is the host that the client sent the delete to.
pub async fn delete<B: ProxyBackend>(
    writer: &Writer<'_, B>,
    chain: &Chain<'_>,
    host: &str,
    key: &Key,
) -> Result<(), WriteError> {
    begin_delete(writer, chain, key).await?;
    finish_deletes(writer, chain, host, std::slice::from_ref(key)).await.pop().unwrap_or(Ok(()))
}

/// Writes the key's marker. That comes first, so that a fallback's older object is never visible in between.
pub async fn begin_delete<B: ProxyBackend>(
    writer: &Writer<'_, B>,
    chain: &Chain<'_>,
    key: &Key,
) -> Result<(), WriteError> {
    let config = writer.bucket.context.config();
    refuse_other_spelling(&writer.bucket, key).await?;
    // The marker is written under `SKIP_FALLBACK` too, or turning the fallbacks on again would bring the key back.
    if (chain.route.lists_fallbacks || config.routes.mirror.is_some()) && config.writing.respects_deletes() {
        put_marker(writer, chain, key).await?;
    }
    Ok(())
}

/// The subrequests that `begin_delete` may take.
pub fn cost_to_begin<B: ProxyBackend>(writer: &Writer<B>, chain: &Chain, key: &Key) -> usize {
    let spellings = if key.as_str().is_ascii() { 0 } else { 3 };
    let hidden_version = if writer.bucket.context.config().writing.has_migration { chain.fallbacks.len() } else { 0 };
    1 + spellings + hidden_version
}

/// The subrequests that each further key adds to `finish_deletes`.
pub fn cost_to_finish<B: ProxyBackend>(writer: &Writer<B>, key: &Key) -> usize {
    usize::from(!writer.can_batch(key)) + usize::from(writer.bucket.context.config().routes.mirror.is_some())
}

/// Deletes the objects of keys whose delete has begun. Returns one result for each key, in order.
pub async fn finish_deletes<B: ProxyBackend>(
    writer: &Writer<'_, B>,
    chain: &Chain<'_>,
    host: &str,
    keys: &[Key],
) -> Vec<Result<(), WriteError>> {
    let main = &writer.bucket;
    #[expect(clippy::disallowed_methods, reason = "a client has asked for it")]
    let results = writer.delete_all(&keys.iter().map(|key| Deletion { key, etag: None }).collect::<Vec<_>>()).await;
    // Under `MAIN_MISS_TTL`, the absence of a marker is cached too.
    let markers = keys.iter().filter(|_| main.config.miss_ttl > 0).map(|key| marker(main, key));
    cache::evict_all(main, host, &keys.iter().cloned().chain(markers).collect::<Vec<_>>()).await;
    if main.context.config().routes.mirror.is_none() {
        return results;
    }
    let confirm = async |(key, result): (&Key, Result<(), WriteError>)| {
        // A concurrent upload may have mistaken the new marker for an old one, and removed it.
        if !is_marked(main.context, chain, key).await? {
            mark(writer, chain, host, key).await?;
        }
        result
    };
    stream::iter(keys.iter().zip(results)).map(confirm).buffered(costs::AT_ONCE).collect().await
}

/// Refuses the delete if main holds the object under another Unicode spelling of the key. An SDK renames a file by a
/// copy and a delete, which would destroy the file if main treats both spellings as one key.
async fn refuse_other_spelling<B: ProxyBackend>(main: &Bucket<'_, B>, key: &Key) -> Result<(), WriteError> {
    match main.folded_spelling(key).await {
        Ok(Some(_)) => Err(WriteError::Rejected(ApiError::invalid(
            "Main takes this key and another Unicode spelling of it for one, and holds the object under the other. \
             Nothing was deleted. To delete that object, use the key as main lists it.",
        ))),
        Err(failure) if failure.fault.kind != FaultKind::Unlistable => Err(failure.into()),
        _ => Ok(()),
    }
}

/// Removes the key's delete marker after an upload. If main's object later expired, the marker of an earlier delete
/// would hide the mirror's copy.
pub async fn forget_delete<B: ProxyBackend>(
    writer: &Writer<'_, B>,
    chain: &Chain<'_>,
    host: &str,
    key: &Key,
) -> Result<(), WriteError> {
    let main = &writer.bucket;
    if !is_marked(main.context, chain, key).await? {
        return Ok(());
    }
    let removed = writer.delete_own(&marker(main, key)).await;
    // The marker may have belonged to a concurrent delete, so it is written again unless main still holds the upload.
    // Main's object outranks a marker, so an extra marker does no immediate harm.
    match main.find(key, &ReadOptions::head_as_stored()).await {
        Ok(Some(object)) if !object.is_copy => removed,
        found => mark(writer, chain, host, key).await.and(found.map(drop).map_err(WriteError::from)),
    }
}

async fn mark<B: ProxyBackend>(
    writer: &Writer<'_, B>,
    chain: &Chain<'_>,
    host: &str,
    key: &Key,
) -> Result<(), WriteError> {
    put_marker(writer, chain, key).await?;
    if writer.bucket.config.miss_ttl > 0 {
        cache::evict(&writer.bucket, host, &marker(&writer.bucket, key)).await;
    }
    Ok(())
}

async fn put_marker<B: ProxyBackend>(writer: &Writer<'_, B>, chain: &Chain<'_>, key: &Key) -> Result<(), WriteError> {
    let main = &writer.bucket;
    let marker = &marker(&writer.bucket, key);
    let mut metadata = HeaderMap::new();
    // A migration must tell whether a fallback's object is older than the delete. If the fallbacks do not answer, it
    // goes by the clocks. A GET settles a miss in one request, and its body is dropped.
    if main.context.config().writing.has_migration
        && chain.has_fallbacks()
        && writer.unverified_fallback.is_none()
        && let Ok(hidden) = in_fallbacks(main.context, chain, key, &ReadOptions::default()).await
    {
        metadata.set(HIDES, &version_name(hidden.as_ref().map(|object| &object.headers)));
    }
    writer.put(marker, metadata, Upload::empty(), &Precondition::None).await.map(drop)
}

/// A name for one version of an object, or for the absence of any.
pub fn version_name(headers: Option<&HeaderMap>) -> String {
    let Some(headers) = headers else { return "-".into() };
    short_fingerprint(&[ETAG, LAST_MODIFIED].map(|name| headers.text(name).unwrap_or_default()), 16)
}

/// The `version_name` that the key's marker has recorded, if it has one.
pub async fn hidden_version<B: ProxyBackend>(main: &Bucket<'_, B>, key: &Key) -> Result<Option<String>, BucketError> {
    let marker = main.find(&marker(main, key), &ReadOptions::default()).await?;
    Ok(marker.and_then(|marker| Some(marker.headers.text(HIDES)?.to_owned())))
}
