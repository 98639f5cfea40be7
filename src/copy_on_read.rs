//! `COPY_ON_READ`: after a visitor has been served from a fallback, the object goes up into main.

use std::rc::Rc;
use std::time::Duration;

use futures_util::future::join;

use crate::backend::ProxyBackend;
use crate::bucket::{Object, ReadStatus};
use crate::cache;
use crate::config::{BucketConfig, Site};
use crate::context::{BACKGROUND_TIME, Context, SMALL_OBJECT, STALLED_AFTER, costs};
use crate::copy::{Copier, CopyError, Hints, Parts, log_copy_error};
use crate::migration::note_altered;
use crate::protocol::key::Key;
use crate::queue::{self, Address, CopyJob, Message};

/// Seconds for which a key is not queued again. A video is asked for in many ranges.
const QUEUED_LOCK: u32 = 300;

/// Each copy reserves at least this many bytes of memory, which limits how many tiny copies run at once.
const LEAST_COST: u64 = 128 << 10;

enum Plan<Body> {
    /// Store the visitor's own read of a small object.
    Store(Box<Object<Body>>, Rc<BucketConfig>),
    /// Read the object again. The visitor's response came from the edge cache and may be stale, or it may have been
    /// decompressed on the way.
    ReadAgain,
    Queue {
        length: u64,
    },
}

/// Starts the copy in the background. `object` is a fallback's answer, still with its own headers.
pub fn copy_on_read<B: ProxyBackend>(
    context: &Context<B>,
    site: &Site,
    key: &Key,
    object: &mut Object<B::Body>,
    source: &Rc<BucketConfig>,
    is_from_cache: bool,
) {
    if object.body.is_none() || object.may_be_catch_all {
        return;
    }
    let small = object.size().filter(|length| *length <= SMALL_OBJECT && object.status == ReadStatus::Whole);
    let work = format!("copy {}/{}/{}", site.host, context.config().s3_name(site), key.as_str());
    let Some(lock) = context.try_lock(&work) else { return };
    let Some(reservation) = context.reserve(small.unwrap_or(0).max(LEAST_COST)) else { return };
    let site = site.clone();
    let key = key.clone();
    let source = Rc::clone(source);
    let head = object.with_body(None);
    let shared = small.filter(|_| !is_from_cache).and_then(|length| {
        let (pipe, visitors) = context.backend.pipe(length).ok()?;
        Some((object.body.replace(visitors)?, pipe, length))
    });
    context.in_background(async move |context| {
        // Both are moved here whole, so that they last until the copy has ended.
        let lock = lock;
        let reservation = reservation;
        let backend = &*context.backend;
        let key = &key;
        let copying = async |plan| {
            if let Err(error) = copy(&context, site, key, &work, plan).await {
                log_copy_error(backend, key.as_str(), &error.reason);
            }
        };
        let Some((body, pipe, length)) = shared else {
            let length = head.size().filter(|_| small.is_none());
            return copying(length.map_or(Plan::ReadAgain, |length| Plan::Queue { length })).await;
        };
        // The bytes count against the isolate's memory until the visitor, too, has had them all.
        let buffer = &backend.buffer(&body, length);
        let sending = async {
            if backend.send(buffer, &pipe, 0..length).await.is_ok() {
                backend.close(pipe).await;
            } else {
                drop(pipe);
            }
        };
        let storing = async {
            if backend.filled(buffer, STALLED_AFTER).await.is_err() {
                backend.stop_filling(buffer);
                reservation.give_back();
            } else if let Ok(bytes) = backend.buffered(buffer, BACKGROUND_TIME).await {
                copying(Plan::Store(Box::new(Object { body: Some(bytes), ..head }), source)).await;
            }
        };
        context.renewing(&[&lock.lease, &reservation.lease], join(sending, storing)).await;
    });
}

async fn copy<B: ProxyBackend>(
    context: &Context<B>,
    site: Site,
    key: &Key,
    lock_name: &str,
    plan: Plan<B::Body>,
) -> Result<(), CopyError> {
    let chain = context.config().routes.find(&site, key).ok_or_else(CopyError::no_chain)?;
    let copier = Copier::new(context, &chain, key).await?;
    let read_again = async || {
        let mut parts = None;
        let outcome = copier.copy(Hints { may_be_there: true, ..Hints::default() }, &mut parts).await;
        // An object that has turned out to be large was begun in parts. Nothing here can finish those, so we abort.
        Parts::abandon(&mut parts, &copier.writer, key).await;
        outcome
    };
    // A server may close an idle connection just as it is reused, and a body can be sent only once.
    let is_worth_retrying = |error: &CopyError| {
        error.is_transient && error.pause.is_none() && context.subrequests_left() >= costs::CHECKED_COPY
    };
    let outcome = match plan {
        Plan::Store(object, source) if copier.can_store_from(&source) => match copier.store(*object, &source).await {
            Err(error) if is_worth_retrying(&error) => read_again().await,
            outcome => outcome,
        },
        Plan::Store(..) | Plan::ReadAgain => read_again().await,
        Plan::Queue { length } => return queue(context, site, key, lock_name, length).await,
    };
    let result = &outcome?;
    copier.announce(&site.host, result).await;
    note_altered(context, key, result).await;
    Ok(())
}

async fn queue<B: ProxyBackend>(
    context: &Context<B>,
    site: Site,
    key: &Key,
    lock_name: &str,
    length: u64,
) -> Result<(), CopyError> {
    if !context.config().writing.has_queue {
        return Err(CopyError::permanent(
            "Skipped: a large object or a range is copied only when COPY_QUEUE is bound.",
        ));
    } else if !cache::debounce(context, &site.host, lock_name, QUEUED_LOCK).await {
        return Ok(());
    }
    let job = CopyJob { address: Address::new(&site, key), size: length, may_be_there: true, ..CopyJob::default() };
    let sent = queue::send(context, Message::CopyOnRead(vec![job]), Duration::ZERO).await;
    sent.map_err(|_| CopyError::permanent("COPY_QUEUE refused the message."))
}
