//! Serving a range of a large object slice by slice: from the store, or else from the bucket and into the store.
//!
//! Every slice is of one ETag. If the object changes during a response, that response is cut.

use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use super::entry::{Entry, Meta};
use super::keys::{CacheKeys, Write, get_part};
use super::rules::SLICE;
use super::tee::Tee;
use crate::backend::{NetworkError, Pipe, ProxyBackend};
use crate::bucket::{BucketError, Object, ReadOptions, ReadStatus};
use crate::context::{Context, Lock, costs};
use crate::protocol::fault::FaultKind;
use crate::protocol::range::{ByteRange, ContentRange};

/// The subrequests that a missing slice usually takes: a lookup, a fetch and a write.
const SLICE_COST: u64 = 3;

/// How long a request waits for another that is fetching the same thing.
pub const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// A bucket's response that is being read.
pub struct Upstream<Body> {
    pub body: Body,
    /// The bytes of the object that the body has yet to give.
    remaining: Range<u64>,
}

impl<Body> Upstream<Body> {
    pub fn take_from(object: &mut Object<Body>) -> Option<Self> {
        let remaining = match (object.status, object.content_range()) {
            (ReadStatus::Partial, Some(ContentRange::Part { first, last, .. })) => first..last + 1,
            _ => 0..object.size()?,
        };
        Some(Self { remaining, body: object.body.take()? })
    }
}

/// The state of one response's body.
pub struct Slices<Body> {
    keys: Rc<CacheKeys>,
    meta: Meta,
    /// The bytes that the visitor has yet to get.
    wanted: Range<u64>,
    upstream: Option<Upstream<Body>>,
    /// How many slices in a row the store has lacked.
    misses_in_a_row: u64,
    /// This turns false when the store refuses a slice. The rest is then fetched in one request.
    may_store: bool,
}

/// Where the next bytes come from.
pub enum SliceSource<Body> {
    /// The store has the slice, and this is the wanted part of it.
    Stored(Body),
    /// The upstream has the whole slice, which is stored on the way. Other requests wait for the lock.
    Fill(Option<Lock>),
    /// The upstream is passed on for as far as it goes, and nothing is stored.
    PassThrough,
}

pub enum SliceError {
    /// The bucket no longer has this version.
    Changed,
    Failure(BucketError),
}

