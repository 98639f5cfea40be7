//! Conditional requests: <https://www.rfc-editor.org/rfc/rfc9110#section-13>.

use std::time::SystemTime;

use http::header::{ETAG, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE, LAST_MODIFIED};
use http::{HeaderMap, HeaderName};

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

    /// The four conditions in their order of precedence. A tag condition silences its date twin.
    pub fn judge(&self, object: &HeaderMap) -> Verdict {
        let modified_after = |since| date(object, LAST_MODIFIED).map(|modified| modified > since);
        let failed = match self.must_match {
            Some(list) => !list_matches(list, object, EntityTag::strongly_equals),
            None => self.unmodified_since.and_then(modified_after) == Some(true),
        };
        let unchanged = match self.must_not_match {
            Some(list) => list_matches(list, object, EntityTag::weakly_equals),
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
            Err(_) => own_tag(object).is_some_and(|own| own.strongly_equals(EntityTag::parse(validator))),
        }
    }

    /// Whether any of the conditions is about this ETag.
    pub fn names(&self, etag: &str) -> bool {
        let mut named =
            [self.must_match, self.must_not_match, self.range_validator].into_iter().flatten().flat_map(tags);
        named.any(|tag| tag.weakly_equals(EntityTag::parse(etag)))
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
            Some(list) => tags(list).next().map(|tag| (IF_NONE_MATCH, format!("\"{}\"", tag.opaque))),
            None => self.modified_since.map(|since| (IF_MODIFIED_SINCE, httpdate::fmt_http_date(since))),
        }
    }

    fn can_fail(&self) -> bool {
        self.must_match.is_some() || self.unmodified_since.is_some()
    }
}

#[derive(Clone, Copy)]
struct EntityTag<'a> {
    weak: bool,
    opaque: &'a str,
}

impl<'a> EntityTag<'a> {
    /// Takes a tag without its quotes too, as S3 does.
    fn parse(text: &'a str) -> Self {
        let strong = text.strip_prefix("W/");
        Self { weak: strong.is_some(), opaque: strong.unwrap_or(text).trim_matches('"') }
    }

    fn weakly_equals(self, other: Self) -> bool {
        self.opaque == other.opaque
    }

    fn strongly_equals(self, other: Self) -> bool {
        !self.weak && !other.weak && self.weakly_equals(other)
    }
}

fn tags(list: &str) -> impl Iterator<Item = EntityTag<'_>> {
    split_list(list).map(EntityTag::parse)
}

fn list_matches<'a>(list: &'a str, object: &'a HeaderMap, equal: fn(EntityTag<'a>, EntityTag<'a>) -> bool) -> bool {
    list == "*" || own_tag(object).is_some_and(|own| tags(list).any(|tag| equal(own, tag)))
}

fn own_tag(object: &HeaderMap) -> Option<EntityTag<'_>> {
    object.text(ETAG).map(EntityTag::parse)
}

/// An invalid date counts as absent.
fn date(headers: &HeaderMap, name: HeaderName) -> Option<SystemTime> {
    httpdate::parse_http_date(headers.text(name)?).ok()
}

/// The 32 digits of an ETag that has the look of an MD5. That of a multipart upload does not.
pub fn md5_in(etag: &str) -> Option<&str> {
    Some(etag.trim_matches('"'))
        .filter(|digits| digits.len() == 32 && digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// Whether two ETags vouch for the same bytes. Listings and headers differ on quotes.
pub fn is_same_etag(a: &str, b: &str) -> bool {
    let [a, b] = [a, b].map(EntityTag::parse);
    !a.opaque.is_empty() && a.strongly_equals(b)
}
