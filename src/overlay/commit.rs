//! The steps that follow every upload to main: evicting the cached object, and removing an old delete marker.

use super::deletes::forget_delete;
use crate::backend::ProxyBackend;
use crate::bucket::{WriteError, Writer};
use crate::cache;
use crate::config::Chain;
use crate::protocol::key::Key;

/// Makes a `write` that gives the key new content, and then removes what would hide that content. `host` is the one that
/// the client has sent the write to.
pub async fn commit<B: ProxyBackend, T, E: From<WriteError>>(
    writer: &Writer<'_, B>,
    chain: &Chain<'_>,
    host: &str,
    key: &Key,
    write: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let written = write.await?;
    cache::evict(&writer.bucket, host, key).await;
    // Main's object outranks a marker. The marker matters only if that object expires, and the mirror's is to be served.
    if writer.bucket.context.config().routes.mirror.is_some() && !key.is_scratch() {
        forget_delete(writer, chain, host, key).await?;
    }
    Ok(written)
}
