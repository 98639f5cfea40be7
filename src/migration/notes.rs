//! Telling the migration what its listings cannot show.

use super::coordinator::{Command, ask};
use crate::backend::ProxyBackend;
use crate::context::Context;
use crate::copy::{Copied, Landed};
use crate::protocol::key::Key;

/// If a copy lacks some of its source's headers, the next report is to name it.
pub async fn note_altered<B: ProxyBackend>(context: &Context<B>, key: &Key, copied: &Copied) {
    if let Copied::Done(Landed { etag, lost, .. }) = copied
        && !lost.is_empty()
        && context.config().writing.has_migration
    {
        ask(context, &Command::Altered { key: key.as_str().to_owned(), etag: etag.clone(), lost: lost.clone() }).await;
    }
}

/// A reset falsifies any verdict, and any comparison that is under way. The seals would show that too, but a request for
/// the status may not get to check them all.
pub async fn note_reset<B: ProxyBackend>(context: &Context<B>) {
    if context.config().writing.has_migration {
        ask(context, &Command::Void { pass: None }).await;
    }
}
