//! Storing a form's file, whose length is not known until its end.
//!
//! A bucket wants each upload's length beforehand. So a small file is held first. Of a large one, all but the last few
//! KiB of the request is surely the file's: that streams as one part, and the rest is held and becomes a second.

use std::ops::RangeInclusive;

use futures_util::TryFutureExt;
use futures_util::future::try_join;
use http::HeaderMap;

use super::reader::Reader;
use crate::api::s3::checksums;
use crate::api::s3::request::S3Request;
use crate::api::s3::room::wait_for_room;
use crate::api::s3::verifier::{LARGEST_UPLOAD, bad_digest, cut, stated_checksums};
use crate::backend::{NetworkError, Payload, ProxyBackend, Upload};
use crate::bucket::{Part, Precondition, Writer};
use crate::context::Reservation;
use crate::protocol::api_error::ApiError;
use crate::protocol::checksum::Algorithm;
use crate::protocol::etag::ETag;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

const SMALLEST_PART: u64 = 5 << 20;
/// Room for what follows the file, such as the field of a submit button.
const TAIL: u64 = 64 << 10;

pub struct File<'a, B> {
    pub request: &'a S3Request<'a, B>,
    pub writer: &'a Writer<'a, B>,
    pub key: &'a Key,
    /// The file sizes, in bytes, that the form's policy allows.
    pub lengths: RangeInclusive<u64>,
}

impl<B: ProxyBackend> File<'_, B> {
    /// Stores the form's file in main, and returns the new object's ETag.
    pub async fn store(&self, reader: Reader<'_, B>, mut headers: HeaderMap) -> Result<Option<ETag>, ApiError> {
        let Self { request, writer, key, .. } = *self;
        let sure = reader.left().saturating_sub(TAIL);
        if sure > self.most() || reader.left() < *self.lengths.start() {
            return Err(self.wrong_length(reader.left()));
        }
        let algorithms = &stated_checksums(&request.headers)?;
        request
            .context
            .backend
            .start_digests(&reader.scanner, &algorithms.iter().map(|algorithm| algorithm.digest).collect::<Vec<_>>());
        if sure < SMALLEST_PART {
            let room = self.room(reader.left()).await?;
            headers.set_all(&checksums::for_main(writer, &request.headers).await?);
            let storing = async {
                let upload = self.rest(&reader, 0, algorithms).await?;
                writer.put(key, headers, upload, &Precondition::None).await.map_err(ApiError::from)
            };
            return request.context.renewing(&[&room.lease], storing).await;
        }
        let id = &writer.begin(key, headers).await?;
        let stored = self.in_two_parts(&reader, id, sure, algorithms).await;
        if stored.is_err() {
            let _ = writer.abort(key, id).await;
        }
        stored
    }

    async fn in_two_parts(
        &self,
        reader: &Reader<'_, B>,
        id: &str,
        sure: u64,
        algorithms: &[Algorithm],
    ) -> Result<Option<ETag>, ApiError> {
        let writer = self.writer;
        let key = self.key;
        let backend = &self.request.context.backend;
        let put = |number, upload| {
            writer
                .put_part(key, id, number, HeaderMap::new(), upload)
                .map_ok(move |etag| Part::new(number, etag))
                .map_err(ApiError::from)
        };
        let (pipe, body) = backend.pipe(sure).map_err(cut)?;
        let copying = async {
            if !backend.copy_before(&reader.scanner, &reader.delimiter, sure, &pipe).await.map_err(cut)? {
                return Err(ApiError::bad_request(
                    "MalformedPOSTRequest",
                    "Over 64 KiB of the form come after its file.",
                ));
            }
            backend.close(pipe).await;
            Ok(())
        };
        let ((), first) = try_join(copying, put(1, Upload { payload: Payload::Stream(body), length: sure })).await?;
        let second = put(2, self.rest(reader, sure, algorithms).await?).await?;
        writer.complete(key, id, &[first, second], &Precondition::None).await.map_err(ApiError::from)
    }

    /// Returns the file's bytes after the first `sent`, once the whole file's length and checksums have been verified.
    async fn rest(
        &self,
        reader: &Reader<'_, B>,
        sent: u64,
        algorithms: &[Algorithm],
    ) -> Result<Upload<B::Body>, ApiError> {
        let backend = &self.request.context.backend;
        let taken = backend.take_until(&reader.scanner, &reader.delimiter, reader.left() - sent).await;
        let (body, length) = taken.and_then(|taken| taken.ok_or(NetworkError::Broken)).map_err(cut)?;
        if !(*self.lengths.start()..=self.most()).contains(&(sent + length)) {
            return Err(self.wrong_length(sent + length));
        }
        let digests = backend.end_digests(&reader.scanner).await.map_err(cut)?;
        if let Some((wrong, _)) = algorithms
            .iter()
            .zip(&digests)
            .find(|(algorithm, digest)| self.request.headers.text(algorithm.header) != Some(digest))
        {
            return Err(bad_digest(wrong.header));
        }
        Ok(if length == 0 { Upload::empty() } else { Upload { payload: Payload::Stream(body), length } })
    }

    async fn room(&self, bytes: u64) -> Result<Reservation, ApiError> {
        let context = self.request.context;
        wait_for_room(&*context.backend, || context.reserve(bytes)).await
    }

    fn most(&self) -> u64 {
        LARGEST_UPLOAD.min(*self.lengths.end())
    }

    fn wrong_length(&self, length: u64) -> ApiError {
        if length > self.most() {
            ApiError::bad_request("EntityTooLarge", format!("The file may have at most {} bytes.", self.most()))
        } else {
            ApiError::bad_request(
                "EntityTooSmall",
                format!("The file must have at least {} bytes.", self.lengths.start()),
            )
        }
    }
}
