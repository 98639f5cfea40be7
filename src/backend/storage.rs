//! The storage of a Durable Object, which runs a migration, or keeps the mirror's journal or the usage figures.

use std::time::Duration;

/// The Durable Object's own storage. Nothing else runs between a `load` and a `save` that have no `await` between them.
pub trait RunStorage {
    /// Keeps all the writes of `work`, or none of them. `None` means that the storage has failed, and has kept none.
    fn transaction<T>(&self, work: impl FnOnce() -> T) -> Option<T>;

    fn load(&self) -> Option<String>;

    fn save(&self, state: &str);

    /// Sets the alarm, replacing any other.
    fn wake_in(&self, time: Duration);

    /// Returns the value of one row. A *table* maps names to values, and may be far larger than memory.
    fn row(&self, table: &str, name: &str) -> Option<String>;

    /// Returns up to `limit` rows whose names come after `name`, in byte order.
    fn rows_after(&self, table: &str, name: &str, limit: usize) -> Vec<(String, String)>;

    fn put_row(&self, table: &str, name: &str, value: &str);

    fn remove_row(&self, table: &str, name: &str);

    fn count_rows(&self, table: &str) -> u64;

    fn clear(&self, table: &str);
}
