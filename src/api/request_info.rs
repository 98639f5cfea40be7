//! One visitor's request, and its read of the chain.

use std::cell::RefCell;

use http::header::{ORIGIN, RANGE};
use http::request::Parts;
use http::{HeaderMap, Method};

use super::destination::Destination;
use super::served;
use crate::backend::ProxyBackend;
use crate::bucket::ReadOptions;
use crate::cache::{CacheStatus, Scope};
use crate::config::Config;
use crate::context::tally::Ending;
use crate::context::{Context, Purpose};
use crate::copy_on_read::copy_on_read;
use crate::overlay::{Found, Outcome, Overlay, Step};
use crate::protocol::conditions::Conditions;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;
use crate::protocol::range::ByteRange;
use crate::protocol::url::Target;

pub struct RequestInfo<'a> {
    pub head: &'a Parts,
    pub target: Target<'a>,
    pub to: Destination<'a>,
    /// Whether errors are to be in S3's form.
    pub expects_xml: bool,
    /// What each bucket has answered so far, for `Server-Timing` and the log.
    pub steps: RefCell<Vec<Step>>,
    /// The keys that have been tried, in order. They are recorded only for `USAGE` and for a look-up.
    pub reads: RefCell<Vec<Read>>,
}

#[derive(Clone)]
pub struct Read {
    pub key: Key,
    pub ending: Ending,
}

impl<'a> RequestInfo<'a> {
    pub fn new(config: &Config, request: &'a Parts) -> Self {
        let target = Target::of(&request.uri);
        let to = Destination::of(config, request, &target);
        Self { head: request, target, to, expects_xml: false, steps: RefCell::default(), reads: RefCell::default() }
    }

    pub fn read_options(&self, config: &Config) -> ReadOptions<'a> {
        let head = self.head.method == Method::HEAD;
        let headers = &self.head.headers;
        ReadOptions {
            head,
            // RFC 9110 defines ranges for GET alone.
            range: headers.text(RANGE).filter(|_| !head).and_then(ByteRange::parse),
            conditions: Conditions::of(headers),
            origin: headers.text(ORIGIN).filter(|_| config.cors_origins.is_none()),
            ..ReadOptions::default()
        }
    }

    #[expect(clippy::unnecessary_wraps, reason = "a read without the cache passes None")]
    pub fn cache(&self) -> Option<Scope<'_>> {
        Some(Scope { host: &self.to.site.host, target: Some(&self.target) })
    }

    pub fn has_met_delete(&self) -> bool {
        self.steps.borrow().iter().any(|step| matches!(step.outcome, Outcome::Deleted))
    }

    /// Reads the key's chain. Under `COPY_ON_READ`, what a fallback served is then copied up.
    pub async fn read<B: ProxyBackend>(
        &self,
        context: &Context<B>,
        key: &Key,
        options: &ReadOptions<'_>,
        cache: Option<Scope<'_>>,
    ) -> Found<B::Body> {
        let mut steps = Vec::new();
        let mut found = Found::Nothing(HeaderMap::new());
        if let Some(chain) = &context.config().routes.find(&self.to.site, key) {
            found = Overlay { context, chain, cache, may_fail_over: true }.read(key, options, &mut steps).await;
            if context.purpose != Purpose::Trace {
                count_bytes(context, &found, &steps);
                self.copy_up(context, key, &mut found, &steps);
                served::note_read(context, &self.to.site.host, chain, key, &found, &steps);
            }
        }
        self.steps.borrow_mut().extend(steps);
        if context.config().has_usage || context.purpose == Purpose::Trace {
            self.reads.borrow_mut().push(Read { key: key.clone(), ending: ending_of(&found) });
        }
        found
    }

    /// The read that has decided the answer: the last one, or the first if none has found anything.
    pub fn deciding_read(&self) -> Option<Read> {
        let reads = self.reads.borrow();
        reads.last().filter(|read| read.ending != Ending::Missing).or(reads.first()).cloned()
    }

    fn copy_up<B: ProxyBackend>(&self, context: &Context<B>, key: &Key, found: &mut Found<B::Body>, steps: &[Step]) {
        if context.config().writing.copy_on_read
            && let Found::Object(object, source) = found
            && !source.is_main
            && !source.is_past_failure
            // What a website makes for a query is not the file that the key names.
            && source.bucket.forwarded_query(&self.target).is_empty()
            && let Some(Step { cache, .. }) = steps.last().filter(|step| step.cache != CacheStatus::Stale)
        {
            copy_on_read(context, &self.to.site, key, object, &source.bucket, *cache == CacheStatus::Hit);
        }
    }
}

/// Slices are left out, and are counted as they are sent, because a visitor often leaves a large file early.
fn count_bytes<B: ProxyBackend>(context: &Context<B>, found: &Found<B::Body>, steps: &[Step]) {
    if let (Found::Object(object, source), Some(step)) = (found, steps.last())
        && object.body.is_some()
        && !source.is_sliced
    {
        context.count(|tally, now| {
            let length = object.headers.content_length().unwrap_or(0);
            match step.cache {
                CacheStatus::Miss | CacheStatus::Bypass(_) => tally.at(now).bytes.add_sent(&source.bucket.name, length),
                _ => tally.at(now).bytes.add_saved(length),
            }
        });
    }
}

fn ending_of<Body>(found: &Found<Body>) -> Ending {
    match found {
        Found::Object(_, source) if source.is_main => Ending::Main,
        Found::Object(..) => Ending::Fallback,
        Found::Nothing(_) => Ending::Missing,
        Found::Failure(_) => Ending::Failed,
    }
}
