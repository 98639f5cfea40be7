//! Building a response from a cached object, for the visitor's range and conditions.

use std::ops::Range;
use std::rc::Rc;

use http::header::{AGE, CONTENT_LENGTH, CONTENT_RANGE};

use super::entry::{Entry, Layout, Meta};
use super::keys::{CacheKeys, Stored, get_part};
use super::pending::{BodyPlan, Pending};
use super::slices::{SliceError, SliceSource, Slices};
use super::status::{CacheStatus, Uncacheable};
use crate::backend::ProxyBackend;
use crate::bucket::{Answer, MissReason, Object, ReadOptions, ReadStatus, conform};
use crate::context::Context;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::range::{ContentRange, Selection};

pub struct Responder<'a, B> {
    pub context: &'a Context<B>,
    pub keys: &'a Rc<CacheKeys>,
    pub options: &'a ReadOptions<'a>,
}

/// A response without its body.
pub struct ResponseHead<Body> {
    pub object: Object<Body>,
    /// The bytes of the object that the body is to have. A HEAD, a 304, a 412 and a 416 have none.
    pub wanted: Option<Range<u64>>,
}

impl<B: ProxyBackend> Responder<'_, B> {
    /// Returns `None` if the entry's bytes can no longer be had: the store has lost them, or the bucket has another
    /// version.
    pub async fn serve(&self, stored: Stored<B::Body>, status: CacheStatus) -> Option<Pending<B::Body>> {
        let meta = match stored.entry {
            Entry::Object(meta) => meta,
            Entry::Negative { cors, .. } => {
                return Some(Pending::ready(Answer::miss(MissReason::Absent, cors), status));
            }
            Entry::Tombstone => return None,
        };
        let ResponseHead { mut object, wanted } = self.head(&meta, status);
        object.body = match (wanted, meta.layout) {
            (None, _) => None,
            (Some(wanted), Layout::Sliced) => return self.serve_slices(meta, object, wanted, status).await,
            (Some(wanted), Layout::Inline) if wanted == (0..meta.size()) => Some(stored.body),
            (Some(wanted), Layout::Inline) => {
                // The store cuts the range out, which costs no CPU time here.
                drop(stored.body);
                Some(get_part(self.context, &stored.url, &meta, &wanted, meta.size()).await?)
            }
        };
        Some(Pending::ready(Answer::Hit(object), status))
    }

    /// The first slice is found before the response begins. If the object has changed or the bucket is down, the visitor
    /// then gets a proper answer, and not a body that is cut.
    async fn serve_slices(
        &self,
        meta: Meta,
        mut object: Object<B::Body>,
        wanted: Range<u64>,
        status: CacheStatus,
    ) -> Option<Pending<B::Body>> {
        let mut slices = Slices::new(Rc::clone(self.keys), meta, wanted);
        let first = match slices.find_next(self.context).await {
            Ok(SliceSource::Stored(body)) if slices.is_at_last() => {
                object.body = Some(body);
                return Some(Pending::ready(Answer::Hit(object), status));
            }
            Ok(first) => first,
            Err(SliceError::Changed) => return None,
            Err(SliceError::Failure(failure)) => {
                return Some(Pending::uncached(Answer::Failure(failure), Uncacheable::Failure));
            }
        };
        // The status describes the first slice. `Stale` is kept, because the visitor should know of it in any case.
        let is_stored = matches!(first, SliceSource::Stored(_));
        let status = if is_stored || status == CacheStatus::Stale { status } else { CacheStatus::Miss };
        let body = BodyPlan::Sliced { slices: Box::new(slices), first: Some(first) };
        Some(Pending::ready(Answer::Hit(object), status).with_body(self.keys, body))
    }

    pub fn head(&self, meta: &Meta, status: CacheStatus) -> ResponseHead<B::Body> {
        let size = meta.size();
        let options = self.options;
        let mut object = conform(options, meta.to_object()).unwrap_or_else(|_| meta.to_object());
        let range = options.range.filter(|_| options.conditions.allows_range(&meta.headers));
        let wanted = match range.map(|range| range.select(size)) {
            _ if object.status != ReadStatus::Whole || options.head => None,
            Some(Selection::Part { first, last }) => {
                object.status = ReadStatus::Partial;
                object.headers.set(CONTENT_RANGE, &ContentRange::Part { first, last, size }.to_string());
                object.headers.set(CONTENT_LENGTH, &(last + 1 - first).to_string());
                Some(first..last + 1)
            }
            _ => Some(0..size),
        };
        if let Some(age) = self.age(meta, status).filter(|_| !object.status.is_error()) {
            object.headers.set(AGE, &age.to_string());
        }
        ResponseHead { object, wanted }
    }

    /// The value of `Age`, if the response is to have one.
    fn age(&self, meta: &Meta, status: CacheStatus) -> Option<u64> {
        let settings = self.keys.settings(self.context);
        let age = settings.object_policy(meta).map_or(0, |policy| policy.age(self.context.backend.now()).as_secs());
        match status {
            CacheStatus::Stale => Some(age),
            // `X_EDGE_TTL` may be longer than `max-age`, and browsers would then take every hit for stale.
            _ if settings.edge_ttl.is_some() => None,
            CacheStatus::Hit => Some(age),
            // The bucket has just answered, so the response is only as old as the bucket has said.
            _ => Some(age).filter(|age| meta.age > 0 && *age > 0),
        }
    }
}
