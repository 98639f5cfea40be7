//! Writing to the main bucket of a chain. No other bucket can be given a `Writer`.

mod remote;
mod uploads;

use std::time::Duration;

use http::header::{IF_MATCH, IF_NONE_MATCH};
use http::{HeaderMap, StatusCode};
pub use uploads::{OpenUpload, Part};

use super::Bucket;
use crate::backend::{ProxyBackend, R2Bucket, R2Error, Upload};
use crate::config::{Chain, Location};
use crate::context::Context;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::{Key, KeyError, MAX_KEY_BYTES};
use crate::protocol::refusal::Refusal;

/// Joining the parts of a large upload can take minutes.
const COMPLETION_TIMEOUT: Duration = Duration::from_mins(10);

pub struct Writer<'a, B> {
    pub bucket: Bucket<'a, B>,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Precondition {
    None,
    Absent,
    /// The bucket holds the object with this ETag.
    Matches(String),
}

pub enum WriteError {
    /// The precondition does not hold.
    Conflict,
    /// The bucket is well, and finds fault with the write.
    Rejected(Refusal),
    Fault(Fault),
}

impl<'a, B: ProxyBackend> Writer<'a, B> {
    /// `None` if the chain is empty, or its main must not be written.
    pub fn new(context: &'a Context<B>, chain: &'a Chain<'a>) -> Option<Self> {
        let main = chain.route.buckets.first().filter(|_| !chain.buckets.is_empty())?;
        let is_writable = context.config().routes.obstacle_to_writing(chain.route).is_none();
        is_writable.then(|| Self { bucket: Bucket::new(context, main, chain.tenant.as_deref()) })
    }

    /// Gives the ETag. `headers` are stored with the object, but for `Content-MD5`, which the bucket checks.
    pub async fn put(
        &self,
        key: &Key,
        mut headers: HeaderMap,
        upload: Upload<B::Body>,
        precondition: &Precondition,
    ) -> Result<String, WriteError> {
        self.add_precondition(precondition, &mut headers);
        let key = &self.stored_key(key)?;
        match &self.bucket.config.location {
            Location::Remote(remote) => self.put_remote(remote, key, &[], headers, upload).await,
            Location::R2(binding) => {
                self.r2_for(binding, &upload).put(key, &headers, upload).await?.ok_or(WriteError::Conflict)
            }
        }
    }

    pub async fn delete(&self, key: &Key) -> Result<(), WriteError> {
        let key = self.stored_key(key)?;
        match &self.bucket.config.location {
            Location::Remote(remote) => self.delete_remote(remote, &key, &[]).await,
            Location::R2(binding) => Ok(self.bucket.r2(binding).delete(&[key]).await?),
        }
    }

    /// Starts a multipart upload, and gives its id.
    pub async fn begin(&self, key: &Key, headers: HeaderMap) -> Result<String, WriteError> {
        let key = &self.stored_key(key)?;
        match &self.bucket.config.location {
            Location::Remote(remote) => self.begin_remote(remote, key, headers).await,
            Location::R2(binding) => Ok(self.bucket.r2(binding).begin(key, &headers).await?),
        }
    }

    pub async fn put_part(
        &self,
        key: &Key,
        id: &str,
        number: u16,
        upload: Upload<B::Body>,
    ) -> Result<String, WriteError> {
        let key = &self.stored_key(key)?;
        match &self.bucket.config.location {
            Location::Remote(remote) => {
                let query = [("partNumber", &*number.to_string()), ("uploadId", id)];
                self.put_remote(remote, key, &query, HeaderMap::new(), upload).await
            }
            Location::R2(binding) => {
                let etag = self.r2_for(binding, &upload).put_part(key, id, number, upload).await?;
                Ok(format!("\"{etag}\""))
            }
        }
    }

    /// An R2 binding cannot take the precondition.
    pub async fn complete(
        &self,
        key: &Key,
        id: &str,
        parts: &[(u16, String)],
        precondition: &Precondition,
    ) -> Result<String, WriteError> {
        let key = &self.stored_key(key)?;
        let mut headers = HeaderMap::new();
        self.add_precondition(precondition, &mut headers);
        match &self.bucket.config.location {
            Location::Remote(remote) => self.complete_remote(remote, key, id, parts, headers).await,
            Location::R2(binding) => {
                let parts = parts.iter().map(|(number, etag)| (*number, etag.trim_matches('"').to_owned())).collect();
                Ok(self.bucket.context.subrequest().r2(binding, COMPLETION_TIMEOUT).complete(key, id, parts).await?)
            }
        }
    }