impl<Body: 'static> Slices<Body> {
    pub fn new(keys: Rc<CacheKeys>, meta: Meta, wanted: Range<u64>) -> Self {
        Self { keys, meta, wanted, upstream: None, misses_in_a_row: 0, may_store: true }
    }

    /// Takes over the response that the bucket has just sent. Returns the first source, if that response can be it.
    pub fn start_with<B: ProxyBackend<Body = Body>>(
        &mut self,
        context: &Context<B>,
        upstream: Option<Upstream<Body>>,
    ) -> Option<SliceSource<Body>> {
        self.upstream = upstream;
        self.misses_in_a_row = 1;
        if self.upstream_has_slice() {
            return Some(SliceSource::Fill(context.try_lock(&self.url())));
        }
        // A range that was not widened, such as a suffix, may cover only a part of a slice. It is then not stored.
        self.upstream.as_ref().filter(|upstream| upstream.remaining == self.wanted).map(|_| SliceSource::PassThrough)
    }

    pub fn stop_storing(&mut self) {
        self.may_store = false;
    }

    pub fn bytes_left(&self) -> u64 {
        self.wanted.end - self.wanted.start
    }

    /// Whether the next slice has all that is still wanted.
    pub fn is_at_last(&self) -> bool {
        self.wanted.end <= self.slice().end
    }

    /// Finds the next slice in the store, or else starts to fetch it.
    pub async fn find_next<B: ProxyBackend<Body = Body>>(
        &mut self,
        context: &Context<B>,
    ) -> Result<SliceSource<Body>, SliceError> {
        if context.cache_calls_left() < costs::SLICE_STEP {
            return self.pass_through(context).await;
        }
        let slice = self.slice();
        let url = &self.url();
        let subrequests_needed = (self.wanted.end - slice.start) / SLICE * SLICE_COST + costs::SLICE_STEP as u64;
        let must_save_subrequests = (context.cache_calls_left() as u64) < subrequests_needed;

        // The lock is sampled before the lookup, because another request's fetch may end during that.
        let was_busy = context.join_waiters(url);
        let skips_lookup = must_save_subrequests && self.upstream_has_slice() && !was_busy;
        let mut stored = if skips_lookup { None } else { self.read_stored(context).await };
        if stored.is_none() && (was_busy || context.is_locked(url)) {
            context.wait_for_lock(url, context.backend.now() + LONGEST_WAIT).await;
            stored = self.read_stored(context).await;
        }
        if let Some(body) = stored {
            self.upstream = None;
            self.misses_in_a_row = 0;
            return Ok(SliceSource::Stored(body));
        }
        if !self.may_store {
            return self.pass_through(context).await;
        }

        let lock = context.try_lock(url);
        if !self.upstream_has_slice() {
            // A visitor who has got this far will probably go on, so each request is longer than the last. The bytes that are
            // wasted if the visitor leaves are at most three fifths of those that were sent.
            let count = 1 + self.misses_in_a_row * 3 / 5;
            let end = (slice.start + count * SLICE).min(self.wanted.end.next_multiple_of(SLICE));
            self.fetch(context, slice.start..end).await?;
        }
        self.misses_in_a_row += 1;
        if self.upstream_has_slice() { Ok(SliceSource::Fill(lock)) } else { self.pass_through(context).await }
    }

    /// Sends all that is wanted, starting with `first` if that has been found already. On an error, it drops the pipe,
    /// which cuts the visitor's response.
    pub async fn send_all<B: ProxyBackend<Body = Body>>(
        mut self,
        context: &Context<B>,
        pipe: Pipe,
        mut first: Option<SliceSource<Body>>,
    ) {
        while !self.wanted.is_empty() {
            let source = match first.take() {
                Some(source) => source,
                None => match self.find_next(context).await {
                    Ok(source) => source,
                    Err(SliceError::Changed) => return self.keys.invalidate(context).await,
                    Err(SliceError::Failure(_)) => return,
                },
            };
            let start = self.wanted.start;
            let is_stored = matches!(source, SliceSource::Stored(_));
            let sent = match source {
                SliceSource::Stored(body) => self.send_stored(context, &pipe, &body).await,
                SliceSource::Fill(lock) => self.send_and_store(context, &pipe, lock).await,
                SliceSource::PassThrough => self.send_upstream(context, &pipe).await,
            };
            // The rest of a file that is passed through counts whole, since nothing says how much of it the visitor took.
            context.count(|tally, now| match (&mut tally.at(now).bytes, self.wanted.start - start) {
                (bytes, length) if is_stored => bytes.add_saved(length),
                (bytes, length) => bytes.add_sent(self.keys.bucket_name(), length),
            });
            if sent.is_err() {
                return;
            }
        }
        context.backend.close(pipe).await;
    }

    async fn send_stored<B: ProxyBackend<Body = Body>>(
        &mut self,
        context: &Context<B>,
        pipe: &Pipe,
        body: &Body,
    ) -> Result<(), NetworkError> {
        context.backend.copy_to(pipe, body, 0, None).await?;
        self.advance_past_slice();
        Ok(())
    }

    async fn send_and_store<B: ProxyBackend<Body = Body>>(
        &mut self,
        context: &Context<B>,
        pipe: &Pipe,
        lock: Option<Lock>,
    ) -> Result<(), NetworkError> {
        let slice = self.slice();
        let part = self.wanted_part();
        let writes = &[Write { url: self.url(), entry: Entry::Object(self.meta.for_slice()), source: None }];
        let length = slice.end - slice.start;
        let upstream = self.upstream.as_mut().ok_or(NetworkError::Broken)?;
        if let Some(reservation) = context.reserve(length).filter(|_| self.may_store) {
            let tee = Tee { context, keys: &self.keys, writes, length, reservation, lock };
            self.may_store = tee.run(&upstream.body, Some((pipe, part))).await?;
        } else {
            drop(lock);
            context.backend.copy_to(pipe, &upstream.body, part.start, Some(part.end - part.start)).await?;
        }
        upstream.remaining.start = slice.end;
        self.advance_past_slice();
        Ok(())
    }

    async fn send_upstream<B: ProxyBackend<Body = Body>>(
        &mut self,
        context: &Context<B>,
        pipe: &Pipe,
    ) -> Result<(), NetworkError> {
        let Upstream { body, remaining } = self.upstream.take().ok_or(NetworkError::Broken)?;
        let start = self.wanted.start;
        let end = self.wanted.end.min(remaining.end);
        self.wanted.start = end;
        let count = (end < remaining.end).then_some(end - start);
        context.backend.copy_to(pipe, &body, start - remaining.start, count).await
    }

    /// Fetches all the rest in one request, unless the upstream has the next byte already.
    async fn pass_through<B: ProxyBackend<Body = Body>>(
        &mut self,
        context: &Context<B>,
    ) -> Result<SliceSource<Body>, SliceError> {
        if !self.upstream.as_ref().is_some_and(|upstream| upstream.remaining.contains(&self.wanted.start)) {
            self.fetch(context, self.wanted.clone()).await?;
        }
        Ok(SliceSource::PassThrough)
    }

    /// Replaces the upstream by a new response for these bytes.
    async fn fetch<B: ProxyBackend<Body = Body>>(
        &mut self,
        context: &Context<B>,
        bytes: Range<u64>,
    ) -> Result<(), SliceError> {
        self.upstream = None;
        let range = Some(ByteRange::Closed { first: bytes.start, last: bytes.end.min(self.meta.size()) - 1 });
        let bucket = self.keys.bucket(context);
        let found = match bucket.find(&self.keys.key, &ReadOptions { range, ..ReadOptions::default() }).await {
            Ok(found) => found,
            Err(failure) if failure.fault.is_transient() => return Err(SliceError::Failure(failure)),
            // A lasting failure, such as a denial, means that the bucket no longer gives this version either.
            Err(_) => None,
        };
        let is_same_version = |object: &Object<Body>| {
            object.stored_etag().as_ref() == self.meta.etag() && object.size() == Some(self.meta.size())
        };
        let mut object = found.filter(is_same_version).ok_or(SliceError::Changed)?;
        let upstream = Upstream::take_from(&mut object);
        self.upstream = Some(upstream.ok_or_else(|| SliceError::Failure(bucket.failure(FaultKind::InvalidResponse)))?);
        Ok(())
    }

    async fn read_stored<B: ProxyBackend<Body = Body>>(&self, context: &Context<B>) -> Option<Body> {
        let slice = self.slice();
        get_part(context, &self.url(), &self.meta, &self.wanted_part(), slice.end - slice.start).await
    }

    fn advance_past_slice(&mut self) {
        self.wanted.start = self.wanted.end.min(self.slice().end);
    }

    fn upstream_has_slice(&self) -> bool {
        let slice = self.slice();
        let remaining = self.upstream.as_ref().map(|upstream| &upstream.remaining);
        remaining.is_some_and(|remaining| remaining.start == slice.start && remaining.end >= slice.end)
    }

    /// The slice that has the next wanted byte.
    fn slice(&self) -> Range<u64> {
        let start = self.wanted.start / SLICE * SLICE;
        start..(start + SLICE).min(self.meta.size())
    }

    /// What is wanted of that slice, counted from its start.
    fn wanted_part(&self) -> Range<u64> {
        let slice = self.slice();
        self.wanted.start - slice.start..self.wanted.end.min(slice.end) - slice.start
    }

    fn url(&self) -> String {
        self.keys.slice_url(&self.meta, self.slice().start)
    }
}
