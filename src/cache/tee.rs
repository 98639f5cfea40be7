//! Passing bytes to a visitor and into the store at once, in bounded memory.
//!
//! The bytes are held only until the store has them. A visitor who is slower than that gets the rest from the store.

use std::ops::Range;
use std::time::Duration;

use futures_util::future::join;

use super::keys::{CacheKeys, Write, get_part};
use crate::backend::{NetworkError, Pipe, ProxyBackend};
use crate::context::{BACKGROUND_TIME, Context, Lock, Reservation, STALLED_AFTER};

/// When a bucket has sent nothing for this long, the other requests stop waiting for it.
const SLOW_AFTER: Duration = Duration::from_secs(1);

pub struct Tee<'a, B> {
    pub context: &'a Context<B>,
    pub keys: &'a CacheKeys,
    /// Each of these entries gets the bytes as its body.
    pub writes: &'a [Write],
    pub length: u64,
    /// The memory in which the bytes are held.
    pub reservation: Reservation,
    /// It is released once the bytes are stored or the bucket is slow, however slow the visitor is.
    pub lock: Option<Lock>,
}

impl<B: ProxyBackend> Tee<'_, B> {
    /// Stores the next `length` bytes of `source`, and sends a part of them to the visitor. If the visitor leaves, they
    /// are stored all the same. Returns whether the store has taken them.
    pub async fn run(self, source: &B::Body, visitor: Option<(&Pipe, Range<u64>)>) -> Result<bool, NetworkError> {
        let Self { context, keys, writes, length, reservation, lock } = self;
        let backend = &*context.backend;
        let buffer = backend.buffer(source, length);

        let storing = async {
            let mut lock = lock;
            let mut arrival = backend.filled(&buffer, SLOW_AFTER).await;
            if arrival == Err(NetworkError::TimedOut) {
                lock = None;
                arrival = backend.filled(&buffer, STALLED_AFTER.saturating_sub(SLOW_AFTER)).await;
            }
            if arrival.is_err() {
                backend.stop_filling(&buffer);
                reservation.give_back();
                return false;
            }
            let mut is_stored = true;
            for write in writes {
                let Ok(bytes) = backend.buffered(&buffer, BACKGROUND_TIME).await else { return false };
                is_stored &= keys.put(context, write, Some((bytes, length))).await;
            }
            drop(lock);
            if is_stored {
                backend.pause(&buffer);
            }
            is_stored
        };
        let Some((pipe, part)) = visitor else { return Ok(storing.await) };
        let sending = backend.send(&buffer, pipe, part.clone());
        let (sent_up_to, is_stored) = context.renewing(&[&reservation.lease], join(sending, storing)).await;
        let rest = sent_up_to?..part.end;
        if rest.is_empty() {
            return Ok(is_stored);
        }

        // The visitor is slow, and sending was paused. The memory can be freed if the store really has the rest.
        if let Some(write) = writes.first()
            && let Some(meta) = write.entry.as_object()
            && let Some(stored) = get_part(context, &write.url, meta, &rest, length).await
        {
            drop((buffer, reservation));
            return backend.copy_to(pipe, &stored, 0, None).await.map(|()| true);
        }
        context.renewing(&[&reservation.lease], backend.send(&buffer, pipe, rest)).await.map(|_| is_stored)
    }
}
