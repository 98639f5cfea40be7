//! What the Durable Object keeps about single keys, beside its run. See docs/formats.md.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

use crate::backend::RunStorage;
use crate::compare::{Finding, FindingKind};
use crate::protocol::etag::ETag;

const PAGE: usize = 1000;

/// By subject: a judgement that took requests, so that an unchanged key never takes them again.
const JUDGED: &str = "judged";
/// By subject: the stamp under which the operator accepted it.
const WAIVED: &str = "waived";
/// By key: why its copy failed in this run.
const FAILED: &str = "failed";
/// By key and the ETag of its copy: the headers that main could not keep.
const ALTERED: &str = "altered";

/// A key as one chain has it.
#[derive(Clone, Serialize, Deserialize)]
pub struct ReportKey {
    pub key: String,
    /// The host whose routes were followed. It is empty for the routes without one.
    pub host: String,
    /// Changes when either bucket's object does.
    pub stamp: String,
}

#[derive(Serialize, Deserialize)]
pub struct Row {
    pub subject: ReportKey,
    pub finding: Finding,
    pub is_accepted: bool,
}

/// The rows of one pass. Two tables take turns, so that the last report stands while the next is written.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Report {
    is_second: bool,
    /// When its pass began.
    pub id: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Page {
    keys: Vec<Line>,
    cursor: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Line {
    key: String,
    kind: FindingKind,
    detail: String,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    host: String,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    accepted: bool,
}

impl ReportKey {
    /// The database would cut a name at a NUL.
    fn name(&self) -> String {
        [&self.key.replace('\0', "\u{1}"), "\u{1}", &self.host].concat()
    }

    /// For the judgements between main and the mirror, which are kept apart from the others.
    pub fn of_mirror(self) -> Self {
        Self { host: self.host + " mirror", ..self }
    }

    /// The outer `None` means that it has not been judged as it is now.
    #[expect(clippy::option_option, reason = "a judgement may be that there is nothing to find")]
    pub fn judgement(&self, storage: &impl RunStorage) -> Option<Option<Finding>> {
        let (stamp, finding): (String, _) = serde_json::from_str(&storage.row(JUDGED, &self.name())?).ok()?;
        (stamp == self.stamp).then_some(finding)
    }

    pub fn keep_judgement(&self, storage: &impl RunStorage, finding: Option<&Finding>) {
        storage.put_row(JUDGED, &self.name(), &serde_json::to_string(&(&self.stamp, finding)).unwrap_or_default());
    }

    pub fn is_waived(&self, storage: &impl RunStorage, kind: FindingKind) -> bool {
        kind.can_be_accepted() && storage.row(WAIVED, &row_name(self, kind)).is_some_and(|stamp| stamp == self.stamp)
    }
}

impl Report {
    /// The report that is to follow `last`.
    pub fn after(last: Option<Self>, id: u64) -> Self {
        Self { is_second: last.is_some_and(|last| !last.is_second), id }
    }

    pub fn clear(self, storage: &impl RunStorage) {
        storage.clear(self.table());
    }

    /// If the report has it already, as when two hosts meet the same unreachable key, this gives the row that stays.
    pub fn add(self, storage: &impl RunStorage, row: &Row) -> Option<Row> {
        let name = row_name(&row.subject, row.finding.kind);
        let earlier = storage.row(self.table(), &name).and_then(|row| serde_json::from_str(&row).ok());
        if earlier.is_none() {
            storage.put_row(self.table(), &name, &serde_json::to_string(row).unwrap_or_default());
        }
        earlier
    }

    /// Accepts each key of a kind, for as long as it stays as it is.
    pub fn waive(self, storage: &impl RunStorage, kind: FindingKind) {
        let mut after = start_of(kind);
        while let rows @ [.., (last, _)] = &self.rows(storage, &after, Some(kind))[..] {
            for (name, row) in rows {
                storage.put_row(WAIVED, name, &row.subject.stamp);
            }
            after.clone_from(last);
        }
    }

    /// `None` for a cursor that is not one of this report's.
    pub fn page(self, storage: &impl RunStorage, cursor: Option<&str>, kind: Option<FindingKind>) -> Option<Page> {
        let id_prefix = format!("{}.", self.id);
        let after = match cursor {
            Some(cursor) => String::from_utf8(URL_SAFE_NO_PAD.decode(cursor.strip_prefix(&id_prefix)?).ok()?).ok()?,
            None => kind.map(start_of).unwrap_or_default(),
        };
        let rows = self.rows(storage, &after, kind);
        let cursor = rows.get(PAGE - 1).map(|(name, _)| id_prefix + &URL_SAFE_NO_PAD.encode(name));
        let line = |(_, Row { subject, finding, is_accepted })| Line {
            key: subject.key,
            kind: finding.kind,
            detail: finding.detail,
            host: subject.host,
            accepted: is_accepted,
        };
        Some(Page { keys: rows.into_iter().map(line).collect(), cursor })
    }

    fn rows(self, storage: &impl RunStorage, after: &str, kind: Option<FindingKind>) -> Vec<(String, Row)> {
        let rows = storage.rows_after(self.table(), after, PAGE).into_iter();
        let rows = rows.filter_map(|(name, row)| Some((name, serde_json::from_str::<Row>(&row).ok()?)));
        rows.filter(|(_, row)| kind.is_none_or(|kind| kind == row.finding.kind)).collect()
    }

    fn table(self) -> &'static str {
        if self.is_second { "report-2" } else { "report-1" }
    }
}

impl Page {
    pub fn empty() -> Self {
        Self { keys: Vec::new(), cursor: None }
    }
}

fn start_of(kind: FindingKind) -> String {
    char::from(b'a' + kind as u8).to_string()
}

fn row_name(subject: &ReportKey, kind: FindingKind) -> String {
    start_of(kind) + &subject.name()
}

pub fn note_failure(storage: &impl RunStorage, key: &str, reason: &str) {
    storage.put_row(FAILED, key, reason);
}

pub fn failure_of(storage: &impl RunStorage, key: &str) -> Option<String> {
    storage.row(FAILED, key)
}

pub fn forget_failures(storage: &impl RunStorage) {
    storage.clear(FAILED);
}

pub fn note_altered(storage: &impl RunStorage, key: &str, etag: Option<&ETag>, lost: &[String]) {
    storage.put_row(ALTERED, &copy_name(key, etag), &lost.join(", "));
}

pub fn has_altered(storage: &impl RunStorage) -> bool {
    !storage.rows_after(ALTERED, "", 1).is_empty()
}

pub fn altered(storage: &impl RunStorage, key: &str, etag: Option<&ETag>) -> Option<Finding> {
    let name = &copy_name(key, etag);
    // Not every server lists ETags. Any copy of the key then counts.
    let of_any_copy = || storage.rows_after(ALTERED, name, 1).pop().filter(|(other, _)| other.starts_with(name));
    let lost = if etag.is_none() { of_any_copy()?.1 } else { storage.row(ALTERED, name)? };
    Some(FindingKind::Altered.because(format!("Its bytes are all in main, which could not keep: {lost}.")))
}

fn copy_name(key: &str, etag: Option<&ETag>) -> String {
    [key, "\u{1}", etag.map_or("", ETag::opaque)].concat()
}
