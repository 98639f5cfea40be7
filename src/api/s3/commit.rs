//! What goes with each write that changes what a key reads as: telling the cache, and the mirror.

use super::request::S3Request;
use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, Writer, hidden_folder};
use crate::config::Chain;
use crate::protocol::api_error::ApiError;
use crate::protocol::key::{Key, KeyError};
use crate::{mirror, overlay};

impl<B: ProxyBackend> S3Request<'_, B> {
    pub async fn commit<T>(
        &self,
        writer: &Writer<'_, B>,
        chain: &Chain<'_>,
        key: &Key,
        write: impl Future<Output = Result<T, ApiError>>,
    ) -> Result<T, ApiError> {
        let host = &self.info.to.site.host;
        let mirror = self.context.config().routes.mirror.as_ref().filter(|_| !key.is_scratch());
        if mirror.is_some_and(|mirror| !Bucket::of(self.context, chain, mirror).can_hold(key)) {
            return Err(KeyError::TooLong.into());
        }
        if mirror.is_some_and(|mirror| Bucket::of(self.context, chain, mirror).hides(key)) {
            return Err(hidden_folder());
        }
        let write = overlay::commit(writer, chain, host, key, write);
        self.mirrored(std::slice::from_ref(key), write, |_, _| false).await
    }

    /// See `mirror::journalled`.
    pub async fn mirrored<T>(
        &self,
        keys: &[Key],
        write: impl Future<Output = Result<T, ApiError>>,
        is_left_out: fn(&T, &Key) -> bool,
    ) -> Result<T, ApiError> {
        // The future is boxed, because otherwise both branches below would reserve room for it.
        let write = Box::pin(write);
        // `selftest` writes to main alone.
        if self.context.config().routes.mirror.is_none() || keys.iter().all(Key::is_scratch) {
            return write.await;
        }
        mirror::journalled(self.context, &self.info.to.site, keys, write, is_left_out).await
    }
}
