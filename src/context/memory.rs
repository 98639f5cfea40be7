//! What an isolate has found out about its buckets by asking, so that it need not ask again.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

/// Visitors can choose some names, so the map is emptied when it gets this large.
const MOST_FACTS: usize = 2000;

#[derive(Default)]
pub struct Memory(RefCell<BTreeMap<String, (bool, Duration)>>);

impl Memory {
    pub fn recall(&self, name: &str, now: Duration) -> Option<bool> {
        self.0.borrow().get(name).filter(|(_, until)| now < *until).map(|(answer, _)| *answer)
    }

    pub fn keep(&self, name: String, answer: bool, until: Duration) {
        let mut facts = self.0.borrow_mut();
        if facts.len() >= MOST_FACTS {
            facts.clear();
        }
        facts.insert(name, (answer, until));
    }
}
