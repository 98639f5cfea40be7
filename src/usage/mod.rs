//! `USAGE`: what the Worker has served, for the operator.
//!
//! Each isolate keeps a `Tally`, and sends it to one Durable Object in the background. There the `Ledger` adds it to the day's
//! row. Counts that are on their way are lost if their isolate ends, so all figures are approximate.

mod ledger;
mod report;

use std::time::Duration;

use ledger::Command;
pub use ledger::{DAYS_KEPT, Ledger};
pub use report::Report;

use crate::backend::ProxyBackend;
use crate::context::Context;
use crate::context::tally::Tally;

/// An isolate sends its counts this long after the first request that they include.
const SEND_AFTER: Duration = Duration::from_secs(10);

/// Has the isolate's counts sent soon, unless an earlier request has seen to that. No request waits for it.
pub fn send_later<B: ProxyBackend>(context: &Context<B>) {
    let Some(lock) = context.try_lock("usage") else { return };
    context.in_background(async move |context| {
        context.backend.sleep(SEND_AFTER).await;
        let tally = context.isolate.tally.take();
        drop(lock);
        if call(&context, &Command::Add(tally.clone())).await.is_none() {
            // They go with the next ones.
            context.isolate.tally.borrow_mut().add(tally);
        }
    });
}

/// Returns `None` if the Durable Object does not answer.
pub async fn report<B: ProxyBackend>(context: &Context<B>, days: u64) -> Option<Report> {
    let mut tally: Tally = serde_json::from_str(&call(context, &Command::Read { days }).await?).ok()?;
    tally.add(context.isolate.tally.borrow().clone());
    Some(Report::new(tally, days, context.backend.now()))
}

/// A call to a Durable Object counts against the limit for bindings, and so not against `SUBREQUEST_LIMIT`.
async fn call<B: ProxyBackend>(context: &Context<B>, command: &Command) -> Option<String> {
    context.backend.call_usage(&serde_json::to_string(command).ok()?).await.ok()
}
