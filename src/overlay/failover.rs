//! `FAILOVER`: the one case in which a read goes on past a bucket that has failed.

use crate::backend::ProxyBackend;
use crate::bucket::{Answer, Bucket, BucketError, ReadOptions, Readable};
use crate::protocol::key::Key;

/// The failures that one read has skipped.
#[derive(Default)]
pub struct Failover(Option<BucketError>);

impl Failover {
    pub fn skip(&mut self, failure: BucketError) {
        self.0.get_or_insert(failure);
    }

    pub fn has_skipped(&self) -> bool {
        self.0.is_some()
    }

    /// Returns the first skipped failure. If no other bucket has the key, the visitor gets this instead of a 404,
    /// because the failed bucket may have the key.
    pub fn first_failure(self) -> Option<BucketError> {
        self.0
    }
}

/// A bucket behind a circuit breaker. Once it keeps failing, it is not asked for a while.
pub struct Breaker<'a, B> {
    bucket: Bucket<'a, B>,
    is_on: bool,
}

impl<'a, B> Breaker<'a, B> {
    pub fn new(bucket: Bucket<'a, B>, is_on: bool) -> Self {
        Self { bucket, is_on }
    }
}

impl<B: ProxyBackend> Readable<B> for Breaker<'_, B> {
    async fn read(&self, key: &Key, options: &ReadOptions<'_>) -> Answer<B::Body> {
        let Bucket { context, config, .. } = self.bucket;
        let name = self.is_on.then(|| format!("{} {}", config.name, self.bucket.address()));
        if let Some(name) = &name
            && let Err(fault) = context.isolate.breakers.admit(name, context.backend.now())
        {
            return Answer::Failure(self.bucket.failure(fault));
        }
        let answer = self.bucket.read(key, options).await;
        if let Some(name) = name {
            let fault = if let Answer::Failure(failure) = &answer { Some(&failure.fault) } else { None };
            context.isolate.breakers.note(name, fault, context.backend.now());
        }
        answer
    }

    fn bucket(&self) -> &Bucket<'_, B> {
        &self.bucket
    }
}
