//! Recognising the storage that a copy came from, after the settings may have been pointed at another.

use std::time::Duration;

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Query};
use crate::config::Location;
use crate::protocol::etag::or_empty;
use crate::protocol::hash::short_fingerprint;

/// How many of a binding's first objects are looked at, and how many of them a copy records.
const LANDMARKS_LISTED: usize = 100;
const LANDMARKS_RECORDED: usize = 4;
const LANDMARKS_LIFETIME: Duration = Duration::from_mins(1);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StorageId {
    /// A hash of the bucket's address and prefix.
    pub place: String,
    /// An R2 binding can be pointed at another bucket and keep its name. So it is also known by *landmarks*, which are
    /// hashes of the names, ETags and dates of its first objects. Any other bucket has `None`.
    pub landmarks: Option<Vec<String>>,
}

impl StorageId {
    /// The form for a copy's metadata.
    pub fn to_text(&self) -> String {
        let landmarks = self.landmarks.iter().flatten().take(LANDMARKS_RECORDED);
        std::iter::once(&self.place).chain(landmarks).map(String::as_str).collect::<Vec<_>>().join(",")
    }

    /// Whether `recorded`, which is from `to_text`, is of this storage.
    pub fn matches(&self, recorded: &str) -> bool {
        let mut parts = recorded.split(',');
        parts.next() == Some(&self.place)
            && self.landmarks.as_ref().is_none_or(|now| parts.any(|then| now.iter().any(|landmark| landmark == then)))
    }
}

impl<B: ProxyBackend> Bucket<'_, B> {
    pub async fn storage_id(&self) -> Result<StorageId, BucketError> {
        let place = short_fingerprint(&[&self.config.canonical_place(self.tenant, "")], 12);
        let landmarks = match self.config.location {
            Location::Remote(_) => None,
            Location::R2(_) => Some(self.landmarks(&place).await?),
        };
        Ok(StorageId { place, landmarks })
    }

    async fn landmarks(&self, place: &str) -> Result<Vec<String>, BucketError> {
        let memo = &self.context.isolate.landmarks;
        if let Some(landmarks) = memo.get(place, self.context.backend.now()) {
            return Ok(landmarks);
        }
        let page = self.list("", Query { prefix: "", by_folder: false, after: None, limit: LANDMARKS_LISTED }).await?;
        let landmarks: Vec<_> = (page.entries.iter())
            .map(|entry| short_fingerprint(&[&entry.name, or_empty(entry.etag.as_ref()), &entry.modified], 8))
            .collect();
        memo.set(place.to_owned(), landmarks.clone(), self.context.backend.now() + LANDMARKS_LIFETIME);
        Ok(landmarks)
    }
}
