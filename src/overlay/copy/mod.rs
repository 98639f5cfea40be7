//! Copying an object up into main. A copy only ever creates, so it cannot replace a newer write.

mod parts;

pub use parts::Parts;

use super::{Absence, Failure, Overlay};
use crate::backend::{Payload, ProxyBackend, Reply, Upload};
use crate::bucket::{
    Context, FaultKind, Precondition, Question, WriteError, Writer, headers_for_copy, is_copy, stored_md5,
};
use crate::config::{BucketConfig, Chain};
use crate::protocol::key::Key;

/// R2's limit for one upload, which is just under S3's.
const LARGEST_PUT: u64 = (5 << 30) - (5 << 20);

/// A larger object goes in parts, unless it has an MD5: only one upload lets the bucket check that.
const LARGEST_WITHOUT_PARTS: u64 = 32 << 20;

/// What the caller knows of a key.
#[derive(Clone, Copy)]
pub struct Known {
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
    Needless,
    /// Call again with the same `Parts`, which have advanced.
    Unfinished,
}

#[derive(Clone)]
pub struct Setback {
    pub reason: String,
    pub may_pass: bool,
    /// Seconds, if the bucket is throttling.
    pub pause: Option<u32>,
}

/// The copying of one key.
pub struct Copier<'a, B> {
    context: &'a Context<'a, B>,
    chain: &'a Chain<'a>,
    key: &'a Key,
    writer: Writer<'a, B>,
    precondition: Precondition,
}

impl<'a, B: ProxyBackend> Copier<'a, B> {
    pub async fn new(context: &'a Context<'a, B>, chain: &'a Chain<'a>, key: &'a Key) -> Result<Self, Setback> {
        let writer = context.writer(chain).ok_or_else(|| Setback::lasting("Its chain has no bucket to write to."))?;
        let mut copier = Self { context, chain, key, writer, precondition: Precondition::Absent };
        if !copier.writer.honours_conditions().await.map_err(|error| copier.setback(error))? {
            if !context.config().writing.allow_copy_race {
                return Err(Setback::lasting(&format!(
                    "Bucket {} does not honour create-only writes, so a copy could replace an upload made at the same \
                     moment. Set ALLOW_COPY_RACE to accept that.",
                    copier.writer.bucket.config.name
                )));
            }
            copier.precondition = Precondition::None;
        }
        Ok(copier)
    }

    pub async fn copy(&self, known: Known, parts: &mut Option<Parts>) -> Result<Copied, Setback> {
        if parts.is_some() {
            return Box::pin(self.continue_parts(parts)).await;
        }
        let asks_main = known.may_be_there || !self.is_create_only() || self.context.config().writing.respect_deletes;
        let lower = self.chain.without_main();
        let chain = if asks_main { self.chain } else { &lower };
        let (reply, source) =
            match Overlay::read_or_explain(self.context, chain, self.key, &Question::default()).await? {
                Ok(found) => found,
                Err(Absence::Denied(bucket)) if known.is_listed => return Err(Setback::unreadable(bucket)),
                Err(_) => return Ok(Copied::Needless),
            };
        if asks_main && source.is_main {
            return Ok(already_there::<B>(&reply));
        }
        let size = length::<B>(&reply)?;
        let largest =
            if stored_md5(&reply).is_some() && !known.keeps_failing { LARGEST_PUT } else { LARGEST_WITHOUT_PARTS };
        if size <= largest {
            return self.store(reply).await;
        }
        let headers = reply.headers;
        *parts = Some(self.begin_parts(&headers, source.bucket, size).await?);
        Ok(Copied::Unfinished)
    }

    pub fn is_create_only(&self) -> bool {
        self.precondition == Precondition::Absent
    }

    /// Writes a whole object that has just been read.
    pub async fn store(&self, reply: Reply<B>) -> Result<Copied, Setback> {
        let (length, mut headers) = (length::<B>(&reply)?, headers_for_copy(&reply.headers));
        if let Some(md5) = stored_md5(&reply) {
            headers.set("content-md5", &md5);
        }
        let upload = Upload { payload: reply.body, length };
        self.settle(self.writer.put(self.key, headers, upload, &self.precondition).await, length).await
    }

    async fn settle(&self, written: Result<String, WriteError>, size: u64) -> Result<Copied, Setback> {
        match written {
            Ok(_) => {
                self.writer.bucket.evict(self.key).await;
                Ok(Copied::Done(size))
            }
            Err(WriteError::Conflict) => Ok(Copied::Needless),
            Err(error) => Err(self.setback(error)),
        }
    }

    fn setback(&self, error: WriteError) -> Setback {
        match error {
            WriteError::Fault(fault) => (self.writer.bucket.config, fault).into(),
            WriteError::Conflict => Setback::passing("Another write got in the way."),
            WriteError::Rejected(refusal) if refusal.code == "BadDigest" => {
                Setback::lasting("Its bytes do not match the MD5 in its ETag.")
            }
            WriteError::Rejected(refusal) => Setback::lasting(&refusal.message),
        }
    }
}

fn already_there<B: ProxyBackend>(own: &Reply<B>) -> Copied {
    if is_copy(own) { Copied::Done(own.headers.content_length().unwrap_or(0)) } else { Copied::Needless }
}

fn length<B: ProxyBackend>(reply: &Reply<B>) -> Result<u64, Setback> {
    let length = reply
        .headers
        .content_length()
        .filter(|_| matches!(&reply.body, Payload::Stream(_)) && reply.status.is_success());
    length.ok_or_else(|| Setback::lasting("Its bucket does not state its length, so a copy could not be checked."))
}

impl Setback {
    pub fn lasting(reason: &str) -> Self {
        Self { reason: reason.to_owned(), may_pass: false, pause: None }
    }

    pub fn unreadable(bucket: &BucketConfig) -> Self {
        Self::lasting(&format!(
            "Bucket {} lists objects that it does not let the Worker read. Allow s3:GetObject.",
            bucket.name
        ))
    }

    fn passing(reason: &str) -> Self {
        Self { may_pass: true, ..Self::lasting(reason) }
    }
}

impl From<Failure<'_>> for Setback {
    fn from((bucket, fault): Failure) -> Self {
        let pause =
            if let FaultKind::Throttled { retry_after } = fault.kind { Some(retry_after.unwrap_or(1)) } else { None };
        Self { reason: format!("Bucket {} {}.", bucket.name, fault.describe()), may_pass: fault.is_passing(), pause }
    }
}
