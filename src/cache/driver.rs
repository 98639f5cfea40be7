//! The I/O of one read through the cache. It gathers what `rules` needs, and carries out what that decides.

use std::rc::Rc;
use std::time::Duration;

use super::entry::{Entry, Layout, Meta};
use super::keys::{Answered, CacheKeys, Stored, Write};
use super::pending::{BodyPlan, Pending};
use super::predictor;
use super::response::{Responder, ResponseHead};
use super::rules::{self, Action, Baseline, Fetch, Locks, Reply, Request, Seen, Update, Which};
use super::slices::{LONGEST_WAIT, Slices, Upstream};
use super::status::{CacheStatus, Uncacheable};
use crate::backend::ProxyBackend;
use crate::bucket::{Answer, Object, ReadOptions, Readable, conform};
use crate::context::{Context, Lock, Purpose};
use crate::protocol::fault::FaultKind;

pub struct Driver<'a, B, Source> {
    context: &'a Context<B>,
    source: &'a Source,
    keys: Rc<CacheKeys>,
    options: &'a ReadOptions<'a>,
    arrived_at: Duration,
    /// These two are set when a fetch begins.
    baseline: Baseline,
    lock: Option<Lock>,
    /// This is set when the bucket has answered.
    answered: Option<Rc<Answered>>,
}

/// The entries that have been read from the store, with their bodies.
struct Lookup<Body> {
    variant: Option<Stored<Body>>,
    /// This stays `None` where the variant is the primary.
    primary: Option<Stored<Body>>,
    variant_is_primary: bool,
    has_read_primary: bool,
}

impl<'a, B: ProxyBackend, Source: Readable<B>> Driver<'a, B, Source> {
    pub fn new(source: &'a Source, keys: Rc<CacheKeys>, options: &'a ReadOptions<'a>) -> Self {
        let context = source.bucket().context;
        let arrived_at = context.backend.now();
        Self { context, source, keys, options, arrived_at, baseline: Baseline::default(), lock: None, answered: None }
    }

    pub async fn read(mut self) -> Pending<B::Body> {
        let deadline = self.arrived_at + LONGEST_WAIT.min(self.context.config().timeout);
        let mut earlier = self.sample_locks(0);
        let mut lookup = self.read_variant().await;
        loop {
            let locks = Locks {
                variant_is_busy: earlier.variant_is_busy || self.context.is_locked(self.keys.url(Which::Variant)),
                primary_is_busy: earlier.primary_is_busy || self.context.is_locked(self.keys.url(Which::Primary)),
                is_past_deadline: self.context.backend.now() >= deadline,
                ..earlier
            };
            match rules::before_fetch(&self.request(), lookup.seen(), locks) {
                Action::Serve(status) => match self.serve_variant(&mut lookup, status).await {
                    Some(pending) => return pending,
                    None => return self.fetch_lost_bytes(lookup).await,
                },
                Action::ReadPrimary => self.read_primary(&mut lookup).await,
                Action::ServeStaleAndRefresh => {
                    let layout = lookup.seen().object(Which::Variant).map(|meta| meta.layout);
                    let Some(pending) = self.serve_variant(&mut lookup, CacheStatus::Stale).await else {
                        return self.fetch_lost_bytes(lookup).await;
                    };
                    self.refresh_in_background(layout == Some(Layout::Sliced));
                    return pending;
                }
                Action::Wait(which) => {
                    drop(lookup);
                    self.context.wait_for_lock(self.keys.url(which), deadline).await;
                    earlier = self.sample_locks(locks.waits_so_far + 1);
                    lookup = self.read_variant().await;
                }
                Action::Fetch { fetch, lock } => {
                    self.lock = lock.and_then(|which| self.context.try_lock(self.keys.url(which)));
                    self.baseline = lookup.seen().baseline(self.keys.settings(self.context));
                    return self.fetch_or_serve_stale(fetch, lookup).await;
                }
            }
        }
    }

    /// Call this before the store is read. A fetch that ends during that read has stored an entry which the read may miss.
    fn sample_locks(&self, waits_so_far: u32) -> Locks {
        Locks {
            variant_is_busy: self.context.join_waiters(self.keys.url(Which::Variant)),
            primary_is_busy: self.context.join_waiters(self.keys.url(Which::Primary)),
            waits_so_far,
            is_past_deadline: false,
        }
    }

