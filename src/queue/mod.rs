//! Sending jobs to `COPY_QUEUE`. The module `consumer` receives them.

mod job;
mod wire;

use std::time::Duration;

pub use job::{Address, CopyJob, Job, Message, MirrorJob};
use wire::WireMessage;

use crate::backend::{NetworkError, ProxyBackend};
use crate::context::{Context, costs};

/// At two subrequests for each copy, this many keys fit one invocation on the Free plan.
const KEYS_PER_MESSAGE: usize = 20;
/// With a higher `SUBREQUEST_LIMIT`, larger messages cost fewer queue operations and keep all connections busy for longer.
const KEYS_PER_LARGE_MESSAGE: usize = 60;
/// That many keys fit a message's 128 kB only if each is at most this long, since JSON may need six bytes for one.
const SHORT_KEY_BYTES: usize = 250;
const MIRRORED_KEYS_PER_MESSAGE: usize = 3;
/// The limit on the total size of one message's objects, which spreads large objects over many consumers.
const BYTES_PER_MESSAGE: u64 = 32 << 20;

/// These two values keep one send within the platform's limits of 100 messages and 256 kB.
const MESSAGES_PER_SEND: usize = 100;
const TEXT_PER_SEND: usize = 200_000;
const RETRY_PAUSE: Duration = Duration::from_millis(250);

/// Sends the message's jobs, in as many messages as they need. Nothing is sent if there are none.
pub async fn send<B: ProxyBackend>(
    context: &Context<B>,
    message: Message,
    delay: Duration,
) -> Result<(), NetworkError> {
    let has_room = context.config().subrequest_limit >= KEYS_PER_LARGE_MESSAGE * costs::CHECKED_COPY;
    let is_large = has_room
        && matches!(&message, Message::Run { jobs, .. } if jobs.iter().all(|job| job.key().len() <= SHORT_KEY_BYTES));
    let keys_per_message = if is_large { KEYS_PER_LARGE_MESSAGE } else { KEYS_PER_MESSAGE };
    let texts = WireMessage::from(message).split(keys_per_message).filter_map(|part| serde_json::to_string(&part).ok());
    send_texts(context, texts.collect(), delay).await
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

/// Splits `items` into groups of at most `most` entries and a total weight of at most `heaviest`. An entry that is
/// heavier than that gets a group to itself.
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
