//! What a bucket keeps beside an object's bytes and headers. Many accept a header and ignore it, so each feature is
//! tried once on an empty object, and counts only if the bucket then shows it.

use http::{HeaderMap, Method};

use super::checksum::{announce_trailer, md5};
use super::{WriteError, Writer};
use crate::backend::{ProxyBackend, Upload, digest_of};
use crate::bucket::capability::{Capability, Observed};
use crate::bucket::providers;
use crate::config::{Location, Remote};
use crate::protocol::api_error::ApiError;
use crate::protocol::aws_chunked::last_chunk;
use crate::protocol::checksum::Algorithm;
use crate::protocol::fault::Fault;
use crate::protocol::hash::fingerprint;
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::key::Key;
use crate::protocol::tags::{TAGGING, Tags};

pub const ENCRYPTION: &str = "x-amz-server-side-encryption";

impl<B: ProxyBackend> Writer<'_, B> {
    /// Whether the bucket stores this checksum when it is sent in a header, in a trailer or on parts. The probe uses a
    /// trailer. An R2 binding gives false, because it takes no checksum in a trailer or on a part.
    pub async fn keeps_checksum(&self, algorithm: Algorithm) -> Result<bool, WriteError> {
        self.shows(Capability::Checksum(algorithm.header), async |remote| {
            let Some(digest) = digest_of(&*self.bucket.context.backend, &[], algorithm.digest).await else {
                return Ok(false);
            };
            let mut headers = HeaderMap::new();
            announce_trailer(&mut headers, algorithm, 0);
            let upload = Upload::text(last_chunk(algorithm, &digest));
            let answer = self.put_probe(remote, &self.probe_key("checksum"), headers, upload).await?;
            Ok(answer.text(algorithm.header) == Some(&digest))
        })
        .await
    }

    /// Whether the bucket encrypts with a KMS key when it is sent the headers in `wanted`.
    pub async fn keeps_encryption(&self, wanted: &HeaderMap) -> bool {
        let settings = &fingerprint(&wanted.texts().flat_map(<[&str; 2]>::from).collect::<Vec<_>>());
        let kept = self.shows(Capability::Encryption(settings), async |remote| {
            let key = &self.probe_key("encryption");
            let answer = self.put_probe(remote, key, with_md5(wanted.clone()), Upload::empty()).await?;
            // Overwrite the probe, so that it does not stay encrypted with a KMS key that the Worker may be unable to
            // use.
            self.put_probe(remote, key, with_md5(HeaderMap::new()), Upload::empty()).await?;
            Ok(answer
                .text(ENCRYPTION)
                .is_some_and(|kind| kind.starts_with("aws:kms") && wanted.text(ENCRYPTION) == Some(kind)))
        });
        // A server without a KMS may well answer with a 500.
        kept.await.unwrap_or(false)
    }

    pub async fn keeps_tags(&self) -> Result<bool, WriteError> {
        self.shows(Capability::Tags, async |remote| {
            let key = &self.probe_key("tags");
            self.put_probe(remote, key, with_md5(header_map([(TAGGING, "fallback=probe")])), Upload::empty()).await?;
            Ok(!self.bucket.tags(key, &HeaderMap::new()).await.map_err(|failure| failure.fault)?.0.is_empty())
        })
        .await
    }

    /// Replaces an object's tags.
    pub async fn set_tags(&self, key: &Key, tags: &Tags) -> Result<(), WriteError> {
        let Location::Remote(remote) = &self.bucket.config.location else { return Ok(()) };
        let name = &self.stored_key(key)?;
        let query = &[("tagging", "")];
        if tags.0.is_empty() {
            return self.delete_remote(remote, name, query).await.map_err(|fault| self.error(fault));
        }
        self.put_remote(remote, name, query, HeaderMap::new(), Upload::text(tags.to_xml()))
            .await
            .map(drop)
            .map_err(|fault| self.error(fault))
    }

    pub fn storage_class<'c>(&self, wanted: &'c str) -> Result<&'c str, ApiError> {
        providers::storage_class(&self.bucket.config.location, wanted)
            .ok_or_else(|| ApiError::bad_request("InvalidStorageClass", "The main bucket has no such storage class."))
    }

    async fn shows(
        &self,
        capability: Capability<'_>,
        attempt: impl AsyncFnOnce(&Remote) -> Result<bool, Fault>,
    ) -> Result<bool, WriteError> {
        let Location::Remote(remote) = &self.bucket.config.location else { return Ok(false) };
        let attempt = async {
            match attempt(remote).await {
                Ok(true) => Ok(Observed::Lasting(true)),
                Err(fault) if fault.may_be_temporary() => Err(self.error(fault)),
                _ => Ok(Observed::ForNow(false)),
            }
        };
        self.bucket.probe(capability, attempt).await
    }

    /// Writes a probe object, and returns the headers of the response.
    async fn put_probe(
        &self,
        remote: &Remote,
        key: &Key,
        headers: HeaderMap,
        upload: Upload<B::Body>,
    ) -> Result<HeaderMap, Fault> {
        let name = self.bucket.stored_key(key.as_str());
        let request = self.bucket.request(remote, Method::PUT, &name, &[], headers)?.map(|_| upload);
        Ok(self.send(remote, request).await?.into_parts().0.headers)
    }
}

/// Adds the `Content-MD5` of an empty body.
fn with_md5(mut headers: HeaderMap) -> HeaderMap {
    headers.set("content-md5", &md5(""));
    headers
}
