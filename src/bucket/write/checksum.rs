//! A bucket under Object Lock refuses any PUT that has neither `Content-MD5` nor a checksum.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::CONTENT_ENCODING;
use http::{HeaderMap, Method, StatusCode};
use md5::{Digest, Md5};

use super::Writer;
use crate::backend::{Payload, ProxyBackend, Upload};
use crate::bucket::FOR_GOOD;
use crate::config::Remote;
use crate::protocol::aws_chunked::{FRAME, framed_length};
use crate::protocol::fault::Fault;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

const DEMANDS_CHECKSUM: &str = "demands a checksum";

impl<B: ProxyBackend> Writer<'_, B> {
    /// A stream's checksum is known only at its end, so it goes in a trailer. Not every server knows that framing, and
    /// only one that demands a checksum is sent it.
    pub(super) async fn with_checksum(
        &self,
        remote: &Remote,
        headers: &mut HeaderMap,
        upload: Upload<B::Body>,
    ) -> Result<Upload<B::Body>, Fault> {
        let has_one = headers.keys().any(|name| name == "content-md5" || name.as_str().starts_with("x-amz-checksum-"));
        match upload.payload {
            _ if has_one => {}
            Payload::Empty => headers.set("content-md5", &md5("")),
            Payload::Text(ref text) => headers.set("content-md5", &md5(text)),
            Payload::Stream(body) if self.demands_checksum(remote).await? => {
                let own = headers.text(CONTENT_ENCODING).map(|own| format!(", {own}")).unwrap_or_default();
                headers.set(CONTENT_ENCODING, &format!("aws-chunked{own}"));
                headers.set("x-amz-content-sha256", "STREAMING-UNSIGNED-PAYLOAD-TRAILER");
                headers.set("x-amz-decoded-content-length", &upload.length.to_string());
                headers.set("x-amz-trailer", "x-amz-checksum-crc32");
                let length = framed_length(upload.length);
                return Ok(Upload {
                    payload: Payload::Stream(self.bucket.context.backend.framed(body, FRAME, length)),
                    length,
                });
            }
            Payload::Stream(_) => {}
        }
        Ok(upload)
    }

    async fn demands_checksum(&self, remote: &Remote) -> Result<bool, Fault> {
        if let Some(known) = self.bucket.recall(DEMANDS_CHECKSUM) {
            return Ok(known);
        }
        let key = self.bucket.stored_key(Key::reserved("probe").as_str());
        let demands =
            match self.send(remote, self.bucket.request(remote, Method::PUT, &key, &[], HeaderMap::new())?).await {
                // The upload itself will show whether the trouble lasts.
                Err(fault) if fault.status != Some(StatusCode::BAD_REQUEST) => return Ok(false),
                written => written.is_err(),
            };
        self.bucket.remember(DEMANDS_CHECKSUM, demands, FOR_GOOD);
        Ok(demands)
    }
}

pub fn md5(text: &str) -> String {
    STANDARD.encode(Md5::digest(text))
}
