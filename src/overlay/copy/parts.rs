//! Copying a large object in parts, a few in each invocation.

use futures_util::future::join_all;
use http::HeaderMap;
use http::header::ETAG;
use serde::{Deserialize, Serialize};

use super::{Copied, Copier, CopyError, LARGEST_PUT, already_there};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{Bucket, Precondition, ReadOptions, WriteError, headers_for_copy};
use crate::config::BucketConfig;
use crate::overlay::strict::find;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;
use crate::protocol::range::{ByteRange, ContentRange};
use crate::protocol::sigv4::fingerprint;
use crate::protocol::time::millis;

const SMALLEST_PART: u64 = 16 << 20;
/// Their ETags must fit in a queue message.
const MOST_PARTS: u64 = 500;
const PARTS_AT_ONCE: usize = 4;

/// How far a copy has got. It is stored in queue messages and in the migration's state: see docs/formats.md.
#[derive(Clone, Serialize, Deserialize)]
pub struct Parts {
    id: String,
    /// Where the parts are joined, if not at the key itself.
    staging: Option<String>,
    /// The source: its bucket, and the one version of it that every part must come from.
    bucket: String,
    etag: String,
    size: u64,
    part_size: u64,
    done: Vec<String>,
}

impl<B: ProxyBackend> Copier<'_, B> {
    pub(super) async fn begin_parts(
        &self,
        source: &HeaderMap,
        bucket: &BucketConfig,
        size: u64,
    ) -> Result<Parts, CopyError> {
        let etag = source.text(ETAG).filter(|etag| !etag.starts_with("W/"));
        let etag =
            etag.ok_or_else(|| CopyError::permanent("It has no strong ETag to hold its parts together."))?.to_owned();
        // R2's binding cannot complete an upload conditionally. It can join the parts elsewhere, and then create.
        let staging = (self.writer.is_r2() && size <= LARGEST_PUT)
            .then(|| fingerprint(&[self.key.as_str(), &millis(self.context.backend.now()).to_string()]));
        let part_size = size.div_ceil(MOST_PARTS).clamp(SMALLEST_PART, LARGEST_PUT);
        let mut parts =
            Parts { id: String::new(), staging, bucket: bucket.name.clone(), etag, size, part_size, done: Vec::new() };
        let begun = self.writer.begin(&self.target(&parts), headers_for_copy(source)).await;
        parts.id = begun.map_err(|error| self.copy_error(error))?;
        Ok(parts)
    }

    /// Leaves `state` empty if the copy must start again, or has ended.
    pub(super) async fn continue_parts(&self, state: &mut Option<Parts>) -> Result<Copied, CopyError> {
        let Some(parts) = state else { return Ok(Copied::Unfinished) };
        let is_uploaded = parts.done.len() as u64 * parts.part_size >= parts.size;
        match if is_uploaded { self.join_parts(parts).await } else { self.copy_some_parts(parts).await } {
            going_on @ (Ok(Some(Copied::Unfinished)) | Err(CopyError { is_transient: true, .. })) => {
                going_on.map(|_| Copied::Unfinished)
            }
            ended => {
                self.abandon(state).await;
                ended?.ok_or_else(|| CopyError::transient("It changed while it was being copied."))
            }
        }
    }

    /// Clears away whatever is left of the upload. What stays is for the bucket's lifecycle rule.
    pub async fn abandon(&self, state: &mut Option<Parts>) {
        let Some(parts) = state.take() else { return };
        let _ = self.writer.abort(&self.target(&parts), &parts.id).await;
        if parts.staging.is_some() {
            let _ = self.writer.delete(&self.target(&parts)).await;
        }
    }

    /// `None`, here and below, means that the source has changed or the upload is lost.
    async fn copy_some_parts(&self, parts: &mut Parts) -> Result<Option<Copied>, CopyError> {
        let Some(source) = self.chain.buckets.iter().find(|bucket| bucket.name == parts.bucket) else {
            return Ok(None);
        };
        let source = &Bucket::new(self.context, source, self.chain.tenant.as_deref());
        let waiting = (1..=u16::MAX).skip(parts.done.len()).take(PARTS_AT_ONCE);
        let waiting = waiting.filter(|number| u64::from(number - 1) * parts.part_size < parts.size);
        for etag in join_all(waiting.map(|number| self.copy_part(source, parts, number))).await {
            let Some(etag) = etag? else { return Ok(None) };
            parts.done.push(etag);
        }
        Ok(Some(Copied::Unfinished))
    }

    async fn copy_part(&self, source: &Bucket<'_, B>, parts: &Parts, number: u16) -> Result<Option<String>, CopyError> {
        let first = u64::from(number - 1) * parts.part_size;
        let last = (first + parts.part_size).min(parts.size) - 1;
        let options = &ReadOptions { range: Some(ByteRange::Closed { first, last }), ..ReadOptions::default() };
        let object = match source.find(self.key, options).await? {
            Some(object) if object.headers.text(ETAG) == Some(&parts.etag) => object,
            _ => return Ok(None),
        };
        if object.content_range() != Some(ContentRange::Part { first, last, size: parts.size }) {
            return Err(CopyError::permanent(
                "Its bucket does not serve ranges as asked, so it cannot be copied in parts.",
            ));
        }
        let upload = Upload { payload: object.body.into(), length: last - first + 1 };
        match self.writer.put_part(&self.target(parts), &parts.id, number, upload).await {
            Err(WriteError::Rejected(refusal)) if refusal.code == "NoSuchUpload" => Ok(None),
            written => written.map(Some).map_err(|error| self.copy_error(error)),
        }
    }

    async fn join_parts(&self, parts: &Parts) -> Result<Option<Copied>, CopyError> {
        // The parts took time, in which the key may have been written, deleted or changed.
        let head = &ReadOptions::head();
        match find(self.context, self.chain, self.key, head).await? {
            None => return Ok(Some(Copied::Skipped)),
            Some((own, source)) if source.is_main => return Ok(Some(already_there(&own))),
            Some((object, _)) if object.headers.text(ETAG) != Some(&parts.etag) => return Ok(None),
            Some(_) => {}
        }
        let (target, list) = (&self.target(parts), (1..).zip(parts.done.iter().cloned()).collect::<Vec<_>>());
        let precondition = if parts.staging.is_some() { &Precondition::None } else { &self.precondition };
        match self.writer.complete(target, &parts.id, &list, precondition).await {
            // An earlier try may have joined them, and crashed.
            Ok(_) | Err(WriteError::Rejected(_)) if parts.staging.is_some() => {
                match self.writer.bucket.find(target, &ReadOptions::default()).await? {
                    Some(joined) => self.store(joined).await.map(Some),
                    None => Ok(None),
                }
            }
            Err(WriteError::Rejected(_)) => Ok(None),
            written => self.settle(written, parts.size).await.map(Some),
        }
    }

    fn target(&self, parts: &Parts) -> Key {
        parts.staging.as_ref().map_or_else(|| self.key.clone(), |name| Key::reserved(&format!("staging/{name}")))
    }
}
