//! The work that an isolate has under way, so that none is done twice and the bytes held in memory stay bounded.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

/// An object up to this size may be held in memory.
pub const SMALL_OBJECT: u64 = 4 << 20;

/// An isolate has 128 MB for all its requests.
const BUDGET: u64 = 32 << 20;

/// The platform ends background work by then, without a word.
pub const BACKGROUND_TIME: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Claims(RefCell<Vec<Work>>);

struct Work {
    name: String,
    bytes: u64,
    until: Duration,
    has_ended: Rc<Cell<bool>>,
}

/// The work lasts until this is dropped.
pub struct Claim(Rc<Cell<bool>>);

impl Drop for Claim {
    fn drop(&mut self) {
        self.0.set(true);
    }
}

impl Claims {
    /// `None` if somebody is at the work already, or there is no room to hold `bytes`.
    pub fn take(&self, name: &str, bytes: u64, now: Duration) -> Option<Claim> {
        let mut all = self.0.borrow_mut();
        all.retain(|work| work.is_live(now));
        if all.iter().any(|work| work.name == name) || all.iter().map(|work| work.bytes).sum::<u64>() + bytes > BUDGET {
            return None;
        }
        let has_ended = Rc::default();
        all.push(Work { name: name.to_owned(), bytes, until: now + BACKGROUND_TIME, has_ended: Rc::clone(&has_ended) });
        Some(Claim(has_ended))
    }

    pub fn is_taken(&self, name: &str, now: Duration) -> bool {
        self.0.borrow().iter().any(|work| work.name == name && work.is_live(now))
    }
}

impl Work {
    fn is_live(&self, now: Duration) -> bool {
        !self.has_ended.get() && now < self.until
    }
}
