//! Reading an R2 binding. Its answer is given an HTTP bucket's headers, so that one set of rules serves both.

use http::HeaderMap;
use http::header::{CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, ETAG, LAST_MODIFIED};

use super::{Answer, Bucket, MissReason, Object, ReadOptions, ReadStatus, provenance};
use crate::backend::{ProxyBackend, R2Bucket, R2Error, R2Object};
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::range::{ByteRange, ContentRange, Selection};
use crate::protocol::time::http_date;

const NO_SUCH_BUCKET: u32 = 10006;
const INVALID_RANGE: u32 = 10039;
const UNAVAILABLE: u32 = 10043;
pub(super) const TOO_MANY_REQUESTS: u32 = 10058;

impl<B: ProxyBackend> Bucket<'_, B> {
    /// Conditions are not passed on: the binding cannot say whether a failed one is a 304 or a 412.
    pub(super) async fn read_r2(
        &self,
        binding: &str,
        key: &str,
        options: &ReadOptions<'_>,
    ) -> Result<Answer<B::Body>, Fault> {
        let range = options.range.filter(|range| *range != ByteRange::Suffix(0));
        let found = if options.head {
            self.r2(binding).head(key).await?.map(|stored| object(stored, None, None))
        } else {
            match self.r2(binding).get(key, range).await {
                // Local R2 gives no code for a range that starts just at the end.
                Err(error @ R2Error::Code(INVALID_RANGE | 0)) if range.is_some() => {
                    let stored = self.r2(binding).head(key).await?;
                    Some(range.zip(stored).and_then(|(range, stored)| unsatisfiable(range, stored.size)).ok_or(error)?)
                }
                found => found?.map(|(stored, body)| object(stored, range, Some(body))),
            }
        };
        Ok(found.map_or_else(|| Answer::miss(MissReason::Absent, HeaderMap::new()), Answer::Hit))
    }

    /// Returns the binding for one call that uploads nothing, and counts that call as a subrequest.
    pub(super) fn r2(&self, binding: &str) -> impl R2Bucket<B::Body> {
        self.context.subrequest().r2(binding, self.timeout())
    }
}

fn object<Body>(stored: R2Object, range: Option<ByteRange>, body: Option<Body>) -> Object<Body> {
    let R2Object { mut headers, size, .. } = stored;
    // Without a type, a browser would guess one from the bytes.
    if !headers.contains_key(CONTENT_TYPE) {
        headers.set(CONTENT_TYPE, "application/octet-stream");
    }
    headers.set(ETAG, &stored.etag);
    headers.set(LAST_MODIFIED, &http_date(stored.uploaded));
    let (status, length) = match range.map(|range| range.select(size)) {
        Some(Selection::Part { first, last }) => {
            headers.set(CONTENT_RANGE, &ContentRange::Part { first, last, size }.to_string());
            (ReadStatus::Partial, last - first + 1)
        }
        _ => (ReadStatus::Whole, size),
    };
    headers.set(CONTENT_LENGTH, &length.to_string());
    Object { md5: provenance::md5_of(&headers), ..Object::new(status, headers, body) }
}

/// Returns a 416, unless the range selects some bytes of an object of this size.
fn unsatisfiable<Body>(range: ByteRange, size: u64) -> Option<Object<Body>> {
    let headers = header_map([(CONTENT_RANGE, &*ContentRange::Unsatisfied { size }.to_string())]);
    let is_deserved = !matches!(range.select(size), Selection::Part { .. });
    is_deserved.then(|| Object::new(ReadStatus::RangeNotSatisfiable, headers, None))
}

impl From<R2Error> for Fault {
    fn from(error: R2Error) -> Self {
        let R2Error::Code(code) = error else { return FaultKind::TimedOut.into() };
        let kind = match code {
            NO_SUCH_BUCKET => FaultKind::NoSuchBucket,
            UNAVAILABLE | TOO_MANY_REQUESTS => FaultKind::Throttled { retry_after: None },
            _ => FaultKind::ServerError,
        };
        Self { kind, status: None, code: Some(code.to_string()) }
    }
}
