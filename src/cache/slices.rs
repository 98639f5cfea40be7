//! Serving a range of a large object slice by slice: from the store, or else from the bucket and into the store.
//!
//! Every slice is of one ETag. If the object changes under a response, that response is cut.

use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use http::HeaderMap;

use super::entry::{Entry, Form};
use super::place::Place;
use super::relay::Relay;
use crate::backend::{NetworkError, ProxyBackend};
use crate::bucket::{Failure, Object, ReadOptions, ReadStatus};
use crate::context::{Context, Lock};
use crate::protocol::fault::FaultKind;
use crate::protocol::range::{ByteRange, ContentRange};

/// Small, so that a map's scattered ranges and an abandoned video fetch little that nobody reads.
pub const SLICE: u64 = 1 << 20;

/// Subrequests: what a missing slice usually takes, and the most that one step and the streaming of the rest can.
const SLICE_COST: u64 = 3;
const STEP_COST: usize = 9;

/// For another request that is fetching the same thing.
pub const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// A bucket's response that is being read, and the bytes of the object that it still has.
pub struct Open<Body> {
    pub body: Body,
    pub has: Range<u64>,
}

impl<Body> Open<Body> {
    pub fn of(object: &mut Object<Body>) -> Option<Self> {
        let has = match (object.status, object.content_range()) {
            (ReadStatus::Partial, Some(ContentRange::Part { first, last, .. })) => first..last + 1,
            _ => 0..object.size()?,
        };
        Some(Self { has, body: object.body.take()? })
    }
}

pub struct Slices<Body> {
    pub place: Rc<Place>,
    pub entry: Entry,
    /// What the visitor has still to get.
    pub wanted: Range<u64>,
    pub open: Option<Open<Body>>,
    /// Slices in a row that the store has lacked.
    pub misses: u64,
    pub may_store: bool,
}

/// Where the next bytes come from.
pub enum Next<Body> {
    Stored(Body),
    /// The open response has the whole slice, which is stored on the way.
    Fill(Option<Lock>),
    /// The open response, as far as it goes.
    Stream,
}

pub enum Broken {
    /// The bucket no longer has this version.
    Changed,
    Failure(Failure),
}

