//! What the Durable Object keeps about single keys, beside its run. See docs/formats.md.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::{Deserialize, Serialize};

use crate::backend::RunStorage;
use crate::compare::{Finding, FindingKind};
use crate::config::Site;
use crate::protocol::etag::{ETag, or_empty};

const PAGE: usize = 1000;

/// The table of judgements that took requests, by `ReportKey`. An unchanged key never takes those requests again.
const JUDGED: &str = "judged-2";
/// The judgements of earlier releases, which rest on less evidence.
const JUDGED_BY_OLD_RULES: &str = "judged";
/// The table of accepted findings, by kind and `ReportKey`. Each row holds the stamp that the key had when accepted.
const WAIVED: &str = "waived";
/// The stamp under which the witness has read a key in main, for the keys that `Run::read_until` does not cover.
const READ: &str = "read";
/// The table that says, by key, why a copy failed in this run.
const FAILED: &str = "failed";
/// The table of the headers that main could not keep, by key and by the ETag of the copy.
const ALTERED: &str = "altered";

/// A key as one chain has it.
#[derive(Clone, Serialize, Deserialize)]
pub struct ReportKey {
    pub key: String,
    /// The site whose routes were followed. Its host is empty for the routes without one.
    #[serde(flatten)]
    pub site: Site,
    /// A fingerprint that changes when either bucket's object or the settings change.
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
    /// The time at which the report's pass began.
    pub id: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Page {
    /// The id of the report, which an acceptance can name.
    report_id: Option<String>,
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    s3_bucket: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    accepted: bool,
}

impl ReportKey {
    /// Returns the name of this key's rows. A NUL is replaced, because the database would cut the name there.
    fn name(&self) -> String {
        let bucket = self.site.s3_bucket.as_ref().map(|name| format!("/{name}")).unwrap_or_default();
        [&self.key.replace('\0', "\u{1}"), "\u{1}", &self.site.host, &bucket].concat()
    }

    /// Returns the variant for judgements between main and the mirror, which are stored apart from the others.
    pub fn of_mirror(mut self) -> Self {
        self.site.host += " mirror";
        self
    }

    /// Returns the stored judgement, or `None` if the key has not been judged in its current state. `Some(None)` means
    /// that the key was judged and nothing was found.
    #[expect(clippy::option_option, reason = "a judgement may be that there is nothing to find")]
    pub fn judgement(&self, storage: &impl RunStorage) -> Option<Option<Finding>> {
        let (stamp, finding): (String, _) = serde_json::from_str(&storage.row(JUDGED, &self.name())?).ok()?;
        (stamp == self.stamp).then_some(finding)
    }

    pub fn keep_judgement(&self, storage: &impl RunStorage, finding: Option<&Finding>) {
        storage.put_row(JUDGED, &self.name(), &serde_json::to_string(&(&self.stamp, finding)).unwrap_or_default());
    }

    pub fn was_read(&self, storage: &impl RunStorage) -> bool {
        storage.row(READ, &self.name()).is_some_and(|stamp| stamp == self.stamp)
    }

    pub fn note_read(&self, storage: &impl RunStorage) {
        storage.put_row(READ, &self.name(), &self.stamp);
    }

    pub fn forget_read(&self, storage: &impl RunStorage) {
        storage.remove_row(READ, &self.name());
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

    /// Adds a row. If the report already has one for that key and kind, as when two hosts meet the same unreachable
    /// key, the earlier row stays and is returned.
    pub fn add(self, storage: &impl RunStorage, row: &Row) -> Option<Row> {
        let name = row_name(&row.subject, row.finding.kind);
        let earlier = storage.row(self.table(), &name).and_then(|row| serde_json::from_str(&row).ok());
        if earlier.is_none() {
            storage.put_row(self.table(), &name, &serde_json::to_string(row).unwrap_or_default());
        }
        earlier
    }

    /// Whether it has a row of this kind for the key, under this host or under none.
    pub fn names(self, storage: &impl RunStorage, key: &str, site: &Site, kind: FindingKind) -> bool {
        [&site.host, ""].into_iter().any(|host| {
            let site = Site::new(host, site.s3_bucket.as_deref());
            let report_key = ReportKey { key: key.to_owned(), site, stamp: String::new() };
            storage.row(self.table(), &row_name(&report_key, kind)).is_some()
        })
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

    /// Returns one page of the report, or `None` if the cursor is not one of this report's.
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
            host: subject.site.host,
            s3_bucket: subject.site.s3_bucket,
            accepted: is_accepted,
        };
        Some(Page { report_id: Some(self.id.to_string()), keys: rows.into_iter().map(line).collect(), cursor })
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
        Self { report_id: None, keys: Vec::new(), cursor: None }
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

pub fn forget_last_run(storage: &impl RunStorage) {
    storage.clear(FAILED);
    storage.clear(JUDGED_BY_OLD_RULES);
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
    [key, "\u{1}", or_empty(etag).trim_matches('"')].concat()
}
