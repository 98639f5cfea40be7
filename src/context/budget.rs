//! A limit on the bytes that an isolate's requests hold in memory together.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

use super::lease::{Expiry, Lease};

/// An object up to this size may be held in memory.
pub const SMALL_OBJECT: u64 = 4 << 20;

/// When a bucket has sent nothing for this long, its bytes are passed on and no longer held.
pub const STALLED_AFTER: Duration = Duration::from_secs(3);

/// An isolate has 128 MB for all its requests, and storing held bytes copies them once.
const LIMIT: u64 = 24 << 20;

#[derive(Default)]
pub struct MemoryBudget(RefCell<Vec<Reserved>>);

struct Reserved {
    bytes: Rc<Cell<u64>>,
    expiry: Expiry,
}

/// The bytes go back to the budget when this is dropped.
pub struct Reservation {
    pub lease: Lease,
    bytes: Rc<Cell<u64>>,
}

impl Reservation {
    /// Gives the bytes back before the holder has ended.
    pub fn give_back(&self) {
        self.bytes.set(0);
    }
}

impl MemoryBudget {
    /// Reserves `bytes` of the budget. Returns `None` if fewer are free.
    pub fn reserve(&self, bytes: u64, now: Duration) -> Option<Reservation> {
        let mut all = self.0.borrow_mut();
        all.retain(|reserved| !reserved.expiry.has_passed(now));
        let in_use: u64 = all.iter().map(|reserved| reserved.bytes.get()).sum();
        if in_use + bytes > LIMIT {
            return None;
        }
        let lease = Lease::new(now);
        let bytes = Rc::new(Cell::new(bytes));
        all.push(Reserved { bytes: Rc::clone(&bytes), expiry: lease.expiry() });
        Some(Reservation { lease, bytes })
    }
}
