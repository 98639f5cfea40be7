//! Moving one object's bytes from one bucket to another, whole or not at all.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderMap;

use super::guard::Guard;
use super::outcome::{Copied, CopyError, Landed};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{
    Bucket, COPY, Object, Precondition, RECEIPT_ETAG, ReadOptions, WriteError, Writer, has_tags, lost_headers,
};
use crate::context::{SMALL_OBJECT, costs};
use crate::protocol::etag::{ETag, Md5, or_empty, same_bytes};
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::key::Key;
use crate::protocol::tags::{TAG_COUNT, TAGGING};

/// R2's limit for one upload, which is just under S3's.
pub const LARGEST_PUT: u64 = (5 << 30) - (5 << 20);

/// What a transfer leaves behind, so that the Worker can later tell its own work from a user's write.
pub trait Recorder {
    /// The metadata to store with the object.
    fn record(&self, key: &Key, source: &HeaderMap, size: u64, md5: Option<Md5>) -> HeaderMap;

    /// The key of the receipt, for an object whose ETag is not its MD5.
    fn receipt_name(&self, key: &Key, source_etag: Option<&ETag>) -> Key;
}

pub struct Transfer<'a, B> {
    pub source: Bucket<'a, B>,
    pub writer: &'a Writer<'a, B>,
    pub key: &'a Key,
    pub guard: &'a Guard,
    pub recorder: &'a dyn Recorder,
    /// Receipts are always kept in main, whichever way the bytes go.
    pub main: &'a Writer<'a, B>,
}

impl<B: ProxyBackend> Transfer<'_, B> {
    /// Writes a whole object that has just been read, in one upload.
    pub async fn store(&self, mut object: Object<B::Body>) -> Result<Copied, CopyError> {
        let context = self.source.context;
        let length = length(&object)?;
        if Writer::<B>::may_drop(&object.headers) && context.subrequests_left() < costs::UNUSUAL_HEADERS {
            return Ok(Copied::Unfinished);
        }
        // Held in memory, a small object can be digested first. Its copy then proves itself, and needs no receipt.
        if let Some(body) = object.body.as_ref().filter(|_| object.md5.is_none() && length <= SMALL_OBJECT) {
            let backend = &context.backend;
            let timeout = context.timeout_for(length);
            let buffer = backend.buffer(body, length);
            let failure = |error| self.source.failure(error);
            object.md5 = Some(
                backend
                    .md5(backend.buffered(&buffer, timeout).await.map_err(failure)?, timeout)
                    .await
                    .map_err(failure)?,
            );
            object.body = Some(backend.buffered(&buffer, timeout).await.map_err(failure)?);
        }
        let mut headers = self.headers(&object.headers, length, object.md5).await?;
        let sent = headers.clone();
        object.md5.iter().for_each(|md5| headers.set("content-md5", &STANDARD.encode(md5)));
        let upload = Upload { payload: object.body.take().into(), length };
        let written = self.writer.put(self.key, headers, upload, self.guard.precondition()).await;
        self.settle(written, &object, &sent).await
    }

    /// What to store with the copy.
    pub(super) async fn headers(
        &self,
        source: &HeaderMap,
        size: u64,
        md5: Option<Md5>,
    ) -> Result<HeaderMap, CopyError> {
        let record = self.recorder.record(self.key, source, size, md5);
        let mut headers = self.writer.fit(source, &record).await?;
        if has_tags(source) && self.writer.keeps_tags().await? {
            match self.source.tags(self.key, source).await {
                Ok(tags) => headers.set(TAGGING, &tags.to_header()),
                Err(failure) if failure.fault.may_be_temporary() => return Err(failure.into()),
                // The copy goes ahead without the tags, and is reported as altered.
                Err(_) => {}
            }
        }
        Ok(headers)
    }

    /// Leaves a receipt where the copy needs one, and finds out which headers it has lost.
    pub(super) async fn settle(
        &self,
        written: Result<Option<ETag>, WriteError>,
        source: &Object<B::Body>,
        sent: &HeaderMap,
    ) -> Result<Copied, CopyError> {
        let etag = match written {
            Err(WriteError::Conflict) => return Ok(Copied::Skipped),
            written => written?,
        };
        if !same_bytes(source.md5.map(ETag::of_md5).as_ref(), etag.as_ref()) {
            let name = self.recorder.receipt_name(self.key, source.headers.etag().as_ref());
            // An error is ignored. A copy without a receipt is still served, but it cannot be replaced later.
            let _ = self
                .main
                .put(&name, header_map([(RECEIPT_ETAG, or_empty(etag.as_ref()))]), Upload::empty(), &Precondition::None)
                .await;
        }
        let mut kept = None;
        if Writer::<B>::may_drop(sent) && sent.contains_key(COPY) {
            kept = self
                .writer
                .bucket
                .find(self.key, &ReadOptions::head())
                .await
                .ok()
                .flatten()
                .filter(|copy| copy.is_copy);
        }
        let mut lost = lost_headers(&source.headers, kept.as_ref().map_or(sent, |copy| &copy.headers));
        lost.retain(|name| name != TAG_COUNT || (has_tags(&source.headers) && !sent.contains_key(TAGGING)));
        Ok(Copied::Done(Landed { size: source.size().unwrap_or(0), etag, lost }))
    }
}

pub fn length<Body>(object: &Object<Body>) -> Result<u64, CopyError> {
    if object.may_be_catch_all {
        return Err(CopyError::permanent("Its site answers with a page for any path, and this may be that page."));
    }
    let length = object.headers.content_length().filter(|_| object.body.is_some());
    length.ok_or_else(|| CopyError::permanent("Its bucket does not state its length, so a copy could not be checked."))
}
