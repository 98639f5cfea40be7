//! Asking this location's other isolates to leave some work alone for a time. It is a hint, and saves only effort.

use super::{TIMEOUT, entry};
use crate::backend::ProxyBackend;

#[derive(PartialEq, Eq)]
pub enum Lock {
    Taken,
    Busy,
    NoCache,
}

pub async fn lock(backend: &impl ProxyBackend, work: &str, seconds: u32) -> Lock {
    let name = entry::name(&[work, "lock"]);
    let is_locked = async || backend.cache_match(&name, None, TIMEOUT).await.is_some();
    if is_locked().await {
        return Lock::Busy;
    }
    backend.cache_put(&name, &entry::bare(seconds, backend.now()), None, TIMEOUT).await;
    if is_locked().await { Lock::Taken } else { Lock::NoCache }
}
