//! Finding out by trying whether a bucket honours conditions. Some refuse one, and some overwrite in spite of it.

use http::{HeaderMap, StatusCode};

use super::{Part, Precondition, WriteError, Writer};
use crate::backend::{Payload, ProxyBackend, Upload};
use crate::bucket::capability::{Capability, Observed};
use crate::protocol::etag::ETag;
use crate::protocol::key::Key;

/// Main's credential may not be allowed to delete, so the probes of each kind take turns in this many keys.
const KEYS_PER_PROBE: u64 = 8;

impl<B: ProxyBackend> Writer<'_, B> {
    /// Returns a key for a probe to write. The keys vary, because probes that shared one would undo each other's work,
    /// and isolates that start together would exceed a provider's limit on writes to one key.
    pub fn probe_key(&self, purpose: &str) -> Key {
        match &self.probes {
            Some(probes) => probes.key(purpose),
            None => {
                self.fixed_probe_key(&format!("{purpose}-{}", self.bucket.context.backend.random() % KEYS_PER_PROBE))
            }
        }
    }

    /// Returns the key for a probe whose write should be refused. One key is enough, because such a probe changes
    /// nothing once the object exists.
    fn fixed_probe_key(&self, purpose: &str) -> Key {
        match &self.probes {
            Some(probes) => probes.key(purpose),
            None => Key::reserved(&format!("staging/{purpose}-probe")),
        }
    }

    /// Whether the bucket honours this kind of precondition on a single upload.
    pub async fn honours(&self, precondition: &Precondition) -> Result<bool, WriteError> {
        let (header, unmet) = unmet(precondition);
        let attempt = async {
            let key = self.fixed_probe_key("condition");
            let write = || self.put(&key, HeaderMap::new(), Upload::empty(), &unmet);
            // The first write may have found the key absent.
            write().await?;
            write().await
        };
        Ok(self.is_r2() || self.is_refused(Capability::Condition(header), attempt).await?)
    }

    /// Whether the bucket honours this kind of precondition when a multipart upload is completed. An R2 binding takes
    /// no condition there, and Google ignores one.
    pub async fn honours_on_completion(&self, precondition: &Precondition) -> Result<bool, WriteError> {
        let (header, unmet) = unmet(precondition);
        let attempt = async {
            let key = &self.probe_key("completion");
            // The completion needs an existing object to conflict with.
            self.put(key, HeaderMap::new(), Upload::empty(), &Precondition::None).await?;
            let id = &self.begin(key, HeaderMap::new()).await?;
            let part = self
                .put_part(key, id, 1, HeaderMap::new(), Upload { payload: Payload::Text("0".into()), length: 1 })
                .await;
            let completed = async { self.complete(key, id, &[Part::new(1, part?)], &unmet).await }.await;
            if completed.is_err() {
                let _ = self.abort(key, id).await;
            }
            completed
        };
        Ok(!self.is_r2()
            && !self.is_google()
            && self.is_refused(Capability::ConditionOnCompletion(header), attempt).await?)
    }

    /// Whether the bucket refuses `attempt` because of its precondition. The isolate keeps the answer, so the attempt
    /// is not repeated.
    async fn is_refused(
        &self,
        capability: Capability<'_>,
        attempt: impl Future<Output = Result<Option<ETag>, WriteError>>,
    ) -> Result<bool, WriteError> {
        let attempt = async {
            match attempt.await {
                Err(WriteError::Conflict) => Ok(Observed::Lasting(true)),
                Ok(_) => Ok(Observed::Lasting(false)),
                Err(error) if error.has_status(StatusCode::NOT_IMPLEMENTED) => Ok(Observed::Lasting(false)),
                Err(error) => Err(error),
            }
        };
        self.bucket.probe(capability, attempt).await
    }
}

/// Returns the precondition's header, and a precondition of the same kind that the probe's key does not meet.
fn unmet(precondition: &Precondition) -> (&'static str, Precondition) {
    match precondition {
        Precondition::Matches(_) => ("If-Match", Precondition::Matches(ETag::of_md5([0; 16]))),
        _ => ("If-None-Match", Precondition::Absent),
    }
}
