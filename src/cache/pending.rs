//! A bucket's answer whose bytes have not started to flow.
//!
//! Only the chain knows whether an answer is wanted. A delete marker may hide it, or a higher bucket may win a parallel
//! lookup. So no body is read and no object is stored until the chain calls `commit`, and dropping the answer
//! cancels it. Only the invalidation of outdated entries happens earlier.

use std::ops::Range;
use std::rc::Rc;

use futures_util::future::join;

use super::keys::{CacheKeys, Write};
use super::predictor;
use super::rules::Which;
use super::slices::{SliceSource, Slices};
use super::status::{CacheStatus, Uncacheable};
use super::tee::Tee;
use crate::backend::{NetworkError, ProxyBackend};
use crate::bucket::Answer;
use crate::context::{Context, Lock};

#[must_use]
pub struct Pending<Body> {
    answer: Answer<Body>,
    status: CacheStatus,
    work: Option<Work<Body>>,
}

/// Whether the chain lets an answer be stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storing {
    Allowed,
    /// A higher bucket has failed, and may hold something newer.
    PastFailure,
    /// Only the status and the headers are wanted. Nothing is stored, and the answer may lack its body.
    Trace,
}

/// What `commit` starts.
struct Work<Body> {
    keys: Rc<CacheKeys>,
    writes: Vec<Write>,
    /// It is released once the entries are stored, so that the waiting requests find them.
    lock: Option<Lock>,
    body: BodyPlan<Body>,
}

/// How the bytes get to the visitor and into the store.
pub enum BodyPlan<Body> {
    /// No bytes are to be moved: the answer has its body already, or needs none.
    None,
    /// `body` is all of a small object. It is stored with the entries, and the visitor gets the `wanted` part.
    Inline { body: Body, size: u64, wanted: Option<Range<u64>> },
    /// A large object is sent slice by slice. `first` is the source of the first one, if that has been found.
    Sliced { slices: Box<Slices<Body>>, first: Option<SliceSource<Body>> },
}

impl<Body: 'static> Pending<Body> {
    pub(super) fn ready(answer: Answer<Body>, status: CacheStatus) -> Self {
        Self { answer, status, work: None }
    }

    pub(super) fn uncached(answer: Answer<Body>, reason: Uncacheable) -> Self {
        Self::ready(answer, CacheStatus::Bypass(reason))
    }

    pub(super) fn with_body(self, keys: &Rc<CacheKeys>, body: BodyPlan<Body>) -> Self {
        Self { work: Some(Work { keys: Rc::clone(keys), writes: Vec::new(), lock: None, body }), ..self }
    }

    /// If there turns out to be nothing to store or to send, the lock is released at once.
    pub(super) fn with_writes(self, keys: &Rc<CacheKeys>, writes: Vec<Write>, lock: Option<Lock>) -> Self {
        let body = self.work.map_or(BodyPlan::None, |work| work.body);
        let has_work = !writes.is_empty() || !matches!(body, BodyPlan::None);
        Self { work: has_work.then(|| Work { keys: Rc::clone(keys), writes, lock, body }), ..self }
    }

    /// The status and the headers of the answer. A hit may lack its body until `commit`.
    pub fn peek(&self) -> &Answer<Body> {
        &self.answer
    }

    /// Whether the bytes will come slice by slice, some from the store and some from the bucket.
    pub fn is_sliced(&self) -> bool {
        self.work.as_ref().is_some_and(|work| matches!(work.body, BodyPlan::Sliced { .. }))
    }

    /// Gives up this answer for another, such as "deleted". Nothing of it is stored.
    pub fn replace_with(self, answer: Answer<Body>) -> Self {
        Self::ready(answer, self.status)
    }

    /// Starts the bytes on their way to the visitor and into the store, and returns the complete answer.
    pub fn commit<B: ProxyBackend<Body = Body>>(
        self,
        context: &Context<B>,
        storing: Storing,
    ) -> (Answer<Body>, CacheStatus) {
        let Self { mut answer, status, work } = self;
        if let Some(work) = work.filter(|_| storing != Storing::Trace) {
            let keys = Rc::clone(&work.keys);
            match (work.start(context, storing), &mut answer) {
                (Ok(Some(body)), Answer::Hit(object)) => object.body = Some(body),
                (Ok(_), _) => {}
                (Err(error), _) => answer = Answer::Failure(keys.bucket(context).failure(error)),
            }
        }
        match (status, storing) {
            (CacheStatus::Miss, Storing::PastFailure) => (answer, CacheStatus::Bypass(Uncacheable::PastFailure)),
            _ => (answer, status),
        }
    }

    /// Stores the answer of a background refresh, which has no visitor.
    pub(super) fn store_only<B: ProxyBackend<Body = Body>>(self, context: &Context<B>) {
        let Some(work) = self.work else { return };
        let body = match work.body {
            BodyPlan::Inline { body, size, .. } => BodyPlan::Inline { body, size, wanted: None },
            BodyPlan::None | BodyPlan::Sliced { .. } => BodyPlan::None,
        };
        // Only the making of a visitor's body can fail.
        let _ = Work { body, ..work }.start(context, Storing::Allowed);
    }
}

