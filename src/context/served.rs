//! The last key that each bucket has served in this isolate.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::protocol::key::Key;

/// Each tenant may have a bucket, so the map is emptied when it gets this large.
const MOST_BUCKETS: usize = 200;

/// The last key served, indexed by the bucket's address and prefix.
#[derive(Default)]
pub struct Served(RefCell<BTreeMap<String, Key>>);

impl Served {
    pub fn note(&self, place: &str, key: &Key) {
        let mut keys = self.0.borrow_mut();
        if keys.len() >= MOST_BUCKETS {
            keys.clear();
        }
        keys.insert(place.to_owned(), key.clone());
    }

    pub fn last(&self, place: &str) -> Option<Key> {
        self.0.borrow().get(place).cloned()
    }
}
