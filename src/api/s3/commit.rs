//! What goes with each write that changes what a key reads as: telling the cache, and the mirror.

use super::call::Call;
use super::replies::refusal;
use crate::backend::ProxyBackend;
use crate::bucket::Writer;
use crate::cache;
use crate::config::Chain;
use crate::migration::mirror;
use crate::overlay::forget_delete;
use crate::protocol::key::Key;
use crate::protocol::refusal::Refusal;

impl<B: ProxyBackend> Call<'_, B> {
    pub async fn commit<T>(
        &self,
        writer: &Writer<'_, B>,
        chain: &Chain<'_>,
        key: &Key,
        write: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Refusal> {
        let host = &self.visit.host;
        self.mirrored(std::slice::from_ref(key), async {
            let written = write.await?;
            cache::evict(&writer.bucket, host, key).await;
            if self.context.config().routes.mirror.is_some() {
                forget_delete(writer, chain, host, key).await.map_err(refusal(writer))?;
            }
            Ok(written)
        })
        .await
    }

    pub async fn mirrored<T>(
        &self,
        keys: &[Key],
        write: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Refusal> {
        // Boxed, or both arms would carry a copy of it.
        let write = Box::pin(write);
        match self.context.config().routes.mirror {
            Some(_) => mirror::announcing(self.context, &self.visit.host, keys, write).await,
            None => write.await,
        }
    }
}
