//! Passing bytes to a visitor and into the store at once, in bounded memory.
//!
//! The bytes are held only until the store has them. A visitor who is slower than that gets the rest from the store.

use std::ops::Range;

use futures_util::future::join;

use super::entry::Entry;
use super::place::Place;
use crate::backend::{NetworkError, ProxyBackend};
use crate::context::{BACKGROUND_TIME, Context, Lock, Reservation};

pub struct Relay<'a, B> {
    pub context: &'a Context<B>,
    pub place: &'a Place,
    /// Where to store the bytes, and under which entry.
    pub targets: &'a [(String, Entry)],
    pub length: u64,
    /// The room to hold them, and the lock that other requests wait for.
    pub room: Reservation,
    pub lock: Option<Lock>,
}

impl<B: ProxyBackend> Relay<'_, B> {
    /// Takes the next `length` bytes of `source`, and sends a part of them. Gives whether the store took them. If the
    /// visitor leaves, they are stored all the same.
    pub async fn run(self, source: &B::Body, visitor: Option<(&B::Pipe, Range<u64>)>) -> Result<bool, NetworkError> {
        let Self { context, place, targets, length, room, lock } = self;
        let backend = &*context.backend;
        let spool = backend.spool(source, length);
        let storing = async {
            let mut is_stored = true;
            for (url, entry) in targets {
                let Ok(bytes) = backend.spooled(&spool, BACKGROUND_TIME).await else { return false };
                is_stored &= place.put(context, url, entry, Some((bytes, length))).await;
            }
            is_stored
        };
        let storing = async {
            let is_stored = storing.await;
            drop(lock);
            if is_stored {
                backend.pause(&spool);
            }
            is_stored
        };
        let Some((pipe, part)) = visitor else { return Ok(storing.await) };
        let (sent, is_stored) =
            context.renewing(&[&room.lease], join(backend.send(&spool, pipe, part.clone()), storing)).await;
        let rest = sent?..part.end;
        if rest.is_empty() {
            return Ok(is_stored);
        }
        if let Some((url, entry)) = targets.first()
            && let Some(stored) = Place::get_part(context, url, entry, &rest, length).await
        {
            drop((spool, room));
            return backend.pour(pipe, &stored, 0, None).await.map(|()| true);
        }
        context.renewing(&[&room.lease], backend.send(&spool, pipe, rest)).await.map(|_| is_stored)
    }
}