    async fn fetch_or_serve_stale(&mut self, fetch: Fetch, lookup: Lookup<B::Body>) -> Pending<B::Body> {
        let could_serve_stale = rules::may_serve_stale_on_error(&self.request(), lookup.seen());
        let pending = self.fetch(fetch, lookup.take(fetch.revalidates)).await;
        let is_outage = matches!(pending.peek(), Answer::Failure(failure) if failure.fault.is_transient());
        if !(is_outage && could_serve_stale) {
            return pending;
        }
        self.lock = None;
        // The store is read again, because another request may have heard from the bucket meanwhile.
        let mut lookup = self.read_both().await;
        if !rules::may_serve_stale_on_error(&self.request(), lookup.seen()) {
            return pending;
        }
        self.serve_variant(&mut lookup, CacheStatus::Stale).await.unwrap_or(pending)
    }

    /// The variant could have been served, but its bytes are lost or are of an old version. So a 304 would be of no use.
    async fn fetch_lost_bytes(&mut self, lookup: Lookup<B::Body>) -> Pending<B::Body> {
        drop(lookup);
        self.baseline = Baseline { has_object: true, ..Baseline::default() };
        let nothing = Seen { variant: None, primary: None, has_read_primary: true };
        self.fetch(rules::plan_fetch(&self.request(), nothing, &self.baseline), None).await
    }

    /// For a sliced object, the refresh is a HEAD. The slices of a new version are fetched when visitors ask for them.
    fn refresh_in_background(&self, is_sliced: bool) {
        if self.context.purpose == Purpose::Trace {
            return;
        }
        let Some(lock) = self.context.try_lock(self.keys.url(Which::Variant)) else { return };
        let keys = Rc::clone(&self.keys);
        self.context.in_background(async move |context| {
            let options = ReadOptions { head: is_sliced, origin: keys.origin.as_deref(), ..ReadOptions::default() };
            let bucket = keys.bucket(&context);
            let mut driver = Driver::new(&bucket, Rc::clone(&keys), &options);
            let lookup = driver.read_both().await;
            driver.lock = Some(lock);
            driver.baseline = lookup.seen().baseline(keys.settings(&context));
            let fetch = rules::plan_fetch(&driver.request(), lookup.seen(), &driver.baseline);
            driver.fetch(fetch, lookup.take(fetch.revalidates)).await.store_only(&context);
        });
    }

    /// Sends the planned request. If its answer cannot serve the visitor, sends the visitor's own request after it.
    async fn fetch(&mut self, planned: Fetch, cached: Option<Stored<B::Body>>) -> Pending<B::Body> {
        if let Some(pending) = self.attempt(planned, cached).await {
            return pending;
        }
        self.attempt(Fetch::as_asked(self.options), None).await.unwrap_or_else(|| self.invalid_response())
    }

    /// Asks the bucket, by a HEAD too if a 304 is not enough. Returns its last answer, and what to do with that.
    async fn ask(&self, fetch: Fetch, cached: Option<&Meta>) -> (Update, Answer<B::Body>) {
        let sent_at = self.context.backend.now();
        let random = self.context.backend.random();
        if !cached.is_some_and(|cached| rules::needs_head(&self.request(), cached)) {
            let answer = self.source.read(&self.keys.key, &fetch.to_options(self.options, cached)).await;
            let reply = Reply { fetch, cached, answer: &answer, sent_at, random };
            let update = rules::after_fetch(&self.request(), &self.baseline, &reply);
            if !matches!(update, Update::ConfirmByHead) {
                return (update, answer);
            } else if rules::is_bare_304(&answer) {
                predictor::mark_bare_304(self.context, &self.keys);
            }
        }
        let options = ReadOptions { origin: self.options.origin, ..ReadOptions::head() };
        let answer = self.source.read(&self.keys.key, &options).await;
        let reply = Reply { fetch, cached, answer: &answer, sent_at, random };
        (rules::after_head(&self.request(), &self.baseline, &reply), answer)
    }

