//! The fetches that may yet be stored in the edge cache, so that a later answer can stop an earlier one.
//!
//! A slow body can still be arriving when another request hears that the key is gone. It must not be stored then.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use super::lease::{Expiry, Lease};

#[derive(Default)]
pub struct Fills(RefCell<Vec<Open>>);

struct Open {
    name: String,
    expiry: Expiry,
    state: Rc<State>,
}

#[derive(Default)]
struct State {
    /// What the bucket has answered. It is empty until then.
    answer: RefCell<String>,
    /// What the latest of the fetches that began after this one was answered.
    later_answer: RefCell<Option<String>>,
    /// The fetches are numbered in the order in which they began.
    number: u64,
}

/// One fetch. It is forgotten when this is dropped.
pub struct Fill {
    lease: Lease,
    state: Rc<State>,
}

impl Fills {
    /// Call this just before the request is sent. `name` says what is fetched.
    pub fn begin(&self, name: &str, now: Duration) -> Fill {
        let mut all = self.0.borrow_mut();
        all.retain(|open| !open.expiry.has_passed(now));
        let state = Rc::new(State { number: all.last().map_or(0, |last| last.state.number + 1), ..State::default() });
        let lease = Lease::new(now);
        all.push(Open { name: name.to_owned(), expiry: lease.expiry(), state: Rc::clone(&state) });
        Fill { lease, state }
    }

    /// Records a text that stands for the bucket's answer, and shows it to the earlier fetches of the same name.
    pub fn note_answer(&self, name: &str, fill: &Fill, answer: String) {
        let is_earlier = |open: &&Open| open.name == name && open.state.number < fill.state.number;
        for open in self.0.borrow().iter().filter(is_earlier) {
            open.state.later_answer.replace(Some(answer.clone()));
        }
        fill.state.answer.replace(answer);
    }
}

impl Fill {
    /// Whether a later fetch has had another answer, or may have had one since this fetch was forgotten.
    pub fn is_overtaken(&self, now: Duration) -> bool {
        let is_contradicted =
            self.state.later_answer.borrow().as_ref().is_some_and(|later| *later != *self.state.answer.borrow());
        is_contradicted || self.lease.expiry().has_passed(now)
    }
}
