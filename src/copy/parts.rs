//! Copying a large object in parts, a few in each invocation.

use futures_util::future::join_all;
use http::HeaderMap;
use http::header::CONTENT_ENCODING;
use serde::{Deserialize, Serialize};

use super::outcome::{Copied, CopyError};
use super::transfer::{LARGEST_PUT, Transfer, length};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{Object, Part, Precondition, ReadOptions, WriteError, Writer};
use crate::protocol::etag::ETag;
use crate::protocol::hash::fingerprint;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;
use crate::protocol::range::{ByteRange, ContentRange};

/// A larger object goes in parts, unless it has an MD5: only one upload lets the bucket check that.
const LARGEST_WITHOUT_PARTS: u64 = 32 << 20;
const SMALLEST_PART: u64 = 16 << 20;
/// The number of parts is limited, because the ETags of all parts must fit in one queue message.
const MOST_PARTS: u64 = 500;
const PARTS_AT_ONCE: usize = 4;

/// How far a copy has got. It is stored in queue messages and in the migration's state: see docs/formats.md.
#[derive(Clone, Serialize, Deserialize)]
pub struct Parts {
    id: String,
    /// Where the parts are joined, if not at the key itself.
    staging: Option<String>,
    /// The source: its bucket, and the one version of it that every part must come from.
    pub bucket: String,
    etag: ETag,
    size: u64,
    part_size: u64,
    done: Vec<String>,
    /// Whether the source object is stored with a `Content-Encoding`, so that each read must accept gzip.
    #[serde(default)]
    is_packed: bool,
}

impl Parts {
    pub fn are_uploaded(&self) -> bool {
        self.done.len() as u64 * self.part_size >= self.size
    }

    /// Aborts the upload and deletes any staging object. Errors are ignored: the bucket's lifecycle rule must remove
    /// whatever is left.
    pub async fn abandon<B: ProxyBackend>(state: &mut Option<Self>, writer: &Writer<'_, B>, key: &Key) {
        let Some(parts) = state.take() else { return };
        let _ = writer.abort(&parts.target(key), &parts.id).await;
        if parts.staging.is_some() {
            let _ = writer.delete_own(&parts.target(key)).await;
        }
    }

    fn target(&self, key: &Key) -> Key {
        self.staging.as_ref().map_or_else(|| key.clone(), |name| Key::reserved(&format!("staging/{name}")))
    }
}

