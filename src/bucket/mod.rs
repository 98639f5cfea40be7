//! One bucket. Asked for a key, it gives a hit, a miss or a failure. Only a `Writer` can change it.

mod absence;
mod answer;
mod api_errors;
mod capability;
mod conform;
mod diagnosis;
mod entry;
mod list;
mod nested;
mod packed;
mod provenance;
mod providers;
mod r2;
mod remote;
mod send;
mod spelling;
mod tags;
mod twin;
mod versions;
mod write;

use std::borrow::Cow;
use std::rc::Rc;
use std::time::Duration;

pub use answer::{Answer, BucketError, Head, MissReason, Object, ReadOptions, ReadStatus, Validator};
pub use api_errors::{misconfigured, points_at_worker};
pub use conform::conform;
pub use entry::{Clock, Entry, Query};
use http::header::CONTENT_TYPE;
use http::{HeaderMap, Response, StatusCode};
pub use list::{Order, PAGE_SIZE, Walk};
pub use provenance::{
    COPY, CopyRecord, Integrity, MirrorRecord, RECEIPT_ETAG, StorageId, headers_hash, without_copy_record,
};
pub use tags::has_tags;
pub use versions::ProviderMarker;
pub use write::{
    Deletion, ENCRYPTION, OpenUpload, Part, Precondition, WriteError, Writer, hidden_folder, lost_headers,
};

use crate::backend::ProxyBackend;
use crate::config::{BucketConfig, Chain, Location, TENANT};
use crate::context::Context;
use crate::protocol::aws_chunked;
use crate::protocol::fault::Fault;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::{Key, MAX_KEY_BYTES};
use crate::protocol::message::response;
use crate::protocol::range::ByteRange;

/// The pause before a retry. It is long enough for a provider's load balancer to pick another server, and short enough
/// for a visitor not to notice.
const RETRY_PAUSE: Duration = Duration::from_millis(50);

/// A bucket, or a wrapper that adds something to its reads, as the cache does.
pub trait Readable<B: ProxyBackend> {
    async fn read(&self, key: &Key, options: &ReadOptions<'_>) -> Answer<B::Body>;

    /// Returns the underlying bucket.
    fn bucket(&self) -> &Bucket<'_, B>;
}

/// A bucket as one request sees it. It has no way to write.
pub struct Bucket<'a, B> {
    pub context: &'a Context<B>,
    pub config: &'a Rc<BucketConfig>,
    /// The value that replaces `{tenant}` in the bucket's settings.
    pub tenant: Option<&'a str>,
    /// Whether the bucket is first in a visitor's chain. This and `is_last` are false when the bucket is read on its
    /// own.
    pub is_main: bool,
    pub is_last: bool,
    /// What `X_FORWARD_QUERY` takes from the visitor's query, percent-encoded. It is empty for every other read.
    pub query: &'a str,
}

impl<B> Clone for Bucket<'_, B> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<B> Copy for Bucket<'_, B> {}

impl<B: ProxyBackend> Readable<B> for Bucket<'_, B> {
    async fn read(&self, key: &Key, options: &ReadOptions<'_>) -> Answer<B::Body> {
        let is_nested = self.nestings().next().is_some();
        let hidden = || Answer::miss(MissReason::Absent, HeaderMap::new());
        if is_nested && self.known_hidden_folder(&self.stored_key(key.as_str())).is_some() {
            return hidden();
        }
        let answer = self.read_object(key, options).await.unwrap_or_else(|fault| Answer::Failure(self.failure(fault)));
        if is_nested && matches!(answer, Answer::Hit(_)) && !key.is_reserved() {
            let name = &self.stored_key(key.as_str());
            if self.must_rule_out_nesting(name) {
                match Box::pin(self.hidden_folder(name)).await {
                    Ok(None) => {}
                    Ok(Some(_)) => return hidden(),
                    Err(failure) => return Answer::Failure(failure),
                }
            }
        }
        answer
    }

    fn bucket(&self) -> &Bucket<'_, B> {
        self
    }
}

