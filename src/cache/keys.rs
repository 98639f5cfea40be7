//! The URLs under which one request's entries are stored, and reading and writing those entries.
//!
//! Each query and each `Origin` has an entry of its own, its *variant*. So `?v=2` is never answered from the entry for
//! `?v=1`, and no site gets another's CORS headers.
//!
//! Each key also has one *primary* entry, which records the latest version that any request has seen. A request without a
//! variant can revalidate the primary, and so need not fetch the bytes again. For a request with no query and no
//! `Origin`, the variant and the primary are the same entry.

use std::collections::BTreeSet;
use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use http::header::{CONTENT_LENGTH, CONTENT_RANGE};

use super::entry::{Entry, Layout, Meta};
use super::generation::{self, Generations};
use super::rules::{Settings, Which};
use super::store;
use crate::backend::ProxyBackend;
use crate::bucket::Bucket;
use crate::config::{BucketConfig, Config, Location};
use crate::context::{Context, Fill};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::{Key, canonical_query, encode_path};
use crate::protocol::range::{ByteRange, ContentRange};
use crate::protocol::url::Target;

/// The purge API takes tags of up to 1,024 characters.
const MAX_TAGGED_KEY: usize = 1000;
/// All of an entry's tags together may have 16 KB.
const MOST_PATH_TAGS: usize = 8;

/// This header has the bucket's generation under which the entry was fetched.
const BUCKET_GENERATION: &str = "x-bucket-generation";

/// If a body takes this long, another isolate may have heard something newer meanwhile. It is then stored as expired.
const SLOW_BODY: Duration = Duration::from_secs(1);

/// The parts of a visitor's URL, apart from the key, that tell entries apart.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub host: &'a str,
    /// Only its query counts, without the parameters of a signature.
    pub target: Option<&'a Target<'a>>,
}

/// This owns all its data, because storing goes on in the background after the response has begun.
pub struct CacheKeys {
    pub key: Key,
    pub origin: Option<String>,
    config: Rc<BucketConfig>,
    tenant: Option<String>,
    forwarded_query: String,
    is_main: bool,
    host: String,
    variant: String,
    primary: String,
    bucket_generation: String,
}

/// An entry as the store has just given it.
pub struct Stored<Body> {
    pub entry: Entry,
    pub url: String,
    pub body: Body,
}

/// An entry that is to be stored.
pub struct Write {
    pub url: String,
    pub entry: Entry,
    /// The fetch that it comes from. A slice and a tombstone need none, because no later answer can make them wrong.
    pub source: Option<Rc<Answered>>,
}

/// A fetch that the bucket has answered.
pub struct Answered {
    pub fill: Fill,
    pub at: Duration,
}

impl CacheKeys {
    pub async fn new<B: ProxyBackend>(
        bucket: &Bucket<'_, B>,
        key: &Key,
        origin: Option<&str>,
        scope: Scope<'_>,
    ) -> Self {
        let Bucket { context, config, is_main, .. } = *bucket;
        let Scope { host, target } = scope;

        // A fallback may be the mirror's storage, so the Worker's own writes can change it too.
        let may_be_written = is_main || context.config().routes.mirror.is_some();
        let is_evicted_by_writes = may_be_written && context.config().writing.evicts(config);
        let generations =
            if is_evicted_by_writes { generation::current(bucket, host, key).await } else { Generations::default() };
        // All the Workers of a zone share one store, and another one may lack this Worker's credential.
        let reader = match &config.location {
            Location::Remote(remote) => &remote.reader(),
            Location::R2(_) => "",
        };
        // A remembered miss is harmless while a fallback stands behind main. After the cut-over it would be a 404.
        let chain = if config.miss_ttl > 0 { &format!("{} {}", context.isolate.mark, bucket.is_last) } else { "" };
        let place = &bucket.place_of(key.as_str());
        let mut name = vec![config.name.as_str(), place, reader, &generations.key, chain];
        // A website may make other bytes for each query that it is sent, under the same validator.
        name.extend(Some(bucket.query).filter(|query| !query.is_empty()));
        let primary = store::url(host, &name);

        let parameters = target.iter().flat_map(|target| target.parameters());
        let query = canonical_query(parameters.filter(|(name, _)| !name.starts_with("X-Amz-")));
        let variant = if query.is_empty() && origin.is_none() {
            primary.clone()
        } else {
            store::url(host, &[&primary, &query, origin.unwrap_or_default()])
        };
        Self {
            key: key.clone(),
            origin: origin.map(str::to_owned),
            config: Rc::clone(config),
            tenant: bucket.tenant.map(str::to_owned),
            forwarded_query: bucket.query.to_owned(),
            is_main,
            host: host.to_owned(),
            variant,
            primary,
            bucket_generation: generations.bucket,
        }
    }

    /// The URL is also the name of the lock that a request holds while it fetches for that entry.
    pub fn url(&self, which: Which) -> &str {
        match which {
            Which::Variant => &self.variant,
            Which::Primary => &self.primary,
        }
    }

    pub fn bucket_name(&self) -> &str {
        &self.config.name
    }

    pub fn variant_is_primary(&self) -> bool {
        self.variant == self.primary
    }

