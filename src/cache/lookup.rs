//! One read through the cache: serve what is fresh, wait for whoever is fetching it, or else ask the bucket.

use std::rc::Rc;

use super::entry::{Entry, Form};
use super::place::{Place, Stored};
use super::policy::Policy;
use super::refresh::Refresh;
use super::serve::{CachedRead, Served};
use super::slices::LONGEST_WAIT;
use super::status::CacheStatus;
use crate::backend::ProxyBackend;
use crate::bucket::{Answer, ReadOptions, Readable};
use crate::context::Lock;

/// What the store has for a request.
struct Known<Body> {
    own: Option<Stored<Body>>,
    /// `None` also where the request's own entry is the latest.
    latest: Option<Stored<Body>>,
}

impl<B: ProxyBackend> CachedRead<'_, B> {
    pub async fn read(&self, inner: &impl Readable<B>) -> Served<B::Body> {
        let Self { context, place, .. } = self;
        let arrived = context.backend.now();
        let deadline = arrived + LONGEST_WAIT.min(context.config().timeout);
        let mut waits = 0;
        let (known, lock) = loop {
            // A fetch may end while the store is being asked.
            let was_busy = [&place.latest, &place.own].map(|url| context.join_waiters(url));
            let mut own = Place::get(context, &place.own).await;
            // What the bucket said after this request came is as good as its own answer would be.
            if let Some(stored) =
                own.take_if(|own| self.allows(&own.entry, |_| 0) || own.entry.asked > arrived && own.entry.is_object())
            {
                let status =
                    if self.allows(&stored.entry, |_| 0) { CacheStatus::Hit } else { CacheStatus::Revalidated };
                match self.serve(stored, status).await {
                    Some(served) => return served,
                    None => {
                        return Box::pin(
                            Refresh { request: self, inner, latest: None, has_entries: true, lock: None }.run(None),
                        )
                        .await;
                    }
                }
            }
            let mut known = Known { own, latest: self.look_up_latest().await };
            if let Some(served) = Box::pin(self.serve_while_revalidating(&mut known)).await {
                return served;
            }
            // With nothing stored, all requests for the key wait for its bytes. After that, each waits only for its like.
            let (url, was_busy, most_waits) =
                if known.has_object() { (&place.own, was_busy[1], 2) } else { (&place.latest, was_busy[0], 1) };
            let may_wait = waits < most_waits && context.backend.now() < deadline && !self.is_unshared();
            if !(may_wait && (was_busy || context.join_waiters(url))) {
                break (known, context.try_lock(url).filter(|_| !self.options.head));
            }
            drop(known);
            context.wait_for_lock(url, deadline).await;
            waits += 1;
        };
        Box::pin(self.refresh(inner, known, lock)).await
    }

    async fn refresh(&self, inner: &impl Readable<B>, known: Known<B::Body>, lock: Option<Lock>) -> Served<B::Body> {
        let may_be_stale = self.stale(&known, |policy| policy.if_error);
        let served = self.ask(inner, known, lock).await;
        if may_be_stale && matches!(&served.answer, Answer::Failure(failure) if failure.fault.is_transient()) {
            // Another request may have heard from the bucket meanwhile.
            if let Some(stale) = self.serve_stale(&mut self.look_up().await, |policy| policy.if_error).await {
                return stale;
            }
        }
        served
    }

    async fn ask(&self, inner: &impl Readable<B>, known: Known<B::Body>, lock: Option<Lock>) -> Served<B::Body> {
        let (latest, has_entries) = (self.latest(&known).map(|entry| entry.version.clone()), known.has_object());
        let held = known.latest.or(known.own).filter(|held| held.entry.is_object());
        Refresh { request: self, inner, latest, has_entries, lock }.run(held).await
    }

    async fn serve_while_revalidating(&self, known: &mut Known<B::Body>) -> Option<Served<B::Body>> {
        let is_sliced = known.own.as_ref()?.entry.form == Form::Sliced;
        let served = self.serve_stale(known, |policy| policy.while_revalidating).await?;
        if let Some(lock) = self.context.try_lock(&self.place.own) {
            let place = Rc::clone(&self.place);
            self.context.in_background(async move |context| {
                let options =
                    &ReadOptions { head: is_sliced, origin: place.origin.as_deref(), ..ReadOptions::default() };
                let request = CachedRead { context: &context, place: Rc::clone(&place), options };
                let known = request.look_up().await;
                if let Some(delivery) = request.ask(&place.bucket(&context), known, Some(lock)).await.delivery {
                    delivery.without_visitor().start(&context, true);
                }
            });
        }
        Some(served)
    }

    async fn serve_stale(&self, known: &mut Known<B::Body>, grace: fn(&Policy) -> u32) -> Option<Served<B::Body>> {
        let is_allowed = self.stale(known, grace);
        self.serve(known.own.take_if(|_| is_allowed)?, CacheStatus::Stale).await
    }

    /// Only the bucket's own last answer may be served stale, and the key's latest entry says which that was.
    fn stale(&self, known: &Known<B::Body>, grace: fn(&Policy) -> u32) -> bool {
        let is_last = |own: &Entry| self.latest(known).is_some_and(|latest| latest.version == own.version);
        known.own.as_ref().is_some_and(|own| is_last(&own.entry) && self.allows(&own.entry, grace))
    }

    fn allows(&self, entry: &Entry, grace: fn(&Policy) -> u32) -> bool {
        let now = self.context.backend.now();
        self.place.policy(self.context, entry).is_some_and(|policy| policy.allows(entry, grace(&policy), now))
    }

    async fn look_up(&self) -> Known<B::Body> {
        let own = Place::get(self.context, &self.place.own).await;
        Known { own, latest: self.look_up_latest().await }
    }

    async fn look_up_latest(&self) -> Option<Stored<B::Body>> {
        if self.place.own == self.place.latest { None } else { Place::get(self.context, &self.place.latest).await }
    }

    fn latest<'k>(&self, known: &'k Known<B::Body>) -> Option<&'k Entry> {
        let stored = if self.place.own == self.place.latest { &known.own } else { &known.latest };
        stored.as_ref().map(|stored| &stored.entry).filter(|entry| entry.is_object())
    }
}

impl<Body> Known<Body> {
    fn has_object(&self) -> bool {
        self.own.iter().chain(&self.latest).any(|stored| stored.entry.is_object())
    }
}
