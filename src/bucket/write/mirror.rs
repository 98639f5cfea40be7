//! Writing to the mirror. It may be the user's old bucket, so the Worker leaves nothing of its own there.

use std::cell::RefCell;

use http::HeaderMap;

use super::{Precondition, WriteError, Writer};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{Bucket, BucketError};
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
        Ok(self
            .prove_identity(&[bucket])
            .await?
            .map_or(Ok(Self { bucket, unverified_fallback: None, fallbacks: Vec::new(), probes }), Err))
    }

    pub async fn try_a_write(&self) -> Result<(), WriteError> {
        self.put(&self.probe_key("write"), HeaderMap::new(), Upload::empty(), &Precondition::None).await.map(drop)
    }

    pub async fn remove_probes(&self) -> Result<(), WriteError> {
        for key in self.probes.iter().flat_map(|probes| probes.made.take()) {
            self.delete_own(&key).await?;
        }
        Ok(())
    }
}
