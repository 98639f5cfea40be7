//! What one invocation carries, and what an isolate keeps between invocations.
//!
//! An invocation handles one event: a request, a batch from the queue or an alarm. An isolate is one running copy of
//! the Worker. It handles many invocations, several at a time.

mod breakers;
mod budget;
pub mod costs;
mod fills;
mod lease;
mod locks;
mod loops;
mod memo;
mod served;
pub mod tally;

use std::cell::{Cell, RefCell};
use std::pin::pin;
use std::rc::Rc;
use std::time::Duration;

use breakers::Breakers;
use budget::MemoryBudget;
pub use budget::{Reservation, SMALL_OBJECT, STALLED_AFTER};
pub use fills::Fill;
use fills::Fills;
use futures_util::future::{Either, select};
use http::HeaderMap;
pub use lease::BACKGROUND_TIME;
use lease::Lease;
pub use locks::Lock;
use locks::Locks;
pub use loops::LOOP_HEADER;
use memo::Memo;
use served::Served;
use tally::Tally;

use crate::backend::ProxyBackend;
use crate::config::Config;
use crate::protocol::headers::HeaderMapExt;

/// The subrequests that are kept back from `SUBREQUEST_LIMIT` for handing unfinished work on.
const SPARE_SUBREQUESTS: usize = 2;
const MOST_CACHE_CALLS: usize = 1000;

/// The slowest upload from a visitor that timeouts allow for, in bytes a second. `SLOWEST_COPY` is the same for a copy
/// from another bucket.
const SLOWEST_UPLOAD: u64 = 8 << 10;
const SLOWEST_COPY: u64 = 256 << 10;
const LONGEST_COPY: Duration = Duration::from_mins(12);

const SHORTEST_POLL: Duration = Duration::from_millis(4);
const LONGEST_POLL: Duration = Duration::from_millis(100);

pub struct Isolate {
    pub config: Config,
    locks: Locks,
    object_budget: MemoryBudget,
    /// A budget apart from that of objects' bytes, so that slow visitors cannot keep an application from writing.
    document_budget: MemoryBudget,
    pub breakers: Breakers,
    /// What probes have shown of the buckets and of the edge cache.
    pub capabilities: Memo,
    /// What is known of single keys. It is kept apart, so that visitors cannot crowd out the capabilities.
    pub key_memo: Memo,
    /// What identifies the buckets behind R2 bindings. See `bucket::StorageId`.
    pub landmarks: Memo<Vec<String>>,
    /// How many wrong team passwords each visitor has lately sent.
    pub wrong_passwords: Memo<u32>,
    pub served: Served,
    /// What has been served since the last counts were sent to `USAGE`.
    pub tally: RefCell<Tally>,
    /// The fetches whose answers are on their way into the edge cache.
    pub fills: Fills,
    /// This deployment's mark for loop detection. It differs between deployments with different buckets.
    pub mark: String,
}

impl Isolate {
    pub fn new(config: Config) -> Self {
        Self {
            mark: loops::mark(&config),
            config,
            locks: Locks::default(),
            object_budget: MemoryBudget::default(),
            document_budget: MemoryBudget::default(),
            breakers: Breakers::default(),
            capabilities: Memo::default(),
            key_memo: Memo::default(),
            landmarks: Memo::default(),
            wrong_passwords: Memo::default(),
            served: Served::default(),
            tally: RefCell::default(),
            fills: Fills::default(),
        }
    }
}

pub struct Context<B> {
    pub isolate: Rc<Isolate>,
    pub backend: Rc<B>,
    /// The value of `LOOP_HEADER` for requests to buckets.
    pub trail: String,
    /// Shared with the work that this invocation leaves in the background.
    subrequests: Rc<Cell<usize>>,
    pub purpose: Purpose,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Request,
    /// A batch from the queue or an alarm, for which no visitor waits.
    Background,
    /// An operator's look-up, which reads as a visitor would, but copies, stores and counts nothing.
    Trace,
}

impl<B: ProxyBackend> Context<B> {
    pub fn new(isolate: &Rc<Isolate>, backend: &Rc<B>) -> Self {
        Self {
            isolate: Rc::clone(isolate),
            backend: Rc::clone(backend),
            trail: isolate.mark.clone(),
            subrequests: Rc::default(),
            purpose: Purpose::Request,
        }
    }

    /// Continues the trail in a request's `LOOP_HEADER`. Returns `None` if the request has looped back to this Worker.
    pub fn for_request(self, headers: &HeaderMap) -> Option<Self> {
        let Some(trail) = headers.text(LOOP_HEADER) else { return Some(self) };
        Some(Self { trail: loops::extend(trail, &self.trail)?, ..self })
    }

    pub fn for_background(self) -> Self {
        Self { purpose: Purpose::Background, ..self }
    }

