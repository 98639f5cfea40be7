//! The queue and the Durable Object that a migration runs on.

use std::time::Duration;

use wasm_bindgen::{JsCast, JsValue};
use worker::js_sys::Date;
use worker::{
    BatchMessageBuilder, ObjectNamespace, Queue, QueueContentType, RawMessageBuilder, SqlCursor, SqlStorageValue,
    Storage,
};

use super::backend::WorkersBackend;
use super::environment::binding;
use super::glue::{MigrationStub, SyncKv, property};
use crate::backend::{MigrationBindings, NetworkError, RunStorage};

const STATE_KEY: &str = "run";

impl MigrationBindings for WorkersBackend {
    async fn enqueue(&self, messages: &[String], delay: Duration) -> Result<(), NetworkError> {
        let as_text =
            |text: &String| RawMessageBuilder::new(text.into()).build_with_content_type(QueueContentType::Text);
        let mut batch = BatchMessageBuilder::new().messages(messages.iter().map(as_text));
        if let Ok(seconds @ 1..) = delay.as_secs().try_into() {
            batch = batch.delay_seconds(seconds);
        }
        let queue: Queue = binding(&self.env, "COPY_QUEUE");
        queue.send_raw_batch(batch.build()).await.map_err(|_| NetworkError::Broken)
    }

    async fn call_migration(&self, instance: &str, command: &str) -> Result<String, NetworkError> {
        let call = async {
            let namespace: ObjectNamespace = binding(&self.env, "MIGRATION");
            let stub: MigrationStub = namespace.get_by_name(instance).ok()?.into_rpc();
            stub.command(command).ok()?.await.ok()?.as_string()
        };
        call.await.ok_or(NetworkError::Broken)
    }
}

impl RunStorage for Storage {
    fn load(&self) -> Option<String> {
        kv(self).get(STATE_KEY)
    }

    fn save(&self, state: &str) {
        kv(self).put(STATE_KEY, state);
    }

    fn wake_in(&self, time: Duration) {
        let moment = Date::new(&(Date::now() + time.as_secs_f64() * 1000.0).into());
        // The runtime holds back the object's answers until the write is stored, so there is nothing to wait for.
        let _ = self.as_raw().set_alarm(moment, worker::js_sys::Object::new());
    }

    fn row(&self, table: &str, name: &str) -> Option<String> {
        let found = query(self, "SELECT name, value FROM rows WHERE part = ? AND name = ?", &[table, name]);
        found.into_iter().next().map(|(_, value)| value)
    }

    fn rows_after(&self, table: &str, name: &str, limit: usize) -> Vec<(String, String)> {
        let statement = "SELECT name, value FROM rows WHERE part = ? AND name > ? ORDER BY name LIMIT ?";
        query(self, statement, &[table, name, &limit.to_string()])
    }

    fn put_row(&self, table: &str, name: &str, value: &str) {
        query(self, "INSERT OR REPLACE INTO rows VALUES (?, ?, ?)", &[table, name, value]);
    }

    fn remove_row(&self, table: &str, name: &str) {
        query(self, "DELETE FROM rows WHERE part = ? AND name = ?", &[table, name]);
    }

    fn count_rows(&self, table: &str) -> u64 {
        let found = query(self, "SELECT '', CAST(count(*) AS TEXT) FROM rows WHERE part = ?", &[table]);
        found.first().and_then(|(_, count)| count.parse().ok()).unwrap_or(u64::MAX)
    }

    fn clear(&self, table: &str) {
        query(self, "DELETE FROM rows WHERE part = ?", &[table]);
    }
}

/// `entry.js` has made the table. A failure gives no rows, so whoever depends on a write reads it back.
fn query(storage: &Storage, statement: &str, values: &[&str]) -> Vec<(String, String)> {
    let cursor = storage.sql().exec_raw(statement, values.iter().copied().map(JsValue::from).collect::<Vec<_>>());
    let pair = |row: Vec<SqlStorageValue>| match <[_; 2]>::try_from(row) {
        Ok([SqlStorageValue::String(name), SqlStorageValue::String(value)]) => Some((name, value)),
        _ => None,
    };
    cursor.iter().flat_map(SqlCursor::raw).flatten().filter_map(pair).collect()
}

fn kv(storage: &Storage) -> SyncKv {
    property(storage.as_raw(), "kv").unchecked_into()
}
