//! `RunStorage` on a Durable Object's SQL storage.

use std::cell::RefCell;
use std::time::Duration;

use wasm_bindgen::{JsCast, JsValue};
use worker::js_sys::{Date, Object};
use worker::worker_sys::DurableObjectState;
use worker::{SqlStorageValue, State, Storage};

use super::glue::{self, SyncKv, property};
use crate::backend::RunStorage;

const STATE_KEY: &str = "run";

/// The storage as one event uses it. A call can fail, as every write does once the Free plan's rows are used up. The
/// core would then go on from a false picture, so no later call is made, and `finish` reports the failure.
pub struct EventStorage {
    storage: Storage,
    failure: RefCell<Option<JsValue>>,
}

impl EventStorage {
    pub fn new(state: DurableObjectState) -> Self {
        Self { storage: State::from(state).storage(), failure: RefCell::default() }
    }

    pub fn finish(self) -> Result<(), JsValue> {
        self.failure.into_inner().map_or(Ok(()), Err)
    }

    fn attempt<T: Default>(&self, call: impl FnOnce(&Storage) -> Result<T, JsValue>) -> T {
        if self.failure.borrow().is_some() {
            return T::default();
        }
        call(&self.storage).unwrap_or_else(|error| {
            self.failure.borrow_mut().get_or_insert(error);
            T::default()
        })
    }

    /// Runs a statement on the `rows` table, which `entry.js` has created. Returns the rows as pairs of name and value.
    fn query(&self, statement: &str, values: &[&str]) -> Vec<(String, String)> {
        self.attempt(|storage| {
            let values: Vec<_> = values.iter().copied().map(JsValue::from).collect();
            let mut pairs = Vec::new();
            for row in storage.sql().exec_raw(statement, values)?.raw() {
                if let Ok([SqlStorageValue::String(name), SqlStorageValue::String(value)]) = <[_; 2]>::try_from(row?) {
                    pairs.push((name, value));
                }
            }
            Ok(pairs)
        })
    }
}

impl RunStorage for EventStorage {
    fn transaction<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        let mut work = Some(work);
        let mut result = None;
        let mut run = || {
            result = work.take().map(|work| work());
            self.failure.borrow().is_none()
        };
        self.attempt(|storage| glue::transaction(storage.as_raw(), &mut run));
        result.filter(|_| self.failure.borrow().is_none())
    }

    fn load(&self) -> Option<String> {
        self.attempt(|storage| kv(storage).get(STATE_KEY))
    }

    fn save(&self, state: &str) {
        self.attempt(|storage| kv(storage).put(STATE_KEY, state));
    }

    fn wake_in(&self, time: Duration) {
        // The clock stands still in an alarm that does no I/O. An alarm for the very millisecond of the running one would be
        // taken for that one, and never ring.
        let moment = Date::new(&(Date::now() + (time.as_secs_f64() * 1000.0).max(1.0)).into());
        // The runtime holds back the object's answers until the write is stored, so there is nothing to wait for.
        self.attempt(|storage| storage.as_raw().set_alarm(moment, Object::new()).map(drop));
    }

    fn row(&self, table: &str, name: &str) -> Option<String> {
        let found = self.query("SELECT name, value FROM rows WHERE part = ? AND name = ?", &[table, name]);
        found.into_iter().next().map(|(_, value)| value)
    }

    fn rows_after(&self, table: &str, name: &str, limit: usize) -> Vec<(String, String)> {
        let statement = "SELECT name, value FROM rows WHERE part = ? AND name > ? ORDER BY name LIMIT ?";
        self.query(statement, &[table, name, &limit.to_string()])
    }

    fn put_row(&self, table: &str, name: &str, value: &str) {
        self.query("INSERT OR REPLACE INTO rows VALUES (?, ?, ?)", &[table, name, value]);
    }

    fn remove_row(&self, table: &str, name: &str) {
        self.query("DELETE FROM rows WHERE part = ? AND name = ?", &[table, name]);
    }

    fn count_rows(&self, table: &str) -> u64 {
        let found = self.query("SELECT '', CAST(count(*) AS TEXT) FROM rows WHERE part = ?", &[table]);
        found.first().and_then(|(_, count)| count.parse().ok()).unwrap_or(u64::MAX)
    }

    fn clear(&self, table: &str) {
        self.query("DELETE FROM rows WHERE part = ?", &[table]);
    }
}

fn kv(storage: &Storage) -> SyncKv {
    property(storage.as_raw(), "kv").unchecked_into()
}
