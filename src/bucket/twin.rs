//! Whether two buckets serve one and the same stored object, which shows that they are the same storage.

use std::time::Duration;

use http::StatusCode;
use http::header::{CONTENT_ENCODING, LAST_MODIFIED};

use super::provenance::is_workers_write;
use super::{Answer, Bucket, BucketError, Head, MissReason, ReadOptions};
use crate::backend::ProxyBackend;
use crate::protocol::etag::ETag;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::time::parse_http_date;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Likeness {
    /// The two agree in all that they show, down to the second in which they were written.
    Twin,
    /// The other bucket plainly lacks the object, or has another.
    Different,
    /// A denial shows nothing, and nor does an object that the first bucket lacks.
    Unknown,
}

/// What a bucket says of a stored name, with none of a visitor's read around it.
pub(super) enum Presence {
    Present(Box<Head>),
    Absent,
    Denied,
}

impl<B: ProxyBackend> Bucket<'_, B> {
    /// It is a GET, because the miss of a HEAD takes a second request to settle.
    pub(super) async fn presence(&self, name: &str) -> Result<Presence, BucketError> {
        match self.ask_provider(name, &ReadOptions::default()).await {
            Ok(Answer::Hit(object)) => Ok(Presence::Present(Box::new(object.into_head()))),
            Ok(Answer::Miss(miss)) if miss.reason == MissReason::Denied => Ok(Presence::Denied),
            Ok(_) => Ok(Presence::Absent),
            Err(fault) if fault.kind == FaultKind::Archived || is_refusal(&fault) => Ok(Presence::Denied),
            Err(fault) => Err(self.failure(fault)),
        }
    }

    /// Compares an object that this bucket has with what it serves for `name`.
    pub(super) async fn likeness_to(&self, name: &str, object: &Head) -> Result<Likeness, BucketError> {
        Ok(match self.presence(name).await? {
            Presence::Present(served) if are_twins(object, &served) => Likeness::Twin,
            Presence::Present(_) | Presence::Absent => Likeness::Different,
            Presence::Denied => Likeness::Unknown,
        })
    }
}

/// A credential that is limited to its own folder gets such a 403 elsewhere.
pub(super) fn is_refusal(fault: &Fault) -> bool {
    fault.kind == FaultKind::Refused && fault.status == Some(StatusCode::FORBIDDEN)
}

/// A website in front of a bucket may drop or replace a header, so what only one of the two shows counts for nothing.
fn are_twins(a: &Head, b: &Head) -> bool {
    fn agree<T: PartialEq>(a: Option<T>, b: Option<T>) -> Option<bool> {
        a.zip(b).map(|(a, b)| a == b)
    }
    let size = |head: &Head| head.size().filter(|_| !head.headers.contains_key(CONTENT_ENCODING));
    let date = |head: &Head| -> Option<Duration> { parse_http_date(head.headers.text(LAST_MODIFIED)?) };
    let [etag_a, etag_b] = [a, b].map(|head| head.headers.etag());
    let sizes = agree(size(a), size(b));
    let dates = agree(date(a), date(b));
    let digests = agree(etag_a.as_ref().and_then(ETag::md5), etag_b.as_ref().and_then(ETag::md5));
    let has_same_etag = etag_a.zip(etag_b).is_some_and(|(a, b)| a.weakly_equals(&b));
    // The Worker's copy or mirror of an object is very like it, and is another object.
    is_workers_write(&a.headers) == is_workers_write(&b.headers)
        && ![sizes, dates, digests].contains(&Some(false))
        && (has_same_etag || (sizes.is_some() && dates.is_some()))
}
