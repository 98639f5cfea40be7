//! What goes with each write that makes a new object visible.

use super::call::Call;
use crate::backend::ProxyBackend;
use crate::bucket::Writer;
use crate::cache;
use crate::config::Chain;
use crate::protocol::key::Key;
use crate::protocol::refusal::Refusal;

impl<B: ProxyBackend> Call<'_, B> {
    pub async fn commit<T>(
        &self,
        writer: &Writer<'_, B>,
        _chain: &Chain<'_>,
        key: &Key,
        write: impl Future<Output = Result<T, Refusal>>,
    ) -> Result<T, Refusal> {
        let written = write.await?;
        cache::evict(&writer.bucket, &self.visit.host, key).await;
        Ok(written)
    }
}