impl<'a, B: ProxyBackend> Bucket<'a, B> {
    pub fn new(context: &'a Context<B>, config: &'a Rc<BucketConfig>, tenant: Option<&'a str>) -> Self {
        Self { context, config, tenant, is_main: false, is_last: false, query: "" }
    }

    /// Returns one of a chain's buckets, for reading on its own.
    pub fn of(context: &'a Context<B>, chain: &'a Chain<'_>, config: &'a Rc<BucketConfig>) -> Self {
        Self::new(context, config, chain.tenant.as_deref())
    }

    /// Returns a chain's main bucket, for reading on its own.
    pub fn main_of(context: &'a Context<B>, chain: &'a Chain<'_>) -> Self {
        Self::of(context, chain, chain.main)
    }

    /// Returns a chain's main bucket for a visitor's read, with `is_main` and `is_last` set.
    pub fn top_of(context: &'a Context<B>, chain: &'a Chain<'_>) -> Self {
        Self { is_main: true, is_last: !chain.has_fallbacks(), ..Self::main_of(context, chain) }
    }

    /// Returns a chain's fallbacks for a visitor's read, with `is_last` set on the last one.
    pub fn fallbacks_of(context: &'a Context<B>, chain: &'a Chain<'_>) -> impl Iterator<Item = Self> {
        let numbered = (1..).zip(chain.fallbacks);
        numbered.map(|(number, config)| Self {
            is_last: number == chain.fallbacks.len(),
            ..Self::of(context, chain, config)
        })
    }

    pub fn all_of(context: &'a Context<B>, chain: &'a Chain<'_>) -> impl Iterator<Item = Self> {
        std::iter::once(Self::top_of(context, chain)).chain(Self::fallbacks_of(context, chain))
    }

    async fn read_object(&self, key: &Key, options: &ReadOptions<'_>) -> Result<Answer<B::Body>, Fault> {
        let name = &self.stored_key(key.as_str());
        if name.len() > MAX_KEY_BYTES {
            return Ok(Answer::miss(MissReason::Absent, HeaderMap::new()));
        }
        // No object satisfies this range, and MinIO says so even for a key that it lacks.
        let range = options.range.filter(|range| *range != ByteRange::Suffix(0));
        let mut object = match self.ask_provider(name, &ReadOptions { range, ..*options }).await? {
            Answer::Hit(object) if is_folder(name, options, &object.headers) => {
                return Ok(Answer::miss(MissReason::Absent, object.headers));
            }
            Answer::Hit(object) => object,
            Answer::Miss(miss) if miss.reason == MissReason::Denied => {
                return Box::pin(self.rule_out_denial(key)).await.map(|()| Answer::Miss(miss));
            }
            miss => return Ok(miss),
        };
        if object.may_be_catch_all && Box::pin(self.is_catch_all(key, &mut object)).await? {
            return Ok(Answer::miss(MissReason::Absent, object.headers));
        }
        aws_chunked::remove_encoding(&mut object.headers);
        self.recognise(key, &mut object, options).await?;
        // With no bucket below, nothing could have the key's own bytes, and main answers as it would without the Worker.
        if object.record.as_ref().is_some_and(|record| record.is_for_other_spelling)
            && self.is_main
            && !self.is_last
            && Box::pin(self.is_folded_copy(key, &object)).await?
        {
            return Ok(Answer::miss(MissReason::Absent, HeaderMap::new()));
        }
        if let Some(validator) = options.revalidate {
            // Not every server heeds the condition.
            if object.stored_etag().is_some_and(|etag| validator == Validator::Strong(&etag)) {
                object.status = ReadStatus::NotModified;
            }
        } else if object.status == ReadStatus::NotModified
            && self.is_main
            && self.context.config().writing.respects_deletes()
        {
            // A 304 has no metadata, and only that tells a copy of a deleted object from a new upload.
            object.is_copy |= Box::pin(self.holds_copy(key)).await?;
        }
        if conform::needs_whole_object(options, &object) {
            match Box::pin(self.read_object(key, &ReadOptions { range: None, ..*options })).await? {
                Answer::Hit(whole) => object = whole,
                _ if object.status == ReadStatus::RangeNotSatisfiable => {}
                miss => return Ok(miss),
            }
        }
        Ok(Answer::Hit(conform(options, object)?))
    }

