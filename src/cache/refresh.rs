//! Asking the bucket, conditionally if the store has a version, and deciding what to keep of its answer.

use std::rc::Rc;
use std::time::Duration;

use http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, LAST_MODIFIED};

use super::delivery::{Bytes, Delivery, keeps_entries};
use super::entry::{Entry, Form};
use super::place::Stored;
use super::serve::{CachedRead, Served};
use super::slices::{Open, SLICE, Slices};
use super::status::CacheStatus;
use crate::backend::ProxyBackend;
use crate::bucket::{Answer, Bucket, MissReason, Object, ReadOptions, ReadStatus, Readable, conform};
use crate::config::Location;
use crate::context::{Lock, SMALL_OBJECT};
use crate::protocol::conditions::Conditions;
use crate::protocol::fault::FaultKind;
use crate::protocol::headers::{HeaderMapExt, is_cors};
use crate::protocol::range::ByteRange;

/// For how long requests for a key neither wait for each other nor ask for whole slices, once that has been in vain.
const UNSHARED_TIME: Duration = Duration::from_secs(10);

pub struct Refresh<'a, B: ProxyBackend, Inner> {
    pub request: &'a CachedRead<'a, B>,
    pub inner: &'a Inner,
    /// The version of the key's latest entry, and whether there is an entry of any version that an answer can outdate.
    pub latest: Option<String>,
    pub has_entries: bool,
    pub lock: Option<Lock>,
}

impl<B: ProxyBackend> CachedRead<'_, B> {
    pub fn is_unshared(&self) -> bool {
        self.context.isolate.key_memory.recall(&self.place.latest, self.context.backend.now()).is_some()
    }

    fn note_unshared(&self) {
        self.context.isolate.key_memory.keep(
            self.place.latest.clone(),
            true,
            self.context.backend.now() + UNSHARED_TIME,
        );
    }
}

