//! Answers that an isolate keeps for a while, so that it need not ask for them again.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::time::Duration;

/// Visitors can choose some names, so the map is emptied when it gets this large.
const MOST_ENTRIES: usize = 2000;

/// Answers by name. Each has a time at which it expires.
#[derive(Default)]
pub struct Memo<T = bool>(RefCell<BTreeMap<String, (T, Duration)>>);

impl<T: Clone> Memo<T> {
    pub fn get(&self, name: &str, now: Duration) -> Option<T> {
        self.0.borrow().get(name).filter(|(_, until)| now < *until).map(|(answer, _)| answer.clone())
    }

    pub fn set(&self, name: String, answer: T, until: Duration) {
        let mut entries = self.0.borrow_mut();
        if entries.len() >= MOST_ENTRIES {
            entries.clear();
        }
        entries.insert(name, (answer, until));
    }
}
