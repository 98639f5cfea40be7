//! What follows a single copy: telling the cache, and the operator.

use super::coordinator::{Command, ask};
use crate::backend::{ProxyBackend, Severity};
use crate::bucket::Bucket;
use crate::cache;
use crate::copy::{Copied, CopyError, Landed};
use crate::protocol::key::Key;

pub async fn note_copy<B: ProxyBackend>(
    main: &Bucket<'_, B>,
    host: &str,
    key: &Key,
    outcome: &Result<Copied, CopyError>,
) {
    let Ok(Copied::Done(Landed { etag, lost, .. })) = outcome else { return };
    let context = main.context;
    cache::evict(main, host, key).await;
    if lost.is_empty() {
        return;
    }
    context.backend.log(Severity::Info, &serde_json::json!({ "copy": key.as_str(), "altered": lost }).to_string());
    // No listing shows that a copy lacks a header.
    if context.config().writing.has_migration {
        ask(context, &Command::Altered { key: key.as_str().to_owned(), etag: etag.clone(), lost: lost.clone() }).await;
    }
}