impl<Body: 'static> Work<Body> {
    /// Goes on in the background. Returns the visitor's body, if the plan makes one.
    fn start<B: ProxyBackend<Body = Body>>(
        mut self,
        context: &Context<B>,
        storing: Storing,
    ) -> Result<Option<Body>, NetworkError> {
        if storing != Storing::Allowed {
            self.writes.clear();
        }
        match std::mem::replace(&mut self.body, BodyPlan::None) {
            BodyPlan::None => {
                context.in_background(async move |context| self.store_without_bytes(&context).await);
                Ok(None)
            }
            BodyPlan::Sliced { mut slices, first } => {
                if storing != Storing::Allowed {
                    slices.stop_storing();
                }
                let (pipe, visitors_body) = context.backend.pipe(slices.bytes_left())?;
                context.in_background(async move |context| {
                    join(self.store_without_bytes(&context), slices.send_all(&context, pipe, first)).await;
                });
                Ok(Some(visitors_body))
            }
            BodyPlan::Inline { body, size, wanted } => self.start_inline(context, body, size, wanted),
        }
    }

    fn start_inline<B: ProxyBackend<Body = Body>>(
        self,
        context: &Context<B>,
        body: Body,
        size: u64,
        wanted: Option<Range<u64>>,
    ) -> Result<Option<Body>, NetworkError> {
        // Without memory to hold the bytes, the object is served and not stored.
        let reservation = if self.writes.is_empty() { None } else { context.reserve(size) };
        if reservation.is_none() && wanted.as_ref().is_none_or(|wanted| *wanted == (0..size)) {
            return Ok(wanted.map(|_| body));
        }
        let (pipe, visitors_body) =
            wanted.as_ref().map(|wanted| context.backend.pipe(wanted.end - wanted.start)).transpose()?.unzip();
        context.in_background(async move |context| {
            let Self { keys, writes, lock, .. } = self;
            let sent = match (reservation, pipe.as_ref().zip(wanted)) {
                (Some(reservation), visitor) => {
                    let tee = Tee { context: &context, keys: &keys, writes: &writes, length: size, reservation, lock };
                    tee.run(&body, visitor).await.map(drop)
                }
                (None, Some((pipe, part))) => {
                    drop(lock);
                    context.backend.copy_to(pipe, &body, part.start, Some(part.end - part.start)).await
                }
                (None, None) => Ok(()),
            };
            // A pipe that is dropped without being closed cuts the visitor's response.
            if let (Ok(()), Some(pipe)) = (sent, pipe) {
                context.backend.close(pipe).await;
            }
        });
        Ok(visitors_body)
    }

    /// Stores a negative entry, or the entry of a sliced object.
    async fn store_without_bytes<B: ProxyBackend>(self, context: &Context<B>) {
        for write in &self.writes {
            self.keys.put(context, write, None).await;
        }
        drop(self.lock);
        let primary = self.keys.url(Which::Primary);
        if self.writes.iter().any(|write| write.url == primary && write.entry.as_object().is_some()) {
            predictor::test_store(context, &self.keys).await;
        }
    }
}
