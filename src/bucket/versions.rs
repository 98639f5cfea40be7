//! The delete markers that a bucket with versioning makes itself.

use std::time::Duration;

use super::capability::{Capability, Observed};
use super::list::decode;
use super::{Answer, Bucket, BucketError, MissReason, ReadOptions, Readable};
use crate::backend::ProxyBackend;
use crate::config::{Location, Provider};
use crate::protocol::fault::FaultKind;
use crate::protocol::key::Key;
use crate::protocol::time::parse_iso_date;
use crate::protocol::xml::Element;

/// A delete marker that is the latest version of its key.
pub struct ProviderMarker {
    pub key: Key,
    pub version: Option<String>,
    pub made: Option<Duration>,
}

impl<B: ProxyBackend> Bucket<'_, B> {
    pub fn may_be_versioned(&self) -> bool {
        !self.config.is_r2() && self.known(Capability::Versioned) != Some(false)
    }

    /// The marker that the delete of this key has just left. A bucket without versioning is asked once a minute at most.
    pub async fn marker_left_for(&self, key: &Key) -> Result<Option<ProviderMarker>, BucketError> {
        if !self.may_be_versioned() {
            return Ok(None);
        }
        let marker = self.provider_marker(key).await?;
        // One marker outweighs any number of keys that have none, such as those that were written again meanwhile.
        if marker.is_some() || self.known(Capability::Versioned).is_none() {
            self.observe(Capability::Versioned, Observed::ForNow(marker.is_some()));
        }
        Ok(marker)
    }

    pub async fn provider_marker(&self, key: &Key) -> Result<Option<ProviderMarker>, BucketError> {
        if self.config.is_r2() {
            return Ok(None);
        }
        match self.read(key, &ReadOptions::default()).await {
            Answer::Miss(miss) if miss.reason == MissReason::VersionedDelete => {
                Ok(Some(ProviderMarker { key: key.clone(), version: miss.version, made: None }))
            }
            Answer::Failure(failure) => Err(failure),
            Answer::Hit(_) | Answer::Miss(_) | Answer::Deleted => Ok(None),
        }
    }

    /// One page of the markers under a prefix, and the key to go on after if there are more. A bucket that does not let
    /// the Worker list its versions gives none.
    pub async fn provider_markers(
        &self,
        prefix: &str,
        after: Option<&str>,
    ) -> Result<(Vec<ProviderMarker>, Option<String>), BucketError> {
        let remote = match &self.config.location {
            Location::Remote(remote) if remote.provider == Provider::S3 && !self.config.is_r2() => remote,
            _ => return Ok((Vec::new(), None)),
        };
        let root = &self.stored_key("");
        let prefix = self.stored_key(prefix);
        let start = after.map(|after| self.stored_key(after));
        let mut query = vec![("versions", ""), ("encoding-type", "url"), ("prefix", &prefix)];
        query.extend(start.as_deref().map(|start| ("key-marker", start)));
        let page = match self.with_retry(|| self.get_document(remote, "", &query, "ListVersionsResult")).await {
            Ok((page, _)) => page,
            Err(fault) if fault.may_be_temporary() => return Err(self.failure(fault)),
            Err(_) => return Ok((Vec::new(), None)),
        };
        let name = |stored: Option<&str>| Some(decode(&page, stored?)?.strip_prefix(root)?.to_owned());
        let marker = |element: &Element| {
            Some(ProviderMarker {
                key: Key::new(name(element.get("Key"))?).ok()?,
                version: element.get("VersionId").map(str::to_owned),
                made: element.get("LastModified").and_then(parse_iso_date),
            })
        };
        let markers =
            page.all("DeleteMarker").filter(|element| element.is_true("IsLatest")).filter_map(marker).collect();
        // A key's latest version is listed first, so the next page can start after all of that key's versions.
        let next =
            page.is_true("IsTruncated").then(|| name(page.get("NextKeyMarker")).filter(|next| Some(&**next) != after));
        Ok((markers, next.map(|next| next.ok_or_else(|| self.failure(FaultKind::InvalidResponse))).transpose()?))
    }
}
