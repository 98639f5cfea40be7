//! Writing to the mirror. It may be the user's old bucket, so the Worker leaves nothing of its own there.

use std::cell::RefCell;

use http::header::IF_MATCH;
use http::{HeaderMap, Method};

use super::{Precondition, WriteError, Writer};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{Bucket, BucketError};
use crate::config::Location;
use crate::protocol::etag::ETag;
use crate::protocol::headers::header_map;
use crate::protocol::key::Key;

/// The probes that one writer has made in the mirror.
pub struct Probes {
    id: u64,
    made: RefCell<Vec<Key>>,
}

impl Probes {
    /// Returns a key for a probe, and remembers it for removal. No other writer uses the key, so removing it disturbs
    /// no other probe.
    pub(super) fn key(&self, purpose: &str) -> Key {
        let key = Key::reserved(&format!("staging/{purpose}-{:x}-probe", self.id));
        let mut made = self.made.borrow_mut();
        if !made.contains(&key) {
            made.push(key.clone());
        }
        key
    }
}

impl<B: ProxyBackend> Writer<'_, B> {
    /// Opens a writer for the mirror, after proving that the mirror is not the same storage as main. `self` must be
    /// main's writer. The inner error means that the mirror could not be asked.
    pub async fn open_mirror(&self) -> Result<Result<Self, BucketError>, WriteError> {
        let Bucket { context, tenant, .. } = self.bucket;
        let bucket = Bucket::new(context, context.config().routes.mirror.as_ref().ok_or(WriteError::Conflict)?, tenant);
        let probes = Some(Probes { id: context.backend.random(), made: RefCell::default() });
        Ok(self.prove_identity(vec![bucket]).await?.map_or(Ok(Self { bucket, unverified_fallback: None, probes }), Err))
    }

    pub async fn try_a_write(&self) -> Result<(), WriteError> {
        self.put(&self.probe_key("write"), HeaderMap::new(), Upload::empty(), &Precondition::None).await.map(drop)
    }

    pub async fn remove_probes(&self) -> Result<(), WriteError> {
        for key in self.probes.iter().flat_map(|probes| probes.made.take()) {
            self.delete(&key).await?;
        }
        Ok(())
    }

    /// Deletes the object if it has this ETag. If the bucket does not support conditional deletes, the object is
    /// deleted unconditionally.
    pub async fn delete_if_matches(&self, key: &Key, etag: &ETag) -> Result<(), WriteError> {
        if let (Location::Remote(remote), false) = (&self.bucket.config.location, self.is_google()) {
            let condition = header_map([(IF_MATCH, etag.as_str())]);
            let request = self
                .bucket
                .request(remote, Method::DELETE, &self.stored_key(key)?, &[], condition)
                .map_err(|fault| self.error(fault))?;
            match self.send(remote, request).await {
                Err(fault) if matches!(fault.status.map(|status| status.as_u16()), Some(400 | 501)) => {}
                deleted => return deleted.map(drop).map_err(|fault| self.error(fault)),
            }
        }
        self.delete(key).await
    }
}
