//! Copying an object up into main. A copy only ever creates, so it cannot replace a newer write.

mod parts;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
pub use parts::Parts;

use super::strict::{Absence, find_or_explain};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{Failure, Object, Precondition, ReadOptions, WriteError, Writer, headers_for_copy};
use crate::cache;
use crate::config::{BucketConfig, Chain};
use crate::context::Context;
use crate::protocol::fault::FaultKind;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

/// R2's limit for one upload, which is just under S3's.
const LARGEST_PUT: u64 = (5 << 30) - (5 << 20);

/// A larger object goes in parts, unless it has an MD5: only one upload lets the bucket check that.
const LARGEST_WITHOUT_PARTS: u64 = 32 << 20;

/// What the caller knows of a key.
#[derive(Clone, Copy)]
pub struct Hints {
    /// Else main is not asked first: the caller has just seen that it lacks the key.
    pub may_be_there: bool,
    /// A fallback's listing shows it, so a 403 does not mean that it is absent.
    pub is_listed: bool,
    /// It may be too large to arrive in one go.
    pub keeps_failing: bool,
}

pub enum Copied {
    /// By this try or an earlier one. It holds the size.
    Done(u64),
    /// Main has an object of its own, or the key is gone.
    Skipped,
    /// Call again with the same `Parts`, which have advanced.
    Unfinished,
}

#[derive(Clone)]
pub struct CopyError {
    pub reason: String,
    pub is_transient: bool,
    /// Seconds, if the bucket is throttling.
    pub pause: Option<u32>,
}

/// The copying of one key.
pub struct Copier<'a, B> {
    context: &'a Context<B>,
    chain: &'a Chain<'a>,
    key: &'a Key,
    writer: Writer<'a, B>,
    precondition: Precondition,
}

impl<'a, B: ProxyBackend> Copier<'a, B> {
    pub async fn new(context: &'a Context<B>, chain: &'a Chain<'a>, key: &'a Key) -> Result<Self, CopyError> {
        let writer =
            Writer::new(context, chain).ok_or_else(|| CopyError::permanent("Its chain has no bucket to write to."))?;
        let mut copier = Self { context, chain, key, writer, precondition: Precondition::Absent };
        if !copier.writer.honours_conditions().await.map_err(|error| copier.copy_error(error))? {
            if !context.config().writing.allow_copy_race {
                return Err(CopyError::permanent(&format!(
                    "Bucket {} does not honour create-only writes, so a copy could replace an upload made at the same \
                     moment. Set ALLOW_COPY_RACE to accept that.",
                    copier.writer.bucket.config.name
                )));
            }
            copier.precondition = Precondition::None;
        }
        Ok(copier)
    }

    pub async fn copy(&self, hints: Hints, parts: &mut Option<Parts>) -> Result<Copied, CopyError> {
        if parts.is_some() {
            return self.continue_parts(parts).await;
        }
        let asks_main = hints.may_be_there || !self.is_create_only() || self.context.config().writing.respect_deletes;
        let lower = self.chain.without_main();
        let chain = if asks_main { self.chain } else { &lower };
        let (object, source) = match find_or_explain(self.context, chain, self.key, &ReadOptions::default()).await? {
            Ok(found) => found,
            Err(Absence::Denied(bucket)) if hints.is_listed => return Err(CopyError::unreadable(&bucket)),
            Err(_) => return Ok(Copied::Skipped),
        };
        if asks_main && source.is_main {
            return Ok(already_there(&object));
        }
        let size = length(&object)?;
        let largest = if object.md5.is_some() && !hints.keeps_failing { LARGEST_PUT } else { LARGEST_WITHOUT_PARTS };
        if size <= largest {
            return self.store(object).await;
        }
        drop(object.body);
        *parts = Some(self.begin_parts(&object.headers, &source.bucket, size).await?);
        Ok(Copied::Unfinished)
    }

    pub fn is_create_only(&self) -> bool {
        self.precondition == Precondition::Absent
    }

    /// Writes a whole object that has just been read.
    pub async fn store(&self, object: Object<B::Body>) -> Result<Copied, CopyError> {
        let (length, mut headers) = (length(&object)?, headers_for_copy(&object.headers));
        if let Some(md5) = object.md5 {
            headers.set("content-md5", &STANDARD.encode(md5));
        }
        let upload = Upload { payload: object.body.into(), length };
        self.settle(self.writer.put(self.key, headers, upload, &self.precondition).await, length).await
    }

    async fn settle(&self, written: Result<String, WriteError>, size: u64) -> Result<Copied, CopyError> {
        match written {
            Ok(_) => {
                cache::evict(&self.writer.bucket, self.key).await;
                Ok(Copied::Done(size))
            }
            Err(WriteError::Conflict) => Ok(Copied::Skipped),
            Err(error) => Err(self.copy_error(error)),
        }
    }

    fn copy_error(&self, error: WriteError) -> CopyError {
        match error {
            WriteError::Fault(fault) => self.writer.bucket.failure(fault).into(),
            WriteError::Conflict => CopyError::transient("Another write got in the way."),
            WriteError::Rejected(refusal) if refusal.code == "BadDigest" => {
                CopyError::permanent("Its bytes do not match the MD5 in its ETag.")
            }
            WriteError::Rejected(refusal) => CopyError::permanent(&refusal.message),
        }
    }
}

fn already_there<Body>(own: &Object<Body>) -> Copied {
    if own.is_copy { Copied::Done(own.size().unwrap_or(0)) } else { Copied::Skipped }
}

fn length<Body>(object: &Object<Body>) -> Result<u64, CopyError> {
    let length = object.headers.content_length().filter(|_| object.body.is_some());
    length.ok_or_else(|| CopyError::permanent("Its bucket does not state its length, so a copy could not be checked."))
}

impl CopyError {
    pub fn permanent(reason: &str) -> Self {
        Self { reason: reason.to_owned(), is_transient: false, pause: None }
    }

    pub fn unreadable(bucket: &BucketConfig) -> Self {
        Self::permanent(&format!(
            "Bucket {} lists objects that it does not let the Worker read. Allow s3:GetObject.",
            bucket.name
        ))
    }

    fn transient(reason: &str) -> Self {
        Self { is_transient: true, ..Self::permanent(reason) }
    }
}

impl From<Failure> for CopyError {
    fn from(Failure { bucket, fault }: Failure) -> Self {
        let pause =
            if let FaultKind::Throttled { retry_after } = fault.kind { Some(retry_after.unwrap_or(1)) } else { None };
        Self {
            reason: format!("Bucket {} {}.", bucket.name, fault.describe()),
            is_transient: fault.is_transient(),
            pause,
        }
    }
}