impl<Body: 'static> Slices<Body> {
    /// For a response that has just come from the bucket.
    pub fn begin<B: ProxyBackend<Body = Body>>(&self, context: &Context<B>) -> Option<Next<Body>> {
        if self.has_slice() {
            return Some(Next::Fill(context.try_lock(&self.url())));
        }
        // The answer to a suffix starts inside a slice.
        self.open.as_ref().filter(|open| open.has == self.wanted).map(|_| Next::Stream)
    }

    pub async fn find<B: ProxyBackend<Body = Body>>(&mut self, context: &Context<B>) -> Result<Next<Body>, Broken> {
        let (slice, url) = (self.slice(), &self.url());
        if context.cache_calls_left() < STEP_COST {
            return self.stream(context).await;
        }
        let is_short = (context.cache_calls_left() as u64)
            < (self.wanted.end - slice.start) / SLICE * SLICE_COST + STEP_COST as u64;
        let was_busy = context.join_waiters(url);
        let mut stored = if is_short && self.has_slice() && !was_busy { None } else { self.stored(context).await };
        if stored.is_none() && (was_busy || context.join_waiters(url)) {
            context.wait_for_lock(url, context.backend.now() + LONGEST_WAIT).await;
            stored = self.stored(context).await;
        }
        if let Some(body) = stored {
            (self.open, self.misses) = (None, 0);
            return Ok(Next::Stored(body));
        } else if !self.may_store {
            return self.stream(context).await;
        }
        let lock = context.try_lock(url);
        if !self.has_slice() {
            // A visitor who has got this far will probably go on, and one request for several slices spares subrequests.
            let count = if is_short { 1 + self.misses / 2 } else { 1 };
            self.fetch(
                context,
                slice.start..(slice.start + count * SLICE).min(self.wanted.end.next_multiple_of(SLICE)),
            )
            .await?;
        }
        self.misses += 1;
        if self.has_slice() { Ok(Next::Fill(lock)) } else { self.stream(context).await }
    }

    /// Sends all that is wanted, starting with `first` if that has been found already.
    pub async fn pump<B: ProxyBackend<Body = Body>>(
        mut self,
        context: &Context<B>,
        pipe: B::Pipe,
        mut first: Option<Next<Body>>,
    ) {
        while !self.wanted.is_empty() {
            let next = match first.take() {
                Some(next) => next,
                None => match self.find(context).await {
                    Ok(next) => next,
                    Err(Broken::Changed) => return self.place.forget(context).await,
                    Err(Broken::Failure(_)) => return,
                },
            };
            if self.send(context, &pipe, next).await.is_err() {
                return;
            }
        }
        context.backend.close(pipe).await;
    }

    /// Whether the next slice has all that is wanted.
    pub fn is_at_last(&self) -> bool {
        self.wanted.end <= self.slice().end
    }

    async fn send<B: ProxyBackend<Body = Body>>(
        &mut self,
        context: &Context<B>,
        pipe: &B::Pipe,
        next: Next<Body>,
    ) -> Result<(), NetworkError> {
        let (slice, part, url) = (self.slice(), self.part(), self.url());
        let length = slice.end - slice.start;
        match (next, &mut self.open) {
            (Next::Stored(body), _) => context.backend.pour(pipe, &body, 0, None).await?,
            (Next::Fill(lock), Some(open)) => {
                if let Some(room) = context.reserve(length).filter(|_| self.may_store) {
                    let entry = Entry {
                        version: self.entry.version.clone(),
                        ..Entry::bare(Form::Whole, HeaderMap::new(), self.entry.asked)
                    };
                    let relay = Relay { context, place: &self.place, targets: &[(url, entry)], length, room, lock };
                    self.may_store = relay.run(&open.body, Some((pipe, part.clone()))).await?;
                } else {
                    drop(lock);
                    context.backend.pour(pipe, &open.body, part.start, Some(part.end - part.start)).await?;
                }
                open.has.start = slice.end;
            }
            (_, open) => {
                let Open { body, has } = open.take().ok_or(NetworkError::Broken)?;
                let (start, end) = (self.wanted.start, self.wanted.end.min(has.end));
                self.wanted.start = end;
                return context
                    .backend
                    .pour(pipe, &body, start - has.start, (end < has.end).then_some(end - start))
                    .await;
            }
        }
        self.wanted.start = slice.start + part.end;
        Ok(())
    }

    /// The rest in one request, past the store.
    async fn stream<B: ProxyBackend<Body = Body>>(&mut self, context: &Context<B>) -> Result<Next<Body>, Broken> {
        if !self.open.as_ref().is_some_and(|open| open.has.contains(&self.wanted.start)) {
            self.fetch(context, self.wanted.clone()).await?;
        }
        Ok(Next::Stream)
    }

    async fn fetch<B: ProxyBackend<Body = Body>>(
        &mut self,
        context: &Context<B>,
        bytes: Range<u64>,
    ) -> Result<(), Broken> {
        self.open = None;
        let range = Some(ByteRange::Closed { first: bytes.start, last: bytes.end.min(self.entry.size()) - 1 });
        let bucket = self.place.bucket(context);
        let object = match bucket.find(&self.place.key, &ReadOptions { range, ..ReadOptions::default() }).await {
            Err(failure) if failure.fault.is_transient() => return Err(Broken::Failure(failure)),
            found => found.ok().flatten(),
        };
        let is_same = |object: &Object<Body>| {
            object.stored_etag() == self.entry.etag() && object.size() == Some(self.entry.size())
        };
        let open = Open::of(&mut object.filter(is_same).ok_or(Broken::Changed)?);
        self.open = Some(open.ok_or_else(|| Broken::Failure(bucket.failure(FaultKind::Nonsense)))?);
        Ok(())
    }

    async fn stored<B: ProxyBackend<Body = Body>>(&self, context: &Context<B>) -> Option<Body> {
        let slice = self.slice();
        Place::get_part(context, &self.url(), &self.entry, &self.part(), slice.end - slice.start).await
    }

    fn has_slice(&self) -> bool {
        let slice = self.slice();
        self.open.as_ref().is_some_and(|open| open.has.start == slice.start && open.has.end >= slice.end)
    }

    /// The slice that has the next byte.
    fn slice(&self) -> Range<u64> {
        let start = self.wanted.start / SLICE * SLICE;
        start..(start + SLICE).min(self.entry.size())
    }

    /// What is wanted of that slice, counted from its start.
    fn part(&self) -> Range<u64> {
        let slice = self.slice();
        self.wanted.start - slice.start..self.wanted.end.min(slice.end) - slice.start
    }

    fn url(&self) -> String {
        self.place.slice_url(&self.entry, self.slice().start)
    }
}