    /// Carries out one fetch. Returns `None` if the visitor's own request must be sent.
    async fn attempt(&mut self, fetch: Fetch, cached: Option<Stored<B::Body>>) -> Option<Pending<B::Body>> {
        let fills = &self.context.isolate.fills;
        let fill = fills.begin(self.keys.url(Which::Primary), self.context.backend.now());
        let (update, answer) = self.ask(fetch, cached.as_ref().and_then(|stored| stored.entry.as_object())).await;
        if let Some(outcome) = update.outcome() {
            fills.note_answer(self.keys.url(Which::Primary), &fill, outcome);
        }
        self.answered = Some(Rc::new(Answered { fill, at: self.context.backend.now() }));

        match (update, answer) {
            (Update::Freshen(meta), _) => self.serve_revalidated(meta, cached?).await,
            (Update::Store(meta), Answer::Hit(object)) => Some(self.serve_new(meta, object, CacheStatus::Miss).await),
            (Update::ServePartAndInvalidate(meta, reason), Answer::Hit(object)) => {
                Some(self.serve_new(meta, object, CacheStatus::Bypass(reason)).await)
            }
            (Update::StoreNegative(entry), answer) => {
                self.invalidate().await;
                let writes = vec![self.write(Which::Variant, entry)];
                Some(Pending::ready(answer, CacheStatus::Miss).with_writes(&self.keys, writes, self.lock.take()))
            }
            (Update::ServeAndKeep(reason), answer) => Some(Pending::uncached(answer, reason)),
            (Update::ServeAndInvalidate(reason), answer) => self.pass(fetch, answer, reason).await,
            (Update::InvalidateAndFetchAsAsked, _) => {
                self.invalidate().await;
                predictor::mark_uncacheable(self.context, &self.keys);
                self.lock = None;
                None
            }
            // The rules give `Store` and `ServePartAndInvalidate` only for a hit, and `ConfirmByHead` has been dealt with above.
            (
                Update::FetchAsAsked | Update::ConfirmByHead | Update::Store(_) | Update::ServePartAndInvalidate(..),
                _,
            ) => None,
        }
    }

    /// Serves the cached bytes after a 304. Returns `None` if they can no longer be had.
    async fn serve_revalidated(&mut self, meta: Meta, cached: Stored<B::Body>) -> Option<Pending<B::Body>> {
        let status = CacheStatus::Revalidated;
        let writes = self.writes_for(&meta);
        let pending = if meta.layout == Layout::Inline && !writes.is_empty() {
            // The store cannot update an entry's headers alone, so the cached bytes are written again with them.
            let ResponseHead { object, wanted } = self.responder().head(&meta, status);
            let body = BodyPlan::Inline { body: cached.body, size: meta.size(), wanted };
            Pending::ready(Answer::Hit(object), status).with_body(&self.keys, body)
        } else {
            self.responder().serve(Stored { entry: Entry::Object(meta), ..cached }, status).await?
        };
        Some(pending.with_writes(&self.keys, writes, self.lock.take()))
    }

    /// Serves the visitor from an object that the bucket has just sent, and stores it if `status` is `Miss`.
    async fn serve_new(&mut self, meta: Meta, mut object: Object<B::Body>, status: CacheStatus) -> Pending<B::Body> {
        let upstream = Upstream::take_from(&mut object);
        let ResponseHead { object: head, wanted } = self.responder().head(&meta, status);
        // The answer to a HEAD cannot be stored inline, since it has no bytes. It still shows that the entries are old.
        let is_stored = status == CacheStatus::Miss && (upstream.is_some() || meta.layout == Layout::Sliced);
        if !is_stored {
            self.invalidate().await;
        }
        let writes = if is_stored { self.writes_for(&meta) } else { Vec::new() };
        let body = match (upstream, wanted) {
            (Some(upstream), wanted) if meta.layout == Layout::Inline => {
                BodyPlan::Inline { body: upstream.body, size: meta.size(), wanted }
            }
            (upstream, Some(wanted)) => {
                let mut slices = Box::new(Slices::new(Rc::clone(&self.keys), meta, wanted));
                let first = slices.start_with(self.context, upstream);
                BodyPlan::Sliced { slices, first }
            }
            (_, None) => BodyPlan::None,
        };
        let answer = Answer::Hit(Object { status: head.status, headers: head.headers, ..object });
        Pending::ready(answer, status).with_body(&self.keys, body).with_writes(&self.keys, writes, self.lock.take())
    }

