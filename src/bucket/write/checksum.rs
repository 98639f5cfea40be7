//! Sending a checksum with an upload: the one that the caller wants kept, or any at all where a bucket demands one.
//!
//! A bucket under Object Lock refuses any PUT that has neither `Content-MD5` nor a checksum.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::CONTENT_ENCODING;
use http::{HeaderMap, Method, StatusCode};
use md5::{Digest, Md5};

use super::{WriteError, Writer};
use crate::backend::{Framing, Payload, ProxyBackend, Upload, digest_of};
use crate::bucket::capability::{Capability, Observed};
use crate::config::{Location, Remote};
use crate::protocol::aws_chunked::{FRAME, framed_length};
use crate::protocol::checksum::{Algorithm, CRC32, TRAILER, in_headers};
use crate::protocol::fault::Fault;
use crate::protocol::headers::HeaderMapExt;

impl<B: ProxyBackend> Writer<'_, B> {
    /// Adds a checksum to an upload. A stream's checksum is known only at its end, so it goes in an `aws-chunked`
    /// trailer. Not every server knows that framing, so it is used only if the caller asks for it or the bucket demands
    /// a checksum.
    pub(super) async fn with_checksum(
        &self,
        remote: &Remote,
        headers: &mut HeaderMap,
        upload: Upload<B::Body>,
    ) -> Result<Upload<B::Body>, Fault> {
        let backend = &self.bucket.context.backend;
        let trailer = headers.text(TRAILER).and_then(Algorithm::named);
        headers.remove(TRAILER);
        let has_one = headers.contains_key("content-md5") || in_headers(headers).is_some();
        match (upload.payload, trailer) {
            (Payload::Stream(body), _) if trailer.is_some() || (!has_one && self.demands_checksum(remote).await?) => {
                let algorithm = trailer.unwrap_or(CRC32);
                announce_trailer(headers, algorithm, upload.length);
                // S3 asks for this header. Some servers store it, so it is left out where that is known to work.
                if !self.keeps_checksum(algorithm).await.map_err(WriteError::into_fault)? {
                    let own = headers.text(CONTENT_ENCODING).map(|own| format!(", {own}")).unwrap_or_default();
                    headers.set(CONTENT_ENCODING, &format!("aws-chunked{own}"));
                }
                let length = framed_length(upload.length, algorithm);
                let framing =
                    Framing { frame_size: FRAME, length, algorithm: algorithm.digest, trailer: algorithm.header };
                Ok(Upload { payload: Payload::Stream(backend.framed(body, framing)?), length })
            }
            (Payload::Empty, Some(algorithm)) => {
                headers.set(algorithm.header, &digest_of(&**backend, &[], algorithm.digest).await.unwrap_or_default());
                Ok(Upload::empty())
            }
            (payload, _) => {
                match &payload {
                    Payload::Empty if !has_one => headers.set("content-md5", &md5("")),
                    Payload::Text(text) if !has_one => headers.set("content-md5", &md5(text)),
                    _ => {}
                }
                Ok(Upload { payload, ..upload })
            }
        }
    }

    /// Runs the probes that an upload with these headers will need. The upload itself deals with their failures.
    pub(super) async fn probe_checksums(&self, headers: &HeaderMap, checksum: Option<Algorithm>) {
        let Location::Remote(remote) = &self.bucket.config.location else { return };
        if let Some(algorithm) = checksum
            && !matches!(self.keeps_checksum(algorithm).await, Ok(false))
        {
            return;
        }
        if !headers.contains_key("content-md5") {
            let _ = self.demands_checksum(remote).await;
        }
    }

    async fn demands_checksum(&self, remote: &Remote) -> Result<bool, Fault> {
        let attempt = async {
            let key = self.bucket.stored_key(self.probe_key("bare").as_str());
            Ok(match self.send(remote, self.bucket.request(remote, Method::PUT, &key, &[], HeaderMap::new())?).await {
                // The upload itself will show whether the trouble lasts.
                Err(fault) if fault.status != Some(StatusCode::BAD_REQUEST) => Observed::Nothing,
                written => Observed::Lasting(written.is_err()),
            })
        };
        self.bucket.probe(Capability::DemandsChecksum, attempt).await
    }
}

pub fn md5(text: &str) -> String {
    STANDARD.encode(Md5::digest(text))
}

/// Sets the headers that announce a checksum in a trailer. `length` counts the object's bytes without their framing.
pub fn announce_trailer(headers: &mut HeaderMap, algorithm: Algorithm, length: u64) {
    headers.set("x-amz-content-sha256", "STREAMING-UNSIGNED-PAYLOAD-TRAILER");
    headers.set("x-amz-decoded-content-length", &length.to_string());
    headers.set(TRAILER, algorithm.header);
}