impl<B: ProxyBackend> Transfer<'_, B> {
    /// Stores an object that has just been read, or begins its parts. With `must_resume`, a large one goes in
    /// parts even though its bucket can then not check its MD5.
    pub async fn start(
        &self,
        mut object: Object<B::Body>,
        must_resume: bool,
        state: &mut Option<Parts>,
    ) -> Result<Copied, CopyError> {
        let size = length(&object)?;
        let etag = object.headers.etag().filter(ETag::is_strong);
        let wants_parts = size > LARGEST_WITHOUT_PARTS && (object.md5.is_none() || must_resume) && etag.is_some();
        if size <= LARGEST_PUT && !wants_parts {
            return self.store(object).await;
        }
        object.body = None;
        let etag = etag.ok_or_else(|| CopyError::permanent("It has no strong ETag to hold its parts together."))?;
        let mut parts = Parts {
            id: String::new(),
            staging: self.staging_name(size).await?,
            bucket: self.source.config.name.clone(),
            etag,
            size,
            part_size: size.div_ceil(MOST_PARTS).clamp(SMALLEST_PART, LARGEST_PUT),
            done: Vec::new(),
            is_packed: object.headers.contains_key(CONTENT_ENCODING),
        };
        let headers = self.headers(&object.headers, size, None).await?;
        parts.id = self.writer.begin(&parts.target(self.key), headers).await?;
        *state = Some(parts);
        Ok(Copied::Unfinished)
    }

    /// Returns a staging name if the bucket cannot complete a multipart upload conditionally. The parts are then joined
    /// under that name, and the result is copied to the key in one conditional upload.
    async fn staging_name(&self, size: u64) -> Result<Option<String>, CopyError> {
        let context = self.source.context;
        if *self.guard.precondition() == Precondition::None
            || self.writer.honours_on_completion(self.guard.precondition()).await?
        {
            Ok(None)
        } else if size <= LARGEST_PUT {
            Ok(Some(fingerprint(&[self.key.as_str(), &context.backend.random().to_string()])))
        } else if context.config().writing.allow_copy_race {
            Ok(None)
        } else {
            Err(CopyError::permanent(&format!(
                "Bucket {} cannot make an upload of over 5 GiB conditional, so the copy could replace one made at the \
                 same moment. Set ALLOW_COPY_RACE to accept that, or reach R2 by its S3 API.",
                self.writer.bucket.config.name
            )))
        }
    }

    /// Copies the next few parts, or joins them if all are uploaded. Clears `state` if the copy has ended or must
    /// restart.
    pub async fn resume(&self, state: &mut Option<Parts>) -> Result<Copied, CopyError> {
        let Some(parts) = state else { return Ok(Copied::Unfinished) };
        match if parts.are_uploaded() { self.join_parts(parts).await } else { self.copy_some_parts(parts).await } {
            going_on @ (Ok(Some(Copied::Unfinished)) | Err(CopyError { is_transient: true, .. })) => {
                going_on.map(|_| Copied::Unfinished)
            }
            ended => {
                Parts::abandon(state, self.writer, self.key).await;
                ended?.ok_or_else(|| CopyError::transient("It changed while it was being copied."))
            }
        }
    }

    /// Copies the next few parts. Like `copy_part` and `join_parts`, this returns `None` if the source has changed or
    /// the upload no longer exists.
    async fn copy_some_parts(&self, parts: &mut Parts) -> Result<Option<Copied>, CopyError> {
        let waiting = (1..=u16::MAX).skip(parts.done.len()).take(PARTS_AT_ONCE);
        let waiting = waiting.filter(|number| u64::from(number - 1) * parts.part_size < parts.size);
        for etag in join_all(waiting.map(|number| self.copy_part(parts, number))).await {
            let Some(etag) = etag? else { return Ok(None) };
            parts.done.push(etag);
        }
        Ok(Some(Copied::Unfinished))
    }

    async fn copy_part(&self, parts: &Parts, number: u16) -> Result<Option<String>, CopyError> {
        let first = u64::from(number - 1) * parts.part_size;
        let last = (first + parts.part_size).min(parts.size) - 1;
        let range = Some(ByteRange::Closed { first, last });
        let Some(object) = self.read_same(parts, ReadOptions { range, ..ReadOptions::default() }).await? else {
            return Ok(None);
        };
        if object.content_range() != Some(ContentRange::Part { first, last, size: parts.size }) {
            return Err(CopyError::permanent(
                "Its bucket does not serve ranges as asked, so it cannot be copied in parts.",
            ));
        }
        let upload = Upload { payload: object.body.into(), length: last - first + 1 };
        match self.writer.put_part(&parts.target(self.key), &parts.id, number, HeaderMap::new(), upload).await {
            Err(WriteError::Rejected(error)) if error.code == "NoSuchUpload" => Ok(None),
            written => written.map(Some).map_err(CopyError::from),
        }
    }

    async fn join_parts(&self, parts: &Parts) -> Result<Option<Copied>, CopyError> {
        let Some(mut source) = self.read_same(parts, ReadOptions::head()).await? else { return Ok(None) };
        let target = &parts.target(self.key);
        let list = (1..).zip(&parts.done).map(|(number, etag)| Part::new(number, etag.clone())).collect::<Vec<_>>();
        let precondition = if parts.staging.is_some() { &Precondition::None } else { self.guard.precondition() };
        match self.writer.complete(target, &parts.id, &list, precondition).await {
            Err(error) if error.is_race() => Ok(None),
            // A rejection may mean that an earlier try joined the parts and then crashed, so we look for the result.
            Ok(_) | Err(WriteError::Rejected(_)) if parts.staging.is_some() => {
                let options = &ReadOptions { accepts_gzip: parts.is_packed, ..ReadOptions::default() };
                let Some(joined) = self.writer.bucket.find(target, options).await? else { return Ok(None) };
                self.store(Object { body: joined.body, ..source }).await.map(Some)
            }
            Err(WriteError::Rejected(_)) => Ok(None),
            written => {
                source.md5 = None;
                // The object may be there by now, so nothing more may fail.
                let sent = self.headers(&source.headers, parts.size, None).await.unwrap_or_default();
                self.settle(written, &source, &sent).await.map(Some)
            }
        }
    }

    /// Reads the source. Returns `None` if the source is no longer the version that the parts come from.
    async fn read_same(&self, parts: &Parts, options: ReadOptions<'_>) -> Result<Option<Object<B::Body>>, CopyError> {
        let object = self.source.find(self.key, &ReadOptions { accepts_gzip: parts.is_packed, ..options }).await?;
        Ok(object.filter(|object| object.headers.etag().as_ref() == Some(&parts.etag)))
    }
}
