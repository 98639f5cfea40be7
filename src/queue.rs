//! What travels on `COPY_QUEUE`. See docs/formats.md.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::backend::{NetworkError, ProxyBackend};
use crate::context::Context;
use crate::copy::Parts;
use crate::protocol::etag::ETag;

pub const VERSION: u32 = 1;

/// At two subrequests each, these fit one invocation on the Free plan.
const KEYS_PER_MESSAGE: usize = 20;
const MIRRORED_KEYS_PER_MESSAGE: usize = 3;
/// Of objects, so that large ones spread over many consumers.
const BYTES_PER_MESSAGE: u64 = 32 << 20;

/// Under the platform's limits for one send: 100 messages and 256 kB.
const MESSAGES_PER_SEND: usize = 100;
const TEXT_PER_SEND: usize = 200_000;
const RETRY_PAUSE: Duration = Duration::from_millis(250);

#[derive(Serialize, Deserialize)]
pub struct Message {
    pub version: u32,
    /// The backfill that waits to hear of these items. A copy on read has none.
    pub run: Option<u64>,
    pub items: Vec<Item>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Item {
    /// Unique within a run, and 0 outside one.
    pub id: u64,
    /// With the key, this chooses the chain.
    pub host: String,
    pub key: String,
    pub size: u64,
    /// Tries that met a transient fault.
    #[serde(rename = "setbacks")]
    pub retries: u32,
    /// Main may have got the key since it was seen to lack it.
    pub may_be_there: bool,
    pub parts: Option<Parts>,
    /// The fallback whose listing shows the key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// The ETag of the outdated copy that is to be replaced.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaces: Option<ETag>,
    /// The key is to go from main to the mirror. Outside a run, `id` is then its ticket in the journal.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub to_mirror: bool,
    /// Main has taken the S3 endpoint's write. Otherwise, what main holds may be older, or another tool's.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_landed: bool,
    /// An ETag that the mirror was seen to have before main's write had been acknowledged.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub supersedes: Option<ETag>,
}

pub async fn send<B: ProxyBackend>(
    context: &Context<B>,
    run: Option<u64>,
    items: Vec<Item>,
    delay: Duration,
) -> Result<(), NetworkError> {
    let most = if items.iter().any(|item| item.to_mirror) { MIRRORED_KEYS_PER_MESSAGE } else { KEYS_PER_MESSAGE };
    let groups = group(items, most, BYTES_PER_MESSAGE, |item| item.size);
    let messages =
        groups.into_iter().filter_map(|items| serde_json::to_string(&Message { version: VERSION, run, items }).ok());
    send_texts(context, messages.collect(), delay).await
}

/// The queue fails now and then for no fault of the caller's, so each send gets a second try.
pub async fn send_texts<B: ProxyBackend>(
    context: &Context<B>,
    texts: Vec<String>,
    delay: Duration,
) -> Result<(), NetworkError> {
    for batch in group(texts, MESSAGES_PER_SEND, TEXT_PER_SEND as u64, |text| text.len() as u64) {
        if context.subrequest().enqueue(&batch, delay).await.is_err() {
            context.backend.sleep(RETRY_PAUSE).await;
            context.subrequest().enqueue(&batch, delay).await?;
        }
    }
    Ok(())
}

/// An item that is over the weight on its own gets a group to itself.
fn group<T>(items: Vec<T>, most: usize, heaviest: u64, weigh: impl Fn(&T) -> u64) -> Vec<Vec<T>> {
    let mut groups: Vec<Vec<T>> = Vec::new();
    for item in items {
        match groups.last_mut() {
            Some(last) if last.len() < most && last.iter().chain([&item]).map(&weigh).sum::<u64>() <= heaviest => {
                last.push(item);
            }
            _ => groups.push(vec![item]),
        }
    }
    groups
}
