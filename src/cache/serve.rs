//! Answering a request from an entry: its conditions and its range, and where its bytes are to come from.

use std::ops::Range;
use std::rc::Rc;

use http::header::{AGE, CONTENT_LENGTH, CONTENT_RANGE};

use super::delivery::{Bytes, Delivery};
use super::entry::{Entry, Form};
use super::place::{Place, Stored};
use super::slices::{Broken, Next, Slices};
use super::status::CacheStatus;
use crate::backend::ProxyBackend;
use crate::bucket::{Answer, MissReason, Object, ReadOptions, ReadStatus, conform};
use crate::context::Context;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::range::{ContentRange, Selection};

pub struct Served<Body> {
    pub answer: Answer<Body>,
    pub status: CacheStatus,
    pub delivery: Option<Delivery<Body>>,
}

impl<Body> Served<Body> {
    pub fn new(answer: Answer<Body>, status: CacheStatus) -> Self {
        Self { answer, status, delivery: None }
    }
}

/// One request for one key of one bucket.
pub struct CachedRead<'a, B> {
    pub context: &'a Context<B>,
    pub place: Rc<Place>,
    pub options: &'a ReadOptions<'a>,
}

impl<B: ProxyBackend> CachedRead<'_, B> {
    /// `None` if the entry's bytes cannot be had any more.
    pub async fn serve(
        &self,
        Stored { entry, url, body }: Stored<B::Body>,
        status: CacheStatus,
    ) -> Option<Served<B::Body>> {
        if entry.form == Form::Absent {
            return Some(Served::new(Answer::miss(MissReason::Absent, entry.headers), status));
        }
        let (mut object, wanted) = self.head(&entry, status);
        match wanted {
            None => {}
            Some(wanted) if entry.form == Form::Sliced => {
                return self.serve_slices(entry, object, wanted, status).await;
            }
            Some(wanted) if wanted == (0..entry.size()) => object.body = Some(body),
            Some(wanted) => {
                drop(body);
                object.body = Some(Place::get_part(self.context, &url, &entry, &wanted, entry.size()).await?);
            }
        }
        Some(Served::new(Answer::Hit(object), status))
    }

    /// The first slice is found before the response begins, so that a change or a failure need not cut it.
    async fn serve_slices(
        &self,
        entry: Entry,
        mut object: Object<B::Body>,
        wanted: Range<u64>,
        status: CacheStatus,
    ) -> Option<Served<B::Body>> {
        let mut slices =
            Box::new(Slices { place: Rc::clone(&self.place), entry, wanted, open: None, misses: 0, may_store: true });
        let first = match slices.find(self.context).await {
            Ok(Next::Stored(body)) if slices.is_at_last() => {
                object.body = Some(body);
                return Some(Served::new(Answer::Hit(object), status));
            }
            Ok(first) => first,
            Err(Broken::Changed) => return None,
            Err(Broken::Failure(failure)) => return Some(Served::new(Answer::Failure(failure), CacheStatus::Bypass)),
        };
        let status =
            if matches!(first, Next::Stored(_)) || status == CacheStatus::Stale { status } else { CacheStatus::Miss };
        let delivery = Delivery {
            place: Rc::clone(&self.place),
            targets: Vec::new(),
            lock: None,
            bytes: Bytes::Sliced(slices, Some(first)),
        };
        Some(Served { answer: Answer::Hit(object), status, delivery: Some(delivery) })
    }

    /// The answer without its body, and the bytes that the body is to have.
    pub fn head(&self, entry: &Entry, status: CacheStatus) -> (Object<B::Body>, Option<Range<u64>>) {
        let (size, options) = (entry.size(), self.options);
        let range = options.range.filter(|_| options.conditions.allows_range(&entry.headers));
        let mut object = conform(options, entry.object()).unwrap_or_else(|_| entry.object());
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
        let age = self
            .place
            .policy(self.context, entry)
            .map_or(0, |policy| policy.age(entry, self.context.backend.now()).as_secs());
        // An operator's own lifetime may be longer than `max-age`, and browsers would then take every hit for stale.
        let has_age = match status {
            CacheStatus::Stale => true,
            CacheStatus::Hit => self.place.config.edge_ttl.is_none(),
            _ => self.place.config.edge_ttl.is_none() && entry.age > 0 && age > 0,
        };
        if has_age && !object.status.is_error() {
            object.headers.set(AGE, &age.to_string());
        }
        (object, wanted)
    }
}
