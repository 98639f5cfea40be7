//! The storage of a Durable Object.

use std::cell::Cell;
use std::time::Duration;

use super::Fake;
use crate::backend::RunStorage;

/// The storage of one instance of the Durable Object: the migration's, or the mirror's journal.
pub struct Storage<'a> {
    pub fake: &'a Fake,
    pub is_journal: bool,
}

impl Storage<'_> {
    pub fn alarm(&self) -> &Cell<Option<Duration>> {
        if self.is_journal { &self.fake.journal_alarm } else { &self.fake.alarm }
    }

    fn count_write(&self) {
        self.fake.rows_written.update(|rows| rows + 1);
    }

    fn part(&self, table: &str) -> String {
        format!("{} {table}", self.is_journal)
    }
}

impl RunStorage for Storage<'_> {
    fn transaction<T>(&self, work: impl FnOnce() -> T) -> Option<T> {
        Some(work())
    }

    fn load(&self) -> Option<String> {
        self.fake.state.borrow().clone().filter(|_| !self.is_journal)
    }

    fn save(&self, state: &str) {
        self.count_write();
        self.fake.state.replace(Some(state.to_owned()));
    }

    fn wake_in(&self, time: Duration) {
        self.count_write();
        self.alarm().set(Some(self.fake.elapsed.get() + time));
    }

    fn row(&self, table: &str, name: &str) -> Option<String> {
        self.fake.rows.borrow().get(&(self.part(table), name.into())).cloned()
    }

    fn rows_after(&self, table: &str, name: &str, limit: usize) -> Vec<(String, String)> {
        let rows = self.fake.rows.borrow();
        let part = self.part(table);
        let after = rows.iter().filter(|((own, other), _)| *own == part && **other > *name);
        after.take(limit).map(|((_, name), value)| (name.clone(), value.clone())).collect()
    }

    fn put_row(&self, table: &str, name: &str, value: &str) {
        self.count_write();
        self.fake.rows.borrow_mut().insert((self.part(table), name.into()), value.into());
    }

    fn remove_row(&self, table: &str, name: &str) {
        self.count_write();
        self.fake.rows.borrow_mut().remove(&(self.part(table), name.into()));
    }

    fn count_rows(&self, table: &str) -> u64 {
        self.rows_after(table, "", usize::MAX).len() as u64
    }

    fn clear(&self, table: &str) {
        let part = self.part(table);
        self.fake.rows.borrow_mut().retain(|(own, _), _| *own != part);
    }
}
