//! What a bucket can do and which quirks it has. Each is found out by a probe, and the isolate keeps the result.

use std::time::Duration;

use super::Bucket;
use crate::backend::ProxyBackend;

const PERMANENTLY: Duration = Duration::from_hours(24 * 365);
pub(super) const BRIEFLY: Duration = Duration::from_mins(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Capability<'a> {
    /// The bucket answers 403 for an absent key.
    HidesAbsence,
    /// The site sends a page for any path.
    CatchAll,
    /// The site's catch-all page has this ETag or length.
    CatchAllLooksLike(&'a str),
    /// The server knows only the first version of `ListObjects`.
    ListsByMarker,
    /// The bucket refuses an upload that has no checksum.
    DemandsChecksum,
    /// The bucket stores the checksum that is sent in this header.
    Checksum(&'a str),
    /// The bucket encrypts objects as the headers with this fingerprint ask.
    Encryption(&'a str),
    Tags,
    HasKeysUnder(&'a str),
    /// A delete leaves a marker of the provider's own.
    Versioned,
    /// The bucket accepts the unusual headers that have this fingerprint.
    Headers(&'a str),
    /// The bucket honours this conditional header on a single upload.
    Condition(&'a str),
    /// The bucket honours this conditional header when a multipart upload is completed.
    ConditionOnCompletion(&'a str),
    /// Nothing suggests that it is the same storage as the bucket at this place.
    DistinctFrom(&'a str),
    /// That bucket has also given positive evidence of it, and not only denials.
    ProvedDistinctFrom(&'a str),
    /// The website at this place serves what is written to the bucket.
    ServedBy(&'a str),
    /// The bucket takes many keys in one delete.
    BatchDelete,
    /// This folder of it is the root of another bucket.
    Holds {
        bucket: &'a str,
        folder: &'a str,
    },
    /// The bucket failed to answer a moment ago.
    Down,
}

/// The result of a probe, and how long it can be trusted.
#[derive(Clone, Copy)]
pub(super) enum Observed {
    Lasting(bool),
    /// The result is kept briefly, because the operator may be about to change it, for example by granting a
    /// permission.
    ForNow(bool),
    /// The probe has shown nothing. The answer is "no", and the next caller probes again.
    Nothing,
}

impl<B: ProxyBackend> Bucket<'_, B> {
    /// Runs `attempt` unless this isolate knows the answer already.
    pub(super) async fn probe<E>(
        &self,
        capability: Capability<'_>,
        attempt: impl Future<Output = Result<Observed, E>>,
    ) -> Result<bool, E> {
        match self.known(capability) {
            Some(answer) => Ok(answer),
            None => Ok(self.observe(capability, attempt.await?)),
        }
    }

    pub(super) fn known(&self, capability: Capability<'_>) -> Option<bool> {
        self.context.isolate.capabilities.get(&self.name_of(capability), self.context.backend.now())
    }

    /// Keeps the result, and returns it.
    pub(super) fn observe(&self, capability: Capability<'_>, observed: Observed) -> bool {
        let (answer, lifetime) = match observed {
            Observed::Lasting(answer) => (answer, PERMANENTLY),
            Observed::ForNow(answer) => (answer, BRIEFLY),
            Observed::Nothing => return false,
        };
        self.keep(capability, answer, lifetime);
        answer
    }

    pub(super) fn keep(&self, capability: Capability<'_>, answer: bool, lifetime: Duration) {
        self.context.isolate.capabilities.set(self.name_of(capability), answer, self.context.backend.now() + lifetime);
    }

    /// Whether `note` has been called with this `subject`, which is about a key or a prefix, and has not expired.
    pub(super) fn is_noted(&self, subject: &str) -> bool {
        self.context.isolate.key_memo.get(&self.scoped(subject), self.context.backend.now()).is_some()
    }

    pub(super) fn note(&self, subject: &str, lifetime: Duration) {
        self.context.isolate.key_memo.set(self.scoped(subject), true, self.context.backend.now() + lifetime);
    }

    /// Makes a name unique to this bucket. The result includes both the bucket's name and its place, because two
    /// configured buckets can share a place and have different credentials.
    pub(super) fn scoped(&self, name: &str) -> String {
        [&self.config.name, " ", &self.place_of(name)].concat()
    }

    fn name_of(&self, capability: Capability<'_>) -> String {
        self.scoped(&format!("{capability:?}"))
    }
}
