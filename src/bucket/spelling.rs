//! Buckets that take two spellings of an accent for one key, as R2 does. See `protocol::unicode`.

use futures_util::future::try_join;

use super::provenance::normal_forms;
use super::{Answer, Bucket, BucketError, Object, ReadOptions};
use crate::backend::ProxyBackend;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

impl<B: ProxyBackend> Bucket<'_, B> {
    /// The other spelling under which the bucket lists the object that it serves for `key`, if it does so. To replace or
    /// delete `key` would then destroy that other key's object. A key without accents costs no request.
    pub async fn folded_spelling(&self, key: &Key) -> Result<Option<Key>, BucketError> {
        let others: Vec<_> = normal_forms(key).into_iter().filter(|form| form != key.as_str()).collect();
        if others.is_empty() || self.lists(key.as_str()).await? {
            return Ok(None);
        }
        for other in others {
            if self.lists(&other).await? && self.find(key, &ReadOptions::head()).await?.is_some() {
                return Ok(Some(Key::unchecked(other)));
            }
        }
        Ok(None)
    }

    /// Whether the object is the copy of another key, which the bucket gives for this one because it folds the two
    /// spellings as R2 does. The alternative is that somebody has renamed the copy, and then it does belong here.
    pub(super) async fn is_folded_copy(&self, key: &Key, object: &Object<B::Body>) -> Result<bool, Fault> {
        let Some(twin) = normal_forms(key).into_iter().find(|form| form != key.as_str()) else { return Ok(false) };
        let answer = self.ask_provider(&self.stored_key(&twin), &ReadOptions::head()).await?;
        if !matches!(answer, Answer::Hit(other) if other.headers.etag() == object.stored_etag()) {
            return Ok(false);
        }
        // A bucket that folds lists only one spelling.
        match try_join(self.lists(key.as_str()), self.lists(&twin)).await {
            Ok((lists_key, lists_twin)) => Ok(!(lists_key && lists_twin)),
            Err(failure) if failure.fault.kind == FaultKind::Unlistable => Ok(true),
            Err(failure) => Err(failure.fault),
        }
    }
}
