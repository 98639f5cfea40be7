//! The journal's table of waiting keys, with its two indexes. See docs/formats.md.

use serde::{Deserialize, Serialize};

use crate::backend::RunStorage;
use crate::queue::MirrorJob;

/// The table of waiting rows, named by host and key. The two indexes are ordered by time, and hold those names.
const WAITING: &str = "waiting";

#[derive(Clone, Copy)]
pub enum Index {
    Due,
    Age,
}

#[derive(Serialize, Deserialize)]
pub struct Row {
    #[serde(rename = "item")]
    pub job: MirrorJob,
    pub since: u64,
    pub due: u64,
    /// How many times in a row the key has been sent without a report from a consumer.
    pub silences: u32,
    pub error: Option<String>,
    /// How many times the key has been sent as the probe of an outage.
    #[serde(default)]
    pub probes: u32,
}

pub struct Waiting<'a, S>(pub &'a S);

impl Index {
    const ALL: [Self; 2] = [Self::Due, Self::Age];

    fn table(self) -> &'static str {
        match self {
            Self::Due => "due",
            Self::Age => "since",
        }
    }

    fn entry(self, row: &Row) -> String {
        let time = match self {
            Self::Due => row.due,
            Self::Age => row.since,
        };
        by_time(time, &name_of(&row.job))
    }
}

impl<S: RunStorage> Waiting<'_, S> {
    pub fn count(&self) -> u64 {
        self.0.count_rows(WAITING)
    }

    pub fn get(&self, job: &MirrorJob) -> Option<Row> {
        self.named(&name_of(job))
    }

    pub fn first(&self, index: Index) -> Option<Row> {
        let mut passed = String::new();
        loop {
            let (entry, name) = self.0.rows_after(index.table(), &passed, 1).pop()?;
            if let Some(row) = self.named(&name).filter(|row| index.entry(row) == entry) {
                return Some(row);
            }
            // A release without transactions could leave an entry without its row, which must not hold up the others.
            self.0.remove_row(index.table(), &entry);
            passed = entry;
        }
    }

    /// The first rows of an index, up to `limit`.
    pub fn first_rows(&self, index: Index, limit: usize) -> impl Iterator<Item = Row> {
        self.0.rows_after(index.table(), "", limit).into_iter().filter_map(|(_, name)| self.named(&name))
    }

    /// Stores the row, and returns `None` if the storage did not keep it. Unchanged index entries are not written
    /// again, because each write is metered.
    pub fn put(&self, row: &Row) -> Option<()> {
        let name = &name_of(&row.job);
        let json = serde_json::to_string(row).ok()?;
        let old = self.named(name);
        for index in Index::ALL {
            let old_entry = old.as_ref().map(|old| index.entry(old));
            let entry = index.entry(row);
            if old_entry.as_ref() != Some(&entry) {
                if let Some(old_entry) = old_entry {
                    self.0.remove_row(index.table(), &old_entry);
                }
                self.0.put_row(index.table(), &entry, name);
            }
        }
        self.0.put_row(WAITING, name, &json);
        (self.0.row(WAITING, name)? == json).then_some(())
    }

    pub fn remove(&self, row: &Row) {
        for index in Index::ALL {
            self.0.remove_row(index.table(), &index.entry(row));
        }
        self.0.remove_row(WAITING, &name_of(&row.job));
    }

    fn named(&self, name: &str) -> Option<Row> {
        serde_json::from_str(&self.0.row(WAITING, name)?).ok()
    }
}

pub fn name_of(job: &MirrorJob) -> String {
    [&job.address.site.host, "/", &job.address.key].concat()
}

/// A name that sorts by the time.
pub fn by_time(time: u64, name: &str) -> String {
    format!("{time:016} {name}")
}