impl<B: ProxyBackend, Inner: Readable<B>> Refresh<'_, B, Inner> {
    pub async fn run(mut self, held: Option<Stored<B::Body>>) -> Served<B::Body> {
        let CachedRead { context, options, .. } = *self.request;
        let range = self.first_range();
        if let Some(held) = held.filter(|held| held.entry.etag().is_some()) {
            let asked = context.backend.now();
            let conditional =
                &ReadOptions { range, conditions: Conditions::default(), held: held.entry.etag(), ..*options };
            let served = match self.ask(conditional).await {
                Answer::Hit(object) if object.status == ReadStatus::NotModified => {
                    self.revalidated(held, &object, asked).await
                }
                answer => self.take(answer, asked, options.conditions.is_empty() && range == options.range).await,
            };
            if let Some(served) = served {
                return served;
            }
        } else if range != options.range {
            let asked = context.backend.now();
            let answer = self.ask(&ReadOptions { range, ..*options }).await;
            if let Some(served) = self.take(answer, asked, false).await {
                return served;
            }
        }
        let asked = context.backend.now();
        let answer = self.ask(options).await;
        let served = self.take(answer, asked, true).await;
        served.unwrap_or_else(|| {
            Served::new(Answer::Failure(self.inner.bucket().failure(FaultKind::Nonsense)), CacheStatus::Bypass)
        })
    }

    async fn ask(&self, options: &ReadOptions<'_>) -> Answer<B::Body> {
        // Boxed, or each of its callers would carry a copy of it.
        Box::pin(self.inner.read(&self.request.place.key, options)).await
    }

    /// The slice in which the visitor's range starts. Where a suffix starts is not known yet.
    fn first_range(&self) -> Option<ByteRange> {
        let CachedRead { context, options, .. } = self.request;
        let is_in_vain = || self.request.is_unshared() || !keeps_entries(context) || !self.expects_to_keep();
        match options.range {
            Some(ByteRange::Closed { first, .. } | ByteRange::From(first)) if !is_in_vain() => {
                let first = first / SLICE * SLICE;
                Some(ByteRange::Closed { first, last: (first + SLICE - 1).min(ByteRange::MAX_OFFSET) })
            }
            other => other,
        }
    }

    /// Most objects have no lifetime, and those of an R2 binding are then not kept.
    fn expects_to_keep(&self) -> bool {
        let Bucket { context, config, is_main, .. } = *self.inner.bucket();
        let has_lifetime =
            self.has_entries || config.edge_ttl.is_some() || context.config().cache_control(config, is_main).is_some();
        config.edge_ttl != Some(0) && (has_lifetime || matches!(config.location, Location::Remote(_)))
    }

    /// `None` if the held bytes cannot serve after all.
    async fn revalidated(
        &mut self,
        mut held: Stored<B::Body>,
        unchanged: &Object<B::Body>,
        asked: Duration,
    ) -> Option<Served<B::Body>> {
        let CachedRead { context, place, options } = self.request;
        let (old, new) = (&held.entry.headers, &unchanged.headers);
        // A 304 lacks most headers, which may have been edited, and some servers leave out their CORS headers too.
        let was_edited =
            !held.entry.is_copy && new.text(LAST_MODIFIED).is_some_and(|date| old.text(LAST_MODIFIED) != Some(date));
        let lacks_cors =
            old.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN) && !new.contains_key(ACCESS_CONTROL_ALLOW_ORIGIN);
        if was_edited || (lacks_cors && options.origin.is_some()) {
            let Answer::Hit(current) = self.ask(&ReadOptions { origin: options.origin, ..ReadOptions::head() }).await
            else {
                return None;
            };
            held.entry =
                Entry::of(&current, held.entry.form, asked, 0).filter(|entry| entry.version == held.entry.version)?;
        } else {
            let is_for_all = lacks_cors && old.text(ACCESS_CONTROL_ALLOW_ORIGIN) == Some("*");
            let entry = &mut held.entry;
            entry.headers.keep_only(|name| !name.starts_with("access-control-") || is_for_all);
            let is_news = |name: &str| is_cors(name) || matches!(name, "cache-control" | "expires");
            new.texts().filter(|(name, _)| is_news(name)).for_each(|(name, value)| entry.headers.set(name, value));
            (entry.asked, entry.age) = (asked, unchanged.age);
        }
        place.policy(context, &held.entry)?;
        let targets = self.targets(&held.entry);
        if held.entry.form == Form::Whole && !targets.is_empty() {
            let (object, wanted) = self.request.head(&held.entry, CacheStatus::Revalidated);
            let bytes = Bytes::Whole { body: held.body, size: held.entry.size(), wanted };
            return Some(self.served(Answer::Hit(object), CacheStatus::Revalidated, targets, bytes));
        }
        let Served { answer, status, delivery } = self.request.serve(held, CacheStatus::Revalidated).await?;
        Some(self.served(answer, status, targets, delivery.map_or(Bytes::None, |delivery| delivery.bytes)))
    }

    /// `None` if the answer is not to the visitor's very own question, and cannot be made into one that is.
    async fn take(&mut self, answer: Answer<B::Body>, asked: Duration, is_own: bool) -> Option<Served<B::Body>> {
        let CachedRead { context, place, .. } = self.request;
        let mut object = match answer {
            Answer::Hit(object) => object,
            Answer::Failure(failure) if failure.fault.is_transient() => {
                return Some(Served::new(Answer::Failure(failure), CacheStatus::Bypass));
            }
            Answer::Miss(miss) if place.config.miss_ttl > 0 && miss.reason != MissReason::VersionedDelete => {
                self.forget().await;
                let targets = vec![(place.own.clone(), Entry::bare(Form::Absent, miss.cors.clone(), asked))];
                return Some(self.served(Answer::Miss(miss), CacheStatus::Miss, targets, Bytes::None));
            }
            other => return Some(self.bypass(other).await),
        };
        let has_all = object.headers.content_length() == object.size() && object.size() <= Some(SMALL_OBJECT);
        let entry =
            Entry::of(&object, if has_all { Form::Whole } else { Form::Sliced }, asked, context.backend.random());
        let Some(entry) = entry else {
            let is_bodiless = object.status != ReadStatus::Whole;
            if is_bodiless && !self.has_entries {
                return Some(Served::new(Answer::Hit(object), CacheStatus::Bypass));
            }
            return if is_own { Some(self.bypass(Answer::Hit(object)).await) } else { self.pass_on(object).await };
        };
        let ignores_ranges = self.request.options.range.is_some() && object.status == ReadStatus::Whole;
        let can_slice = entry.etag().is_some() && !ignores_ranges && keeps_entries(context);
        let is_kept = place.policy(context, &entry).is_some() && !object.may_be_catch_all && (has_all || can_slice);
        if !is_kept && is_own {
            return Some(self.bypass(Answer::Hit(object)).await);
        } else if !is_kept && !has_all {
            return self.pass_on(object).await;
        }
        let status = if is_kept { CacheStatus::Miss } else { CacheStatus::Bypass };
        let (open, (head, wanted)) = (Open::of(&mut object), self.request.head(&entry, status));
        if !is_kept || (open.is_none() && has_all) {
            self.forget().await;
        }
        let targets = if is_kept && (open.is_some() || !has_all) { self.targets(&entry) } else { Vec::new() };
        let bytes = match (open, wanted) {
            (Some(Open { body, .. }), wanted) if has_all => Bytes::Whole { body, size: entry.size(), wanted },
            (open, Some(wanted)) => {
                let slices =
                    Box::new(Slices { place: Rc::clone(place), entry, wanted, open, misses: 1, may_store: true });
                let first = slices.begin(context);
                Bytes::Sliced(slices, first)
            }
            (_, None) => Bytes::None,
        };
        Some(self.served(
            Answer::Hit(Object { status: head.status, headers: head.headers, ..object }),
            status,
            targets,
            bytes,
        ))
    }

    /// An answer that is not to be kept, to a question that was the cache's own. A whole object serves any range.
    async fn pass_on(&mut self, object: Object<B::Body>) -> Option<Served<B::Body>> {
        self.forget().await;
        if object.status == ReadStatus::Whole {
            return Some(self.bypass(Answer::Hit(conform(self.request.options, object).ok()?)).await);
        }
        self.request.note_unshared();
        self.lock = None;
        None
    }

    async fn bypass(&mut self, answer: Answer<B::Body>) -> Served<B::Body> {
        if self.lock.take().is_some_and(|lock| lock.has_waiters()) {
            self.request.note_unshared();
        }
        self.forget().await;
        Served::new(answer, CacheStatus::Bypass)
    }

    async fn forget(&mut self) {
        if std::mem::take(&mut self.has_entries) {
            self.request.place.forget(self.request.context).await;
            self.latest = None;
        }
    }

    /// An entry that must be revalidated for each read needs no new date, unless other requests wait to see one.
    fn targets(&self, entry: &Entry) -> Vec<(String, Entry)> {
        let CachedRead { context, place, .. } = self.request;
        let is_new = self.latest.as_ref() != Some(&entry.version);
        let needs_date = self.lock.as_ref().is_some_and(Lock::has_waiters)
            || place.policy(context, entry).is_some_and(|policy| policy.outlives_its_request());
        let own = (needs_date && (place.own != place.latest || !is_new)).then(|| (place.own.clone(), entry.clone()));
        own.into_iter().chain(is_new.then(|| (place.latest.clone(), place.as_latest(entry)))).collect()
    }

    fn served(
        &mut self,
        answer: Answer<B::Body>,
        status: CacheStatus,
        targets: Vec<(String, Entry)>,
        bytes: Bytes<B::Body>,
    ) -> Served<B::Body> {
        let has_work = !targets.is_empty() || !matches!(bytes, Bytes::None);
        let delivery = Delivery { place: Rc::clone(&self.request.place), targets, lock: self.lock.take(), bytes };
        Served { answer, status, delivery: has_work.then_some(delivery) }
    }
}
