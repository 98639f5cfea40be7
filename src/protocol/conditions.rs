//! Conditional requests: <https://www.rfc-editor.org/rfc/rfc9110#section-13>.

use std::time::SystemTime;

use http::header::{IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE, LAST_MODIFIED};
use http::{HeaderMap, HeaderName};

use super::etag::{ETag, same_bytes};
use super::headers::{HeaderMapExt, split_list};

/// A visitor's conditions. Each method takes the headers of the object that they are judged against.
#[derive(Clone, Copy, Default)]
pub struct Conditions<'a> {
    must_match: Option<&'a str>,
    must_not_match: Option<&'a str>,
    unmodified_since: Option<SystemTime>,
    modified_since: Option<SystemTime>,
    range_validator: Option<&'a str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Proceed,
    NotModified,
    Failed,
}

impl<'a> Conditions<'a> {
    pub fn of(request: &'a HeaderMap) -> Self {
        Self {
            must_match: request.text(IF_MATCH),
            must_not_match: request.text(IF_NONE_MATCH),
            unmodified_since: date(request, IF_UNMODIFIED_SINCE),
            modified_since: date(request, IF_MODIFIED_SINCE),
            range_validator: request.text(IF_RANGE),
        }
    }

    pub fn is_empty(&self) -> bool {
        !self.can_fail()
            && self.must_not_match.is_none()
            && self.modified_since.is_none()
            && self.range_validator.is_none()
    }

    /// Evaluates the four conditions in their order of precedence. `If-Match` overrides `If-Unmodified-Since`, and
    /// `If-None-Match` overrides `If-Modified-Since`.
    pub fn judge(&self, object: &HeaderMap) -> Verdict {
        let modified_after = |since| date(object, LAST_MODIFIED).map(|modified| modified > since);
        let failed = match self.must_match {
            Some(list) => !list_matches(list, object, ETag::strongly_equals),
            None => self.unmodified_since.and_then(modified_after) == Some(true),
        };
        let unchanged = match self.must_not_match {
            Some(list) => list_matches(list, object, ETag::weakly_equals),
            None => self.modified_since.and_then(modified_after) == Some(false),
        };
        match (failed, unchanged) {
            (true, _) => Verdict::Failed,
            (false, true) => Verdict::NotModified,
            (false, false) => Verdict::Proceed,
        }
    }

    /// `If-Range`: whether the part that the visitor holds belongs to this very object.
    pub fn allows_range(&self, object: &HeaderMap) -> bool {
        let Some(validator) = self.range_validator else { return true };
        match httpdate::parse_http_date(validator) {
            Ok(held) => date(object, LAST_MODIFIED) == Some(held),
            Err(_) => same_bytes(object.etag().as_ref(), ETag::parse(validator).as_ref()),
        }
    }

    /// Whether any of the conditions is about this ETag.
    pub fn names(&self, etag: &ETag) -> bool {
        let mut named =
            [self.must_match, self.must_not_match, self.range_validator].into_iter().flatten().flat_map(tags);
        named.any(|tag| tag.weakly_equals(etag))
    }

    /// The one condition worth sending to a bucket, because a 304 saves it the transfer.
    ///
    /// Providers disagree on precedence and on weak tags, so they get a single condition in its plainest form, and
    /// none when a 412 could outrank their 304.
    pub fn revalidation(&self) -> Option<(HeaderName, String)> {
        if self.can_fail() {
            return None;
        }
        match self.must_not_match {
            Some("*") => None,
            Some(list) => tags(list).next().map(|tag| (IF_NONE_MATCH, format!("\"{}\"", tag.opaque()))),
            None => self.modified_since.map(|since| (IF_MODIFIED_SINCE, httpdate::fmt_http_date(since))),
        }
    }

    fn can_fail(&self) -> bool {
        self.must_match.is_some() || self.unmodified_since.is_some()
    }
}

fn tags(list: &str) -> impl Iterator<Item = ETag> {
    split_list(list).filter_map(ETag::parse)
}

fn list_matches(list: &str, object: &HeaderMap, equal: fn(&ETag, &ETag) -> bool) -> bool {
    list == "*" || object.etag().is_some_and(|current| tags(list).any(|tag| equal(&current, &tag)))
}

/// An invalid date counts as absent.
fn date(headers: &HeaderMap, name: HeaderName) -> Option<SystemTime> {
    httpdate::parse_http_date(headers.text(name)?).ok()
}
