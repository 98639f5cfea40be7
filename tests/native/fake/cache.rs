//! An edge cache in memory. Until it is turned on, it keeps nothing, as on workers.dev.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use http::HeaderMap;

/// The headers, the bytes, and how many each one stands for.
type Entry = (HeaderMap, Vec<u8>, usize);

#[derive(Default)]
pub struct FakeCache {
    pub is_on: Cell<bool>,
    /// The cached responses, by URL.
    pub entries: RefCell<BTreeMap<String, Entry>>,
}
