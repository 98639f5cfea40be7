//! How a fork differs from its fallbacks. Only main is listed, so the cost follows the size of the fork.

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::Serialize;

use super::keys::{Changed, Difference, ListedKey, Standing};
use super::scope::Fork;
use crate::backend::ProxyBackend;
use crate::bucket::{BucketError, PAGE_SIZE};
use crate::context::{Context, costs};
use crate::overlay::Next;
use crate::protocol::key::Key;

#[derive(Serialize)]
pub struct Change {
    key: String,
    #[serde(rename = "change")]
    difference: Difference,
    /// The size in the fork, or in the fallback for a key that is deleted.
    size: u64,
    /// What a reset takes as the operator's agreement to undo this change.
    version: String,
    /// When the object or the marker was written.
    modified: String,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    last_copy: bool,
}

/// Returns one page, and the name to go on after if there may be more.
pub async fn changes<B: ProxyBackend>(
    context: &Context<B>,
    fork: &Fork<'_>,
    prefix: &str,
    after: Option<String>,
) -> Result<(Vec<Change>, Option<String>), BucketError> {
    let mut merge = fork.merge(context, prefix, after.as_deref(), context.subrequests_left().clamp(1, PAGE_SIZE));
    let mut listed = Vec::new();
    let mut cost = costs::FORK_CHANGES_RESERVE;
    let reserved = &[Key::reserved("")];
    let is_last = loop {
        let is_full = cost > context.subrequests_left() || listed.len() == PAGE_SIZE;
        if is_full && merge.position != after {
            break false;
        }
        match merge.next(reserved, |merge| cost > context.subrequests_left() && merge.position != after).await? {
            Next::Paused => break false,
            Next::End => break true,
            Next::Name(name) => match ListedKey::of(fork, &merge, &name) {
                Some(key) => {
                    cost += key.cost();
                    listed.push(key);
                    merge.advance_past(name);
                }
                None => merge.advance_past(fork.past_others(name)),
            },
        }
    };
    if let Some(position) = merge.position.as_ref().filter(|_| !is_last) {
        merge.check_resumption(position).await?;
    }
    let found: Vec<_> =
        stream::iter(listed).map(|listed| change(context, listed)).buffered(costs::AT_ONCE).try_collect().await?;
    let mut changes: Vec<_> = found.into_iter().flatten().filter(|change| change.key.starts_with(prefix)).collect();
    changes.sort_by(|a, b| a.key.cmp(&b.key));
    Ok((changes, merge.position.filter(|_| !is_last)))
}

async fn change<B: ProxyBackend>(
    context: &Context<B>,
    mut listed: ListedKey<'_>,
) -> Result<Option<Change>, BucketError> {
    let head = listed.read_head(context).await?;
    let Standing::Changed(Changed { key, difference, size, is_last_copy }) = listed.standing(context, head).await?
    else {
        return Ok(None);
    };
    let dates = listed.object.iter().chain(&listed.marker).map(|entry| &entry.modified);
    Ok(Some(Change {
        key: key.as_str().to_owned(),
        difference,
        size,
        version: listed.version(),
        modified: dates.max().cloned().unwrap_or_default(),
        last_copy: is_last_copy,
    }))
}
