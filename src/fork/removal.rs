//! Removing the objects and the markers that a reset has chosen, in batches.

use futures_util::{StreamExt, TryStreamExt, stream};

use super::keys::ListedKey;
use super::reset::Progress;
use crate::backend::ProxyBackend;
use crate::bucket::{WriteError, Writer};
use crate::cache;
use crate::config::Chain;
use crate::context::costs;
use crate::destroy::{self, Permit};
use crate::overlay::{MARKERS, Marked, provider_markers};
use crate::protocol::key::Key;

pub struct Removal<'a> {
    pub listed: ListedKey<'a>,
    /// It is there if the key has an object.
    pub permit: Option<Permit>,
}

impl<'a> Removal<'a> {
    pub fn chain(&self) -> &'a Chain<'a> {
        self.listed.chain
    }
}

/// The subrequests that each further key adds to `remove`.
pub fn cost_of_removal<B: ProxyBackend>(writer: &Writer<B>, listed: &ListedKey) -> usize {
    let deletes = if writer.can_batch(&listed.key) { 0 } else { 2 };
    deletes + if writer.bucket.may_be_versioned() { 2 } else { 0 }
}

/// The objects go first, so that a copy which a marker hides never shows.
pub async fn remove<B: ProxyBackend>(
    writer: &Writer<'_, B>,
    host: &str,
    removals: Vec<Removal<'_>>,
    progress: &mut Progress,
) -> Result<(), WriteError> {
    let main = &writer.bucket;
    let mut with_object = Vec::new();
    let mut permits = Vec::new();
    let mut cleared = Vec::new();
    for Removal { listed, permit } in removals {
        match permit {
            Some(permit) => {
                permits.push(permit);
                with_object.push(listed);
            }
            None if listed.marker.is_some() => cleared.push(listed),
            None => {}
        }
    }
    let results = destroy::remove_all(writer, permits).await;
    cache::evict_all(main, host, &with_object.iter().map(|listed| listed.key.clone()).collect::<Vec<_>>()).await;
    for (listed, result) in with_object.into_iter().zip(results) {
        match result {
            Ok(()) => {
                progress.removed += 1;
                cleared.push(listed);
            }
            Err(WriteError::Conflict) => progress.keep(&listed.key),
            Err(error) => return Err(error),
        }
    }

    let notes = stream::iter(&cleared).map(|listed| ignore_provider_marker(writer, listed));
    notes.buffered(costs::AT_ONCE).try_collect::<()>().await?;

    let marked = cleared.iter().filter(|listed| listed.marker.is_some());
    let markers: Vec<_> = marked.map(|listed| Key::unchecked([MARKERS, listed.key.as_str()].concat())).collect();
    for result in writer.delete_all_own(&markers).await {
        result?;
        progress.removed += 1;
    }
    Ok(())
}

/// In a bucket with versioning, the reset's delete has left a marker of the provider's. So has a client's earlier delete,
/// under the key that the Worker's marker hides.
async fn ignore_provider_marker<B: ProxyBackend>(
    writer: &Writer<'_, B>,
    listed: &ListedKey<'_>,
) -> Result<(), WriteError> {
    let (Marked::Key(hidden) | Marked::Start(hidden)) = Marked::of(&writer.bucket, listed.key.as_str());
    let deleted = if listed.object.is_some() { listed.key.clone() } else { Key::unchecked(hidden.to_owned()) };
    match writer.bucket.marker_left_for(&deleted).await? {
        Some(left) => provider_markers::ignore(writer, &left).await,
        None => Ok(()),
    }
}