    /// Serves an answer that is not stored.
    async fn pass(&mut self, fetch: Fetch, answer: Answer<B::Body>, reason: Uncacheable) -> Option<Pending<B::Body>> {
        let answer = match answer {
            Answer::Hit(object) if !fetch.answers(self.options) => {
                self.invalidate().await;
                Answer::Hit(conform(self.options, object).ok()?)
            }
            answer => answer,
        };
        // Whoever has waited for this answer has waited in vain, and the next requests should not.
        if self.lock.take().is_some_and(|lock| lock.has_waiters()) {
            predictor::mark_uncacheable(self.context, &self.keys);
        }
        self.invalidate().await;
        Some(Pending::uncached(answer, reason))
    }

    /// This writes to the store only if it holds an object, and only once. A look-up leaves the store as it is.
    async fn invalidate(&mut self) {
        if std::mem::take(&mut self.baseline).has_object && self.context.purpose != Purpose::Trace {
            self.keys.invalidate(self.context).await;
        }
    }

    fn writes_for(&self, meta: &Meta) -> Vec<Write> {
        let has_waiters = self.lock.as_ref().is_some_and(Lock::has_waiters);
        let entries = rules::entries_to_store(&self.request(), &self.baseline, meta, has_waiters).into_iter();
        entries.map(|(which, meta)| self.write(which, Entry::Object(meta))).collect()
    }

    fn write(&self, which: Which, entry: Entry) -> Write {
        Write { url: self.keys.url(which).to_owned(), entry, source: self.answered.clone() }
    }

    async fn serve_variant(&self, lookup: &mut Lookup<B::Body>, status: CacheStatus) -> Option<Pending<B::Body>> {
        self.responder().serve(lookup.variant.take()?, status).await
    }

    async fn read_variant(&self) -> Lookup<B::Body> {
        let variant = self.keys.get(self.context, Which::Variant).await;
        let variant_is_primary = self.keys.variant_is_primary();
        Lookup { variant, primary: None, variant_is_primary, has_read_primary: variant_is_primary }
    }

    async fn read_primary(&self, lookup: &mut Lookup<B::Body>) {
        lookup.primary = self.keys.get(self.context, Which::Primary).await;
        lookup.has_read_primary = true;
    }

    async fn read_both(&self) -> Lookup<B::Body> {
        let mut lookup = self.read_variant().await;
        if !lookup.has_read_primary {
            self.read_primary(&mut lookup).await;
        }
        lookup
    }

    fn request(&self) -> Request<'_> {
        Request {
            options: self.options,
            settings: self.keys.settings(self.context),
            variant_is_primary: self.keys.variant_is_primary(),
            arrived_at: self.arrived_at,
            now: self.context.backend.now(),
            predicted_uncacheable: predictor::is_uncacheable(self.context, &self.keys),
            store_keeps_entries: predictor::store_keeps_entries(self.context),
            sends_bare_304: predictor::sends_bare_304(self.context, &self.keys),
        }
    }

    fn responder(&self) -> Responder<'_, B> {
        Responder { context: self.context, keys: &self.keys, options: self.options }
    }

    fn invalid_response(&self) -> Pending<B::Body> {
        Pending::uncached(
            Answer::Failure(self.source.bucket().failure(FaultKind::InvalidResponse)),
            Uncacheable::Failure,
        )
    }
}

impl<Body> Lookup<Body> {
    fn seen(&self) -> Seen<'_> {
        let variant = self.variant.as_ref().map(|stored| &stored.entry);
        let primary = if self.variant_is_primary { variant } else { self.primary.as_ref().map(|stored| &stored.entry) };
        Seen { variant, primary, has_read_primary: self.has_read_primary }
    }

    /// Keeps one entry, and lets go of the other's body.
    fn take(self, which: Option<Which>) -> Option<Stored<Body>> {
        match which? {
            Which::Primary if !self.variant_is_primary => self.primary,
            Which::Primary | Which::Variant => self.variant,
        }
    }
}
