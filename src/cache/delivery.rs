//! What is left to do once the chain has chosen a bucket's answer: storing it, and sending its bytes.
//!
//! It is a step of its own because only the chain knows whether the answer is wanted. Starting on that of a bucket
//! which lost a parallel lookup would download it for nothing.

use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use futures_util::future::join;

use super::entry::Entry;
use super::place::Place;
use super::relay::Relay;
use super::slices::{Next, Slices};
use crate::backend::ProxyBackend;
use crate::context::{Context, Lock};

const KEEPS_ENTRIES: &str = "the store keeps entries";
/// The time after which the store must show an entry, and for which its answer holds.
const SETTLING: Duration = Duration::from_secs(1);
const TRUST: Duration = Duration::from_mins(1);

pub struct Delivery<Body> {
    pub place: Rc<Place>,
    /// The entries to store, by URL.
    pub targets: Vec<(String, Entry)>,
    /// Other requests wait for them.
    pub lock: Option<Lock>,
    pub bytes: Bytes<Body>,
}

pub enum Bytes<Body> {
    None,
    /// All of a small object, and the part that the visitor is to get.
    Whole {
        body: Body,
        size: u64,
        wanted: Option<Range<u64>>,
    },
    /// Boxed, because it is large and most answers are not of this kind.
    Sliced(Box<Slices<Body>>, Option<Next<Body>>),
}

impl<Body: 'static> Delivery<Body> {
    pub fn without_visitor(self) -> Self {
        let bytes = match self.bytes {
            Bytes::Whole { body, size, .. } => Bytes::Whole { body, size, wanted: None },
            _ => Bytes::None,
        };
        Self { bytes, ..self }
    }

    /// Goes on in the background. Gives the visitor's body, if the answer has none yet.
    pub fn start<B: ProxyBackend<Body = Body>>(self, context: &Context<B>, may_store: bool) -> Option<Body> {
        let Self { place, mut targets, lock, bytes } = self;
        targets.retain(|_| may_store);
        match bytes {
            Bytes::None => {
                context.in_background(async move |context| publish(&context, &place, &targets, lock).await);
                None
            }
            Bytes::Sliced(mut slices, first) => {
                let (pipe, body) = context.backend.pipe(slices.wanted.end - slices.wanted.start);
                slices.may_store &= may_store;
                context.in_background(async move |context| {
                    join(publish(&context, &place, &targets, lock), slices.pump(&context, pipe, first)).await;
                });
                Some(body)
            }
            Bytes::Whole { body, size, wanted } => {
                let room = context.reserve(size).filter(|_| !targets.is_empty());
                if room.is_none() && wanted.as_ref().is_none_or(|wanted| *wanted == (0..size)) {
                    return wanted.map(|_| body);
                }
                let (pipe, visitors) =
                    wanted.as_ref().map(|wanted| context.backend.pipe(wanted.end - wanted.start)).unzip();
                context.in_background(async move |context| {
                    let sent = match (room, pipe.as_ref().zip(wanted)) {
                        (Some(room), visitor) => {
                            let relay =
                                Relay { context: &context, place: &place, targets: &targets, length: size, room, lock };
                            relay.run(&body, visitor).await.map(drop)
                        }
                        (None, Some((pipe, part))) => {
                            drop(lock);
                            context.backend.pour(pipe, &body, part.start, Some(part.end - part.start)).await
                        }
                        (None, None) => Ok(()),
                    };
                    if let Some(pipe) = pipe.filter(|_| sent.is_ok()) {
                        context.backend.close(pipe).await;
                    }
                });
                visitors
            }
        }
    }
}

/// False where the store has lately lost an entry at once, as it does on workers.dev. Slices would only add requests.
pub fn keeps_entries<B: ProxyBackend>(context: &Context<B>) -> bool {
    context.isolate.memory.recall(KEEPS_ENTRIES, context.backend.now()) != Some(false)
}

/// Stores entries that have no body.
async fn publish<B: ProxyBackend>(
    context: &Context<B>,
    place: &Place,
    targets: &[(String, Entry)],
    lock: Option<Lock>,
) {
    for (url, entry) in targets {
        place.put(context, url, entry, None).await;
    }
    drop(lock);
    let (memory, backend) = (&context.isolate.memory, &context.backend);
    if targets.iter().any(|(url, entry)| *url == place.latest && entry.is_object())
        && memory.recall(KEEPS_ENTRIES, backend.now()).is_none()
    {
        memory.keep(KEEPS_ENTRIES.into(), true, backend.now() + TRUST);
        backend.sleep(SETTLING).await;
        memory.keep(KEEPS_ENTRIES.into(), Place::get(context, &place.latest).await.is_some(), backend.now() + TRUST);
    }
}
