//! `COPY_ON_READ`: after a visitor has been served from a fallback, the object goes up into main.

use std::time::Duration;

use http::StatusCode;

use super::log_setback;
use super::message::{self, Item};
use crate::backend::{Payload, ProxyBackend, Reply};
use crate::bucket::{Context, Lock, SMALL_OBJECT, object_size};
use crate::config::Chain;
use crate::overlay::{Copier, Known, Setback};
use crate::protocol::key::Key;
use crate::protocol::response::Response;

/// Seconds for which a key is not queued again. A video is asked for in many ranges.
const QUEUED_LOCK: u32 = 300;

pub struct CopyOnRead<Body> {
    host: String,
    key: Key,
    claim: String,
    way: Way<Body>,
}

enum Way<Body> {
    /// The visitor's own read of a small object.
    Held(Box<Response<Payload<Body>>>),
    /// The visitor's came from the edge cache, which may be stale.
    ReadAgain,
    Queue {
        size: u64,
    },
}

impl<Body> CopyOnRead<Body> {
    /// `reply` is a fallback's answer to a GET, still with the object's own headers.
    pub fn plan<B: ProxyBackend<Body = Body>>(
        context: &Context<B>,
        host: &str,
        key: &Key,
        reply: &Reply<B>,
        is_from_cache: bool,
    ) -> Option<Self> {
        let Payload::Stream(body) = &reply.body else { return None };
        let size = object_size(reply);
        let small = size.filter(|size| *size <= SMALL_OBJECT && reply.status == StatusCode::OK);
        let claim = format!("copy {host}/{}", key.as_str());
        context.deployment.claims.take(&claim, small.unwrap_or(0), context.backend.now()).then_some(())?;
        let way = match small {
            Some(_) if is_from_cache => Way::ReadAgain,
            Some(_) => {
                let Response { status, headers, notes, .. } = reply;
                let body = Payload::Stream(context.backend.duplicate(body));
                let held = Response { status: *status, headers: headers.clone(), notes: notes.clone(), body };
                Way::Held(Box::new(held))
            }
            None => Way::Queue { size: size.unwrap_or(0) },
        };
        Some(Self { host: host.to_owned(), key: key.clone(), claim, way })
    }

    pub async fn run<B: ProxyBackend<Body = Body>>(self, context: &Context<'_, B>) {
        let (key, claim) = (self.key.clone(), self.claim.clone());
        let chain = context.config().routes.find(&self.host, &key);
        if let Err(setback) = self.copy(context, &chain).await {
            log_setback(context.backend, key.as_str(), &setback.reason);
        }
        context.deployment.claims.release(&claim);
    }

    async fn copy<B: ProxyBackend<Body = Body>>(
        self,
        context: &Context<'_, B>,
        chain: &Chain<'_>,
    ) -> Result<(), Setback> {
        let copier = Copier::new(context, chain, &self.key).await?;
        match self.way {
            Way::Held(reply) if copier.is_create_only() => copier.store(*reply).await.map(drop),
            Way::Held(_) | Way::ReadAgain => {
                let mut parts = None;
                let outcome =
                    copier.copy(Known { may_be_there: true, is_listed: false, keeps_failing: false }, &mut parts).await;
                // It has grown since it was cached.
                copier.abandon(&mut parts).await;
                outcome.map(drop)
            }
            Way::Queue { .. } if !context.config().writing.has_queue => {
                Err(Setback::lasting("Skipped: a large object or a range is copied only when COPY_QUEUE is bound."))
            }
            Way::Queue { .. } if context.lock(&self.claim, QUEUED_LOCK).await == Lock::Busy => Ok(()),
            Way::Queue { size } => {
                let item = Item {
                    host: self.host,
                    key: self.key.as_str().to_owned(),
                    size,
                    may_be_there: true,
                    ..Item::default()
                };
                let sent = message::send(context, None, vec![item], Duration::ZERO).await;
                sent.map_err(|_| Setback::lasting("COPY_QUEUE refused the message."))
            }
        }
    }
}
