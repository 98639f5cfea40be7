//! Where one bucket's answer to one request is kept.
//!
//! Each query and `Origin` has an entry of its own, so that `?v=2` is new and CORS is right. The entry for a request
//! with neither is also the key's *latest*: any other request can ask the bucket whether its bytes are still current.

use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use http::HeaderMap;
use http::header::{CONTENT_LENGTH, CONTENT_RANGE};

use super::entry::{Entry, Form};
use super::policy::{Policy, RETENTION};
use super::{generation, store};
use crate::backend::ProxyBackend;
use crate::bucket::Bucket;
use crate::config::{BucketConfig, Location};
use crate::context::Context;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::{Key, canonical_query, encode_path};
use crate::protocol::range::{ByteRange, ContentRange};
use crate::protocol::url::Target;

/// The purge API takes tags of up to 1,024 characters.
const MAX_TAGGED_KEY: usize = 1000;

/// What else of a request tells entries apart.
#[derive(Clone, Copy)]
pub struct Variant<'a> {
    pub host: &'a str,
    /// For its query, less a signature's parameters.
    pub target: Option<&'a Target<'a>>,
}

/// It owns all that it needs, because the work goes on after the response has begun.
pub struct Place {
    pub config: Rc<BucketConfig>,
    tenant: Option<String>,
    is_main: bool,
    pub key: Key,
    pub origin: Option<String>,
    host: String,
    /// The URLs of this request's entry, and of the latest.
    pub own: String,
    pub latest: String,
}

/// An entry as the store has just given it.
pub struct Stored<Body> {
    pub entry: Entry,
    pub url: String,
    pub body: Body,
}

impl Place {
    pub async fn new<B: ProxyBackend>(
        bucket: &Bucket<'_, B>,
        key: &Key,
        origin: Option<&str>,
        Variant { host, target }: Variant<'_>,
    ) -> Self {
        let Bucket { context, config, is_main, .. } = *bucket;
        let is_written =
            (is_main || context.config().routes.mirror.is_some()) && context.config().writing.evicts(config);
        let generation = if is_written { generation::current(bucket, host, key).await } else { String::new() };
        // A zone's Workers share one store, and another may lack these credentials.
        let reader = match &config.location {
            Location::Remote(remote) => &remote.reader(),
            Location::R2(_) => "",
        };
        // A miss that was harmless while a fallback stood behind main must not outlive the cut-over.
        let chain = if config.miss_ttl > 0 { &format!("{} {}", context.isolate.mark, bucket.is_last) } else { "" };
        let latest = store::url(host, &[&config.name, &bucket.place_of(key.as_str()), reader, &generation, chain]);
        let query = canonical_query(
            target.iter().flat_map(|target| target.parameters()).filter(|(name, _)| !name.starts_with("X-Amz-")),
        );
        let own = if query.is_empty() && origin.is_none() {
            latest.clone()
        } else {
            store::url(host, &[&latest, &query, origin.unwrap_or_default()])
        };
        let (tenant, origin) = (bucket.tenant.map(str::to_owned), origin.map(str::to_owned));
        Self {
            config: Rc::clone(config),
            tenant,
            is_main,
            key: key.clone(),
            origin,
            host: host.to_owned(),
            own,
            latest,
        }
    }

    pub fn bucket<'a, B: ProxyBackend>(&'a self, context: &'a Context<B>) -> Bucket<'a, B> {
        Bucket::new(context, &self.config, self.tenant.as_deref())
    }

    pub fn policy<B: ProxyBackend>(&self, context: &Context<B>, entry: &Entry) -> Option<Policy> {
        Policy::of(entry, context.config(), &self.config, self.is_main)
    }

    /// Bytes belong to a bucket, a key and an ETag, whatever the request.
    pub fn slice_url(&self, entry: &Entry, start: u64) -> String {
        store::url(&self.host, &[&self.latest, &entry.version, &format!("{start}/{}", entry.size())])
    }

    pub async fn get<B: ProxyBackend>(context: &Context<B>, url: &str) -> Option<Stored<B::Body>> {
        let (head, body) = context.subrequest().cache_match(url, None, store::MATCH_TIMEOUT).await?.into_parts();
        Some(Stored { entry: Entry::open(&head.headers)?, url: url.to_owned(), body })
    }

    /// A part of the `length` bytes that are stored at `url`, if they are still those of this version.
    pub async fn get_part<B: ProxyBackend>(
        context: &Context<B>,
        url: &str,
        entry: &Entry,
        part: &Range<u64>,
        length: u64,
    ) -> Option<B::Body> {
        let (first, last) = (part.start, part.end.checked_sub(1)?);
        let range = (*part != (0..length)).then_some(ByteRange::Closed { first, last });
        let (head, body) = context.subrequest().cache_match(url, range, store::MATCH_TIMEOUT).await?.into_parts();
        let given = head.headers.text(CONTENT_RANGE).and_then(ContentRange::parse);
        let is_right = Entry::open(&head.headers)
            .is_some_and(|found| found.form == Form::Whole && found.version == entry.version)
            && given == range.map(|_| ContentRange::Part { first, last, size: length })
            && head.headers.content_length() == Some(last + 1 - first);
        is_right.then_some(body)
    }

    /// `bytes` is a spooled body and its length.
    pub async fn put<B: ProxyBackend>(
        &self,
        context: &Context<B>,
        url: &str,
        entry: &Entry,
        bytes: Option<(B::Body, u64)>,
    ) -> bool {
        let mut headers = entry.wrap();
        headers.set(CONTENT_LENGTH, &bytes.as_ref().map_or(0, |(_, length)| *length).to_string());
        let key: String = encode_path(self.key.as_str()).chars().take(MAX_TAGGED_KEY).collect();
        headers
            .set("cache-tag", &format!("bucket-fallback,bucket:{},key:{key}", self.config.name.to_ascii_lowercase()));
        // The latest must outlast the entries that it may have to overrule.
        let seconds =
            self.policy(context, entry).filter(|_| url != self.latest).map_or(RETENTION, |policy| policy.retention());
        store::keep(context, url, headers, bytes.map(|(body, _)| body), seconds).await
    }

    /// The entry as the key's latest. The CORS headers for one `Origin` must not be served to a request without one,
    /// so such an entry is dated as long expired.
    pub fn as_latest(&self, entry: &Entry) -> Entry {
        Entry { asked: if self.origin.is_some() { Duration::ZERO } else { entry.asked }, ..entry.clone() }
    }

    /// The bucket no longer gives what the entries hold, so they must not be served again, fresh or stale.
    pub async fn forget<B: ProxyBackend>(&self, context: &Context<B>) {
        let gone = &Entry::bare(Form::Gone, HeaderMap::new(), Duration::ZERO);
        self.put(context, &self.latest, gone, None).await;
        if self.own != self.latest {
            self.put(context, &self.own, gone, None).await;
        }
    }
}