    /// The same invocation, for a look-up.
    pub fn for_trace(&self) -> Self {
        let subrequests = Rc::clone(&self.subrequests);
        Self {
            trail: self.trail.clone(),
            subrequests,
            purpose: Purpose::Trace,
            ..Self::new(&self.isolate, &self.backend)
        }
    }

    /// Changes the isolate's tally, if usage is counted.
    pub fn count(&self, change: impl FnOnce(&mut Tally, Duration)) {
        if self.config().has_usage && self.purpose == Purpose::Request {
            change(&mut self.isolate.tally.borrow_mut(), self.backend.now());
        }
    }

    /// Returns `None` if `work` has not ended within `limit`.
    pub async fn within<T>(&self, limit: Duration, work: impl Future<Output = T>) -> Option<T> {
        let deadline = self.backend.now() + limit;
        let mut work = pin!(work);
        // A timer may ring a little early, so the clock decides.
        while let Some(left) = deadline.checked_sub(self.backend.now()).filter(|left| !left.is_zero()) {
            if let Either::Left((result, _)) = select(work.as_mut(), pin!(self.backend.sleep(left))).await {
                return Some(result);
            }
        }
        None
    }

    pub fn config(&self) -> &Config {
        &self.isolate.config
    }

    /// Does `work` without making the visitor wait for it.
    pub fn in_background<F: Future<Output = ()> + 'static>(&self, work: impl FnOnce(Self) -> F) {
        self.backend.wait_until(work(Self {
            subrequests: Rc::clone(&self.subrequests),
            ..Self::new(&self.isolate, &self.backend)
        }));
    }

    /// Returns `None` if another request of this isolate holds the lock.
    pub fn try_lock(&self, name: &str) -> Option<Lock> {
        self.isolate.locks.try_lock(name, self.backend.now())
    }

    pub fn is_locked(&self, name: &str) -> bool {
        self.isolate.locks.is_locked(name, self.backend.now())
    }

    /// Tells the lock's holder that this request wants its result too. Returns whether there is a holder.
    pub fn join_waiters(&self, name: &str) -> bool {
        self.isolate.locks.add_waiter(name);
        self.is_locked(name)
    }

    /// Waits until the lock is free, or until the deadline. It polls on a timer of its own, because the platform cancels
    /// a request that waits only for another request.
    pub async fn wait_for_lock(&self, name: &str, deadline: Duration) {
        let started = self.backend.now();
        while self.join_waiters(name) && self.backend.now() < deadline {
            let waited = self.backend.now().saturating_sub(started);
            self.backend.sleep((waited / 10).clamp(SHORTEST_POLL, LONGEST_POLL)).await;
        }
    }

    /// Reserves memory for an object's bytes. Returns `None` if the isolate holds too many already.
    pub fn reserve(&self, bytes: u64) -> Option<Reservation> {
        self.isolate.object_budget.reserve(bytes, self.backend.now())
    }

    /// Reserves memory for a request's XML document.
    pub fn reserve_for_document(&self, bytes: u64) -> Option<Reservation> {
        self.isolate.document_budget.reserve(bytes, self.backend.now())
    }

    /// Renews the leases for as long as `work` takes, which a slow visitor can make very long.
    pub async fn renewing<T>(&self, leases: &[&Lease], work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        loop {
            match select(work, pin!(self.backend.sleep(BACKGROUND_TIME / 3))).await {
                Either::Left((result, _)) => return result,
                Either::Right(((), unfinished)) => work = unfinished,
            }
            for lease in leases {
                lease.renew(self.backend.now());
            }
        }
    }

    /// Returns true at most once in each `period` for the same `event` in this isolate.
    pub fn is_first_in(&self, period: Duration, event: String) -> bool {
        let now = self.backend.now();
        let is_first = self.isolate.key_memo.get(&event, now).is_none();
        if is_first {
            self.isolate.key_memo.set(event, true, now + period);
        }
        is_first
    }

    /// Counts one subrequest, and returns the backend with which to make it.
    pub fn subrequest(&self) -> &B {
        self.subrequests.update(|count| count + 1);
        &self.backend
    }

    pub fn subrequests_left(&self) -> usize {
        self.config().subrequest_limit.saturating_sub(self.subrequests.get() + SPARE_SUBREQUESTS)
    }

    /// Returns how many calls to the cache are left. The Paid plan allows fewer of them than of other subrequests.
    pub fn cache_calls_left(&self) -> usize {
        self.subrequests_left().min(MOST_CACHE_CALLS.saturating_sub(self.subrequests.get()))
    }

    /// Returns the timeout for an upload of this many bytes. It grows with the size, because a bucket answers only when
    /// it has the whole upload. In the background it is capped, so that the Worker gives up before the platform
    /// silently ends the invocation.
    pub fn timeout_for(&self, upload: u64) -> Duration {
        let sending = if self.purpose == Purpose::Background {
            Duration::from_secs(upload / SLOWEST_COPY).min(LONGEST_COPY)
        } else {
            Duration::from_secs(upload / SLOWEST_UPLOAD)
        };
        self.config().timeout + sending
    }
}