    pub async fn abort(&self, key: &Key, id: &str) -> Result<(), WriteError> {
        let key = &self.stored_key(key)?;
        match &self.bucket.config.location {
            Location::Remote(remote) => self.delete_remote(remote, key, &[("uploadId", id)]).await,
            Location::R2(binding) => Ok(self.bucket.r2(binding).abort(key, id).await?),
        }
    }

    pub fn is_r2(&self) -> bool {
        matches!(self.bucket.config.location, Location::R2(_))
    }

    /// Found out by trying, once per isolate: some providers refuse a condition, and some overwrite in spite of it.
    pub async fn honours_conditions(&self) -> Result<bool, WriteError> {
        let probed = &self.bucket.context.isolate.honours_conditions;
        let address = self.bucket.address();
        if let Some(known) = self.is_r2().then_some(true).or(probed.borrow().get(&*address).copied()) {
            return Ok(known);
        }
        let key = Key::reserved("probe");
        let create = || self.put(&key, HeaderMap::new(), Upload::empty(), &Precondition::Absent);
        let mut created = create().await;
        if created.is_ok() {
            created = create().await;
        }
        let is_honoured = match created {
            Err(WriteError::Conflict) => true,
            Ok(_) | Err(WriteError::Fault(Fault { status: Some(StatusCode::NOT_IMPLEMENTED), .. })) => false,
            Err(error) => return Err(error),
        };
        probed.borrow_mut().insert(address.into_owned(), is_honoured);
        Ok(is_honoured)
    }

    fn r2_for<'s>(&'s self, binding: &'s str, upload: &Upload<B::Body>) -> impl R2Bucket<B::Body> + use<'s, 'a, B> {
        self.bucket.context.subrequest().r2(binding, self.bucket.context.timeout_for(upload.length))
    }

    fn add_precondition(&self, precondition: &Precondition, headers: &mut HeaderMap) {
        match (precondition, &self.bucket.config.location) {
            (Precondition::None, _) => {}
            (Precondition::Absent, Location::Remote(remote)) if remote.is_google() => {
                headers.set("x-goog-if-generation-match", "0");
            }
            (Precondition::Absent, _) => headers.set(IF_NONE_MATCH, "*"),
            (Precondition::Matches(etag), _) => headers.set(IF_MATCH, etag),
        }
    }

    fn stored_key(&self, key: &Key) -> Result<String, WriteError> {
        let key = self.bucket.stored_key(key.as_str());
        if key.len() > MAX_KEY_BYTES { Err(WriteError::Rejected(KeyError::TooLong.into())) } else { Ok(key) }
    }
}

/// The errors that are about a write and not about its bucket: S3's code, R2's numbers, and what they mean.
const REJECTIONS: [(&str, &[u32], &str); 7] = [
    ("NoSuchUpload", &[10024], "The multipart upload does not exist."),
    ("InvalidPart", &[10025, 10048], "A part is missing or has another ETag, or R2 was given parts of unequal size."),
    ("EntityTooSmall", &[10011], "Every part but the last must have at least 5 MiB."),
    ("EntityTooLarge", &[10100], "The upload is larger than the bucket allows."),
    ("BadDigest", &[10037], "The bytes do not match their checksum."),
    ("MetadataTooLarge", &[10012], "The metadata is larger than the bucket allows."),
    ("KeyTooLongError", &[10020], "The bucket cannot hold that key."),
];

impl WriteError {
    fn no_such_upload() -> Self {
        Fault { code: Some("NoSuchUpload".into()), ..FaultKind::Refused.into() }.into()
    }
}

impl From<R2Error> for WriteError {
    fn from(error: R2Error) -> Self {
        Fault::from(error).into()
    }
}

impl From<Fault> for WriteError {
    fn from(fault: Fault) -> Self {
        let said = fault.code.as_deref().unwrap_or_default();
        let is_said =
            |code: &str, numbers: &[u32]| code == said || said.parse().is_ok_and(|said| numbers.contains(&said));
        match REJECTIONS.iter().find(|(code, numbers, _)| is_said(code, numbers)) {
            Some((code @ "NoSuchUpload", _, message)) => {
                Self::Rejected(Refusal::new(StatusCode::NOT_FOUND, code, *message))
            }
            Some((code, _, message)) => Self::Rejected(Refusal::bad_request(code, *message)),
            None if fault.status == Some(StatusCode::PRECONDITION_FAILED) => Self::Conflict,
            // `NoSuchKey` is how S3 fails `If-Match` for an absent object.
            None if matches!(said, "PreconditionFailed" | "NoSuchKey") => Self::Conflict,
            None if matches!(said, "InvalidArgument" | "InvalidRequest" | "MalformedDate") => {
                Self::Rejected(Refusal::invalid(format!("The main bucket finds fault with the request ({said}).")))
            }
            None => Self::Fault(fault),
        }
    }
}