    /// All variants share their slices, because bytes belong to a bucket, a key and an ETag.
    pub fn slice_url(&self, meta: &Meta, start: u64) -> String {
        store::url(&self.host, &[&self.primary, &meta.version.to_string(), &format!("{start}/{}", meta.size())])
    }

    /// The bucket, for a slice or a background refresh. On purpose, it has no circuit breaker and no place in a chain.
    /// The chain has chosen this bucket already, so there is no other to fail over to.
    pub fn bucket<'a, B: ProxyBackend>(&'a self, context: &'a Context<B>) -> Bucket<'a, B> {
        Bucket { query: &self.forwarded_query, ..Bucket::new(context, &self.config, self.tenant.as_deref()) }
    }

    pub fn settings<'a, B: ProxyBackend>(&'a self, context: &'a Context<B>) -> Settings<'a> {
        Settings::of(context.config(), &self.config, self.is_main)
    }

    pub async fn get<B: ProxyBackend>(&self, context: &Context<B>, which: Which) -> Option<Stored<B::Body>> {
        let url = self.url(which);
        let (head, body) = context.subrequest().cache_match(url, None, store::MATCH_TIMEOUT).await?.into_parts();
        let mut entry = Entry::decode(&head.headers)?;
        if head.headers.text(BUCKET_GENERATION).unwrap_or_default() != self.bucket_generation {
            entry.expire();
        }
        Some(Stored { entry, url: url.to_owned(), body })
    }

    /// `bytes` is a buffered body and its length. Returns whether the store has taken the entry.
    pub async fn put<B: ProxyBackend>(
        &self,
        context: &Context<B>,
        write: &Write,
        bytes: Option<(B::Body, u64)>,
    ) -> bool {
        let (body, length) = bytes.unzip();
        let now = context.backend.now();
        let mut entry = write.entry.clone();
        match &write.source {
            Some(source) if source.fill.is_overtaken(now) => return false,
            Some(source) if now >= source.at + SLOW_BODY => entry.expire(),
            _ => {}
        }
        let mut headers = entry.encode();
        headers.set(CONTENT_LENGTH, &length.unwrap_or(0).to_string());
        headers.set(BUCKET_GENERATION, &self.bucket_generation);
        headers.set("cache-tag", &self.purge_tags(context.config()));
        // The primary must outlive the variants, because it is what shows that one of them is outdated.
        let policy = self.settings(context).policy(&write.entry).ok().filter(|_| write.url != self.primary);
        let seconds = policy.map_or(store::LONGEST_RETENTION, |policy| policy.retention(store::LONGEST_RETENTION));
        store::keep(context, &write.url, headers, body, seconds).await
    }

    /// Overwrites the primary and this request's variant with tombstones. Other variants are served until they expire, but
    /// never stale.
    pub async fn invalidate<B: ProxyBackend>(&self, context: &Context<B>) {
        self.put(context, &Write { url: self.primary.clone(), entry: Entry::Tombstone, source: None }, None).await;
        if !self.variant_is_primary() {
            self.put(context, &Write { url: self.variant.clone(), entry: Entry::Tombstone, source: None }, None).await;
        }
    }

    /// `purge` knows only a file's URL, so the entry also has a tag for each path that differs from the key.
    fn purge_tags(&self, config: &Config) -> String {
        let routes = config.routes.all().filter(|route| route.s3_bucket.is_some() && route.has(&self.config));
        let folders: BTreeSet<_> = routes.flat_map(|route| &route.s3_bucket).chain(&config.strip_path).collect();
        let paths = folders.iter().take(MOST_PATH_TAGS).map(|folder| format!("{folder}/{}", self.key.as_str()));
        let mut tags = format!("bucket-fallback,bucket:{}", self.config.name.to_ascii_lowercase());
        for name in std::iter::once(self.key.as_str().to_owned()).chain(paths) {
            tags.push_str(",key:");
            tags.extend(encode_path(&name).chars().take(MAX_TAGGED_KEY));
        }
        tags
    }
}

/// Reads a `part` of the `length` bytes that are stored at `url`. Returns `None` if they are gone, or if they are no
/// longer those of `meta`'s version.
pub async fn get_part<B: ProxyBackend>(
    context: &Context<B>,
    url: &str,
    meta: &Meta,
    part: &Range<u64>,
    length: u64,
) -> Option<B::Body> {
    let first = part.start;
    let last = part.end.checked_sub(1)?;
    let range = (*part != (0..length)).then_some(ByteRange::Closed { first, last });
    let (head, body) = context.subrequest().cache_match(url, range, store::MATCH_TIMEOUT).await?.into_parts();

    let entry = Entry::decode(&head.headers)?;
    let is_same_version =
        entry.as_object().is_some_and(|found| found.layout == Layout::Inline && found.version == meta.version);
    let given_range = head.headers.text(CONTENT_RANGE).and_then(ContentRange::parse);
    let is_same_part = given_range == range.map(|_| ContentRange::Part { first, last, size: length })
        && head.headers.content_length() == Some(last + 1 - first);
    (is_same_version && is_same_part).then_some(body)
}
