//! The background work that an isolate has under way, so that none is done twice and memory stays bounded.

use std::cell::RefCell;
use std::time::Duration;

/// An object up to this size is read once and held in memory. A larger one is read again, as a stream.
pub const SMALL_OBJECT: u64 = 4 << 20;

/// An isolate has 128 MB for all its requests, and a slow visitor's share of an object is held as well.
const BUDGET: u64 = 32 << 20;
const LEAST_COST: u64 = 128 << 10;

/// The platform ends background work by then, without a word.
pub const BACKGROUND_TIME: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Claims(RefCell<Vec<Claim>>);

struct Claim {
    name: String,
    cost: u64,
    until: Duration,
}

impl Claims {
    /// Whether the work may start: nobody is at it, and there is room to hold `bytes`.
    pub fn take(&self, name: &str, bytes: u64, now: Duration) -> bool {
        let mut claims = self.0.borrow_mut();
        claims.retain(|claim| claim.until > now);
        let cost = bytes.max(LEAST_COST);
        let is_free = claims.iter().all(|claim| claim.name != name)
            && claims.iter().map(|claim| claim.cost).sum::<u64>() + cost <= BUDGET;
        if is_free {
            claims.push(Claim { name: name.to_owned(), cost, until: now + BACKGROUND_TIME });
        }
        is_free
    }

    pub fn release(&self, name: &str) {
        self.0.borrow_mut().retain(|claim| claim.name != name);
    }
}
