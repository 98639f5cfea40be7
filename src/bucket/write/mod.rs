//! Writing to the main bucket of a chain, or to the mirror. No other bucket can be given a `Writer`.

mod batch;
mod checksum;
mod error;
mod features;
mod fit;
mod identity;
mod mirror;
mod pacing;
mod part;
mod probes;
mod remote;
mod seal;
mod token;
mod uploads;

use std::time::Duration;

pub use batch::Deletion;
pub use error::WriteError;
pub use features::ENCRYPTION;
pub use fit::lost_headers;
use futures_util::future::join;
use http::header::{ETAG, IF_MATCH, IF_NONE_MATCH};
use http::{HeaderMap, Method};
pub use identity::hidden_folder;
pub use part::Part;
pub use uploads::OpenUpload;

use super::{Bucket, BucketError};
use crate::backend::{ProxyBackend, R2Bucket, Upload};
use crate::config::{Chain, Location, Provider};
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::checksum::Algorithm;
use crate::protocol::etag::ETag;
use crate::protocol::fault::Fault;
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::key::{Key, KeyError, MAX_KEY_BYTES};

/// Joining the parts of a large upload can take minutes.
const COMPLETION_TIMEOUT: Duration = Duration::from_mins(10);

pub struct Writer<'a, B> {
    pub bucket: Bucket<'a, B>,
    /// The failure of a fallback that is down, and so may yet prove to be the same storage as main. While this is set,
    /// objects may be created but not replaced or deleted.
    pub unverified_fallback: Option<BucketError>,
    /// The buckets that this one must not be.
    fallbacks: Vec<Bucket<'a, B>>,
    /// The probe objects to remove afterwards. Only the mirror's writer tracks them.
    probes: Option<mirror::Probes>,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Precondition {
    None,
    Absent,
    /// The bucket holds the object with this ETag.
    Matches(ETag),
}

impl<'a, B: ProxyBackend> Writer<'a, B> {
    /// Refuses a chain whose main must not be written, whether the settings say so or the buckets do.
    pub async fn open(context: &'a Context<B>, chain: &'a Chain<'a>) -> Result<Self, WriteError> {
        Self::open_while(context, chain, async |_| {}).await
    }

    /// As `open`. A new isolate also has to probe how main takes an upload with these headers, and does that meanwhile.
    pub async fn open_for_upload(
        context: &'a Context<B>,
        chain: &'a Chain<'a>,
        headers: &HeaderMap,
        checksum: Option<Algorithm>,
    ) -> Result<Self, WriteError> {
        Self::open_while(context, chain, async |writer| writer.probe_checksums(headers, checksum).await).await
    }

    async fn open_while(
        context: &'a Context<B>,
        chain: &'a Chain<'a>,
        probes: impl AsyncFnOnce(&Self),
    ) -> Result<Self, WriteError> {
        let routes = &context.config().routes;
        if routes.check_writing(chain.route).is_err() {
            return Err(WriteError::Rejected(ApiError::no_bucket_to_write()));
        }
        let as_bucket = |bucket| Bucket::of(context, chain, bucket);
        let fallbacks: Vec<_> = routes.fallbacks_to_rule_out(chain).map(as_bucket).collect();
        let others: Vec<_> = fallbacks.iter().copied().chain(routes.mains_to_rule_out(chain).map(as_bucket)).collect();
        let writer = Self { fallbacks, ..Self::unproven(Bucket::main_of(context, chain)) };
        let (proof, ()) = join(writer.prove_identity(&others), probes(&writer)).await;
        Ok(Self { unverified_fallback: proof?, ..writer })
    }

    fn unproven(bucket: Bucket<'a, B>) -> Self {
        Self { bucket, unverified_fallback: None, fallbacks: Vec::new(), probes: None }
    }

