//! The work that an isolate has under way, so that none is done twice and the bytes held in memory stay bounded.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Duration;

/// An object up to this size may be held in memory.
pub const SMALL_OBJECT: u64 = 4 << 20;

/// An isolate has 128 MB for all its requests, and storing held bytes copies them once.
const BUDGET: u64 = 24 << 20;

/// The platform ends background work by then, without a word.
pub const BACKGROUND_TIME: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Claims(RefCell<Vec<Work>>);

struct Work {
    name: String,
    bytes: u64,
    state: Rc<State>,
}

struct State {
    until: Cell<Duration>,
    is_awaited: Cell<bool>,
}

/// The work lasts until this is dropped. If the platform ends its request first, it lapses.
pub struct Claim(Rc<State>);

impl Claim {
    pub fn renew(&self, now: Duration) {
        self.0.until.set(now + BACKGROUND_TIME);
    }

    /// Whether another request has waited for the work.
    pub fn is_awaited(&self) -> bool {
        self.0.is_awaited.get()
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.0.until.set(Duration::ZERO);
    }
}

impl Claims {
    /// `None` if somebody is at the work already, or there is no room to hold `bytes`. Work without a name only holds.
    pub fn take(&self, name: &str, bytes: u64, now: Duration) -> Option<Claim> {
        let mut all = self.0.borrow_mut();
        all.retain(|work| now < work.state.until.get());
        let is_taken = !name.is_empty() && all.iter().any(|work| work.name == name);
        if is_taken || all.iter().map(|work| work.bytes).sum::<u64>() + bytes > BUDGET {
            return None;
        }
        let state = Rc::new(State { until: Cell::new(now + BACKGROUND_TIME), is_awaited: Cell::new(false) });
        all.push(Work { name: name.to_owned(), bytes, state: Rc::clone(&state) });
        Some(Claim(state))
    }

    /// Whoever is at the work is told that somebody has asked.
    pub fn is_taken(&self, name: &str, now: Duration) -> bool {
        let all = self.0.borrow();
        let work = all.iter().find(|work| work.name == name && now < work.state.until.get());
        work.inspect(|work| work.state.is_awaited.set(true)).is_some()
    }
}
