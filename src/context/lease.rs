//! How long a lock or a reservation lasts.
//!
//! The platform can end a request without running its destructors. So whatever a request holds expires by itself,
//! unless the request renews it.

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

/// The time after which the platform silently ends background work.
pub const BACKGROUND_TIME: Duration = Duration::from_secs(30);

/// The holder's side. Dropping it ends the lease.
pub struct Lease(Expiry);

/// The side that the isolate keeps, to see whether the lease is still held.
#[derive(Clone)]
pub struct Expiry(Rc<Cell<Duration>>);

impl Lease {
    pub fn new(now: Duration) -> Self {
        Self(Expiry(Rc::new(Cell::new(now + BACKGROUND_TIME))))
    }

    pub fn renew(&self, now: Duration) {
        self.0.0.set(now + BACKGROUND_TIME);
    }

    pub fn expiry(&self) -> Expiry {
        self.0.clone()
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.0.set(Duration::ZERO);
    }
}

impl Expiry {
    pub fn has_passed(&self, now: Duration) -> bool {
        self.0.get() <= now
    }
}