    /// Stores an object and returns its ETag. `headers` are stored with the object, except for `Content-MD5`, which the
    /// bucket checks.
    pub async fn put(
        &self,
        key: &Key,
        mut headers: HeaderMap,
        upload: Upload<B::Body>,
        precondition: &Precondition,
    ) -> Result<Option<ETag>, WriteError> {
        add_precondition(precondition, &mut headers);
        let key = &self.stored_key(key)?;
        let etag = match &self.bucket.config.location {
            Location::Remote(remote) => {
                self.put_remote(remote, key, &[], headers, upload).await.map_err(|fault| self.error(fault))?
            }
            Location::R2(binding) => {
                let headers = &headers;
                let put = |upload| async move { self.r2_for(binding, &upload).put(key, headers, upload).await };
                self.call_r2_paced(upload, put).await.map_err(|fault| self.error(fault))?.ok_or(WriteError::Conflict)?
            }
        };
        Ok(ETag::parse(&etag))
    }

    /// Deletes one of the Worker's own objects, such as a probe or a marker. It refuses any other key.
    #[expect(clippy::disallowed_methods, reason = "the key is no user's")]
    pub async fn delete_own(&self, key: &Key) -> Result<(), WriteError> {
        if !key.is_reserved() && !key.is_scratch() {
            return Err(not_own());
        }
        self.delete(key).await
    }

    pub async fn delete(&self, key: &Key) -> Result<(), WriteError> {
        let key = self.stored_key(key)?;
        match &self.bucket.config.location {
            Location::Remote(remote) => self.delete_remote(remote, &key, &[]).await.map_err(|fault| self.error(fault)),
            Location::R2(binding) => {
                let keys = &[key];
                let delete = |_| async move { self.bucket.r2(binding).delete(keys).await };
                self.call_r2_paced(Upload::empty(), delete).await.map_err(|fault| self.error(fault))
            }
        }
    }

    /// Deletes the object if it has this ETag. If the bucket does not support conditional deletes, the object is
    /// deleted unconditionally.
    #[expect(clippy::disallowed_methods, reason = "its own callers are checked")]
    pub async fn delete_if_matches(&self, key: &Key, etag: &ETag) -> Result<(), WriteError> {
        if let (Location::Remote(remote), false) = (&self.bucket.config.location, self.is_google()) {
            let condition = header_map([(IF_MATCH, etag.as_str())]);
            let request = self
                .bucket
                .request(remote, Method::DELETE, &self.stored_key(key)?, &[], condition)
                .map_err(|fault| self.error(fault))?;
            match self.send(remote, request).await {
                Err(fault) if matches!(fault.status.map(|status| status.as_u16()), Some(400 | 501)) => {}
                deleted => return deleted.map(drop).map_err(|fault| self.error(fault)),
            }
        }
        self.delete(key).await
    }

    /// Starts a multipart upload, and returns its id.
    pub async fn begin(&self, key: &Key, headers: HeaderMap) -> Result<String, WriteError> {
        let key = &self.stored_key(key)?;
        match &self.bucket.config.location {
            Location::Remote(remote) => {
                self.begin_remote(remote, key, headers).await.map_err(|fault| self.error(fault))
            }
            Location::R2(binding) => {
                self.bucket.r2(binding).begin(key, &headers).await.map_err(|fault| self.error(fault))
            }
        }
    }

    pub async fn put_part(
        &self,
        key: &Key,
        id: &str,
        number: u16,
        checksum: HeaderMap,
        upload: Upload<B::Body>,
    ) -> Result<String, WriteError> {
        let key = &self.stored_key(key)?;
        match &self.bucket.config.location {
            Location::Remote(remote) => {
                let query = [("partNumber", &*number.to_string()), ("uploadId", id)];
                self.put_remote(remote, key, &query, checksum, upload).await.map_err(|fault| self.error(fault))
            }
            Location::R2(binding) => {
                let token = self.r2_for(binding, &upload).put_part(key, id, number, upload).await;
                Ok(format!("\"{}\"", token.map_err(|fault| self.error(fault))?))
            }
        }
    }

