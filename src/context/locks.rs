//! Named locks within one isolate, so that two requests do not fetch or copy the same thing at once.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use super::lease::{Expiry, Lease};

#[derive(Default)]
pub struct Locks(RefCell<BTreeMap<String, Held>>);

struct Held {
    expiry: Expiry,
    has_waiters: Rc<Cell<bool>>,
}

/// The lock is released when this is dropped.
pub struct Lock {
    pub lease: Lease,
    has_waiters: Rc<Cell<bool>>,
}

impl Lock {
    /// Whether another request has wanted the result of the work since the lock was taken.
    pub fn has_waiters(&self) -> bool {
        self.has_waiters.get()
    }
}

impl Locks {
    /// Returns `None` if another request holds the lock.
    pub fn try_lock(&self, name: &str, now: Duration) -> Option<Lock> {
        let mut locks = self.0.borrow_mut();
        locks.retain(|_, held| !held.expiry.has_passed(now));
        if locks.contains_key(name) {
            return None;
        }
        let lock = Lock { lease: Lease::new(now), has_waiters: Rc::default() };
        locks.insert(name.to_owned(), Held { expiry: lock.lease.expiry(), has_waiters: Rc::clone(&lock.has_waiters) });
        Some(lock)
    }

    pub fn is_locked(&self, name: &str, now: Duration) -> bool {
        self.0.borrow().get(name).is_some_and(|held| !held.expiry.has_passed(now))
    }

    /// Tells the lock's holder, if there is one, that another request wants the result.
    pub fn add_waiter(&self, name: &str) {
        if let Some(held) = self.0.borrow().get(name) {
            held.has_waiters.set(true);
        }
    }
}