    async fn ask_provider(&self, name: &str, options: &ReadOptions<'_>) -> Result<Answer<B::Body>, Fault> {
        match &self.config.location {
            Location::Remote(remote) => self.with_retry(|| self.read_remote(remote, name, options)).await,
            Location::R2(binding) => self.with_retry(|| self.read_r2(binding, name, options)).await,
        }
    }

    /// Gives a transient fault one more try.
    async fn with_retry<T, F: Future<Output = Result<T, Fault>>>(&self, attempt: impl Fn() -> F) -> Result<T, Fault> {
        match attempt().await {
            Err(fault) if fault.is_transient() => self.context.backend.sleep(RETRY_PAUSE).await,
            outcome => return outcome,
        }
        attempt().await
    }

    /// Reads the key, and returns `None` for every kind of miss.
    pub async fn find(&self, key: &Key, options: &ReadOptions<'_>) -> Result<Option<Object<B::Body>>, BucketError> {
        match self.read(key, options).await {
            Answer::Hit(object) => Ok(Some(object)),
            Answer::Miss(_) | Answer::Deleted => Ok(None),
            Answer::Failure(failure) => Err(failure),
        }
    }

    /// Relays a CORS preflight. `headers` are the browser's own.
    pub async fn preflight(&self, key: &Key, headers: &HeaderMap) -> Result<Response<()>, BucketError> {
        let Location::Remote(remote) = &self.config.location else {
            // A binding has no CORS rules to consult.
            return Ok(response(StatusCode::FORBIDDEN, HeaderMap::new(), ()));
        };
        let key = &self.stored_key(key.as_str());
        let verdict = self.with_retry(|| self.preflight_remote(remote, key, headers.clone())).await;
        verdict.map_err(|fault| self.failure(fault))
    }

    pub fn failure(&self, fault: impl Into<Fault>) -> BucketError {
        BucketError { bucket: Rc::clone(self.config), fault: fault.into() }
    }

    /// Returns the key with the bucket's prefix in front, which is how the provider knows it.
    pub fn stored_key(&self, key: &str) -> String {
        [&self.for_tenant(&self.config.prefix), key].concat()
    }

    /// Whether the key is in a folder that is known to be another bucket's.
    pub fn hides(&self, key: &Key) -> bool {
        self.known_hidden_folder(&self.stored_key(key.as_str())).is_some()
    }

    pub fn can_hold(&self, key: &Key) -> bool {
        self.stored_key(key.as_str()).len() <= MAX_KEY_BYTES
    }

    /// The URL's root or the binding's name.
    pub fn address(&self) -> Cow<'a, str> {
        self.for_tenant(self.config.address())
    }

    /// Where a key is stored, in a form that can be compared between buckets.
    pub fn place_of(&self, key: &str) -> String {
        self.config.place_of(self.tenant, key)
    }

    fn for_tenant<'t>(&self, template: &'t str) -> Cow<'t, str> {
        self.tenant.map_or(template.into(), |tenant| template.replace(TENANT, tenant).into())
    }

    fn timeout(&self) -> Duration {
        self.context.config().timeout
    }
}

/// Whether the answer describes a directory. Servers that keep real directories answer for one as if it were an empty
/// object.
fn is_folder(key: &str, options: &ReadOptions, headers: &HeaderMap) -> bool {
    // An SDK must find the folder objects that it has made, and those have a real ETag.
    let is_made = options.as_stored && headers.etag().is_some_and(|etag| etag.md5().is_some());
    let kind = headers.text(CONTENT_TYPE).and_then(|kind| kind.split(';').next());
    key.ends_with('/') && matches!(kind, Some("application/x-directory" | "httpd/unix-directory")) && !is_made
}