    /// Completes a multipart upload, and returns the object's ETag. An R2 binding ignores the precondition.
    pub async fn complete(
        &self,
        key: &Key,
        id: &str,
        parts: &[Part],
        precondition: &Precondition,
    ) -> Result<Option<ETag>, WriteError> {
        Ok(self.complete_with(key, id, parts, HeaderMap::new(), precondition).await?.etag())
    }

    /// Completes a multipart upload, with `headers` that carry the whole object's checksum. Returns the ETag and any
    /// checksum as headers.
    pub async fn complete_with(
        &self,
        key: &Key,
        id: &str,
        parts: &[Part],
        mut headers: HeaderMap,
        precondition: &Precondition,
    ) -> Result<HeaderMap, WriteError> {
        let key = &self.stored_key(key)?;
        add_precondition(precondition, &mut headers);
        match &self.bucket.config.location {
            Location::Remote(remote) => {
                self.complete_remote(remote, key, id, parts, headers).await.map_err(|fault| self.error(fault))
            }
            Location::R2(binding) => {
                let parts = parts.iter().map(|part| (part.number, part.token().trim_matches('"').to_owned())).collect();
                let etag =
                    self.bucket.context.subrequest().r2(binding, COMPLETION_TIMEOUT).complete(key, id, parts).await;
                Ok(header_map([(ETAG, &*etag.map_err(|fault| self.error(fault))?)]))
            }
        }
    }

    pub async fn abort(&self, key: &Key, id: &str) -> Result<(), WriteError> {
        let key = &self.stored_key(key)?;
        match &self.bucket.config.location {
            Location::Remote(remote) => {
                self.delete_remote(remote, key, &[("uploadId", id)]).await.map_err(|fault| self.error(fault))
            }
            Location::R2(binding) => self.bucket.r2(binding).abort(key, id).await.map_err(|fault| self.error(fault)),
        }
    }

    pub fn error(&self, fault: impl Into<Fault>) -> WriteError {
        self.bucket.failure(fault).into()
    }

    /// Whether the bucket gives a token for each part in place of an ETag. The Worker then digests and notes the parts.
    pub fn gives_part_tokens(&self) -> bool {
        self.is_r2()
    }

    /// Whether a digest that is known beforehand can always be sent. The bucket ignores the kinds that it does not know.
    pub fn ignores_unknown_checksums(&self) -> bool {
        self.is_r2()
    }

    fn is_r2(&self) -> bool {
        matches!(self.bucket.config.location, Location::R2(_))
    }

    fn is_google(&self) -> bool {
        matches!(&self.bucket.config.location, Location::Remote(remote) if remote.provider == Provider::Google)
    }

    fn r2_for<'s>(&'s self, binding: &'s str, upload: &Upload<B::Body>) -> impl R2Bucket<B::Body> + use<'s, 'a, B> {
        self.bucket.context.subrequest().r2(binding, self.bucket.context.timeout_for(upload.length))
    }

    fn stored_key(&self, key: &Key) -> Result<String, WriteError> {
        let name = self.bucket.stored_key(key.as_str());
        if name.len() > MAX_KEY_BYTES {
            return Err(WriteError::Rejected(KeyError::TooLong.into()));
        } else if self.bucket.known_hidden_folder(&name).is_some() {
            return Err(hidden_folder().into());
        }
        Ok(name)
    }
}

fn not_own() -> WriteError {
    ApiError::forbidden("AccessDenied", "That key is not one of the Worker's own.").into()
}

fn add_precondition(precondition: &Precondition, headers: &mut HeaderMap) {
    match precondition {
        Precondition::None => {}
        Precondition::Absent => headers.set(IF_NONE_MATCH, "*"),
        Precondition::Matches(etag) => headers.set(IF_MATCH, etag.as_str()),
    }
}
