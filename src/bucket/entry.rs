//! What a listing is asked, and what it gives.

use std::time::Duration;

use crate::protocol::etag::ETag;
use crate::protocol::time::{millis, parse_http_date, parse_iso_date};

const SECOND: i64 = 1000;
/// The largest clock skew to assume. A server whose clock is further off refuses the Worker's signatures.
const LARGEST_SKEW: i64 = 15 * 60 * SECOND;

#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub prefix: &'a str,
    /// Keys with a slash after the prefix come as one entry, named for their folder.
    pub by_folder: bool,
    pub after: Option<&'a str>,
    pub limit: usize,
}

#[derive(Clone, Debug, Default)]
pub struct Entry {
    pub name: String,
    pub size: u64,
    pub etag: Option<ETag>,
    /// The time of the last change, in the ISO 8601 form that listings use.
    pub modified: String,
    /// The storage class, if the listing states one.
    pub storage_class: Option<String>,
    /// The skew of the bucket's clock, from which `modified` was taken.
    pub clock: Clock,
}

impl Entry {
    pub(super) fn folder(name: String) -> Self {
        Self { name, ..Self::default() }
    }
}

/// A page as the provider gave it. Each list is in the provider's own order.
#[derive(Default)]
pub struct RawPage {
    pub objects: Vec<Entry>,
    pub folders: Vec<Entry>,
    /// The token that requests the next page, if there is one.
    pub token: Option<String>,
}

impl RawPage {
    pub fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.objects.iter().chain(&self.folders)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.entries().map(|entry| entry.name.as_str())
    }
}

/// The least and the most milliseconds by which a bucket's clock may be ahead of the Worker's, as its `Date` shows.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock(i64, i64);

impl Clock {
    /// Measures the skew from a `Date` header, which the bucket wrote between `asked` and `answered`.
    pub(super) fn measure(date: Option<&str>, asked: Duration, answered: Duration) -> Self {
        date.and_then(parse_http_date).map_or(Self(-LARGEST_SKEW, LARGEST_SKEW), |date| {
            Self(signed(date) - signed(answered), signed(date) + SECOND - signed(asked))
        })
    }

    /// The earliest and the latest that a listed time can have been, by the Worker's clock.
    pub fn span(self, listed: &str) -> Option<(i64, i64)> {
        let moment = signed(parse_iso_date(listed)?);
        Some((moment - self.1, moment + SECOND - self.0))
    }
}

fn signed(moment: Duration) -> i64 {
    millis(moment).cast_signed()
}
