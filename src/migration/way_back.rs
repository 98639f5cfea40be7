//! The second verdict, `ready_to_go_back`: with main gone, the mirror has every write and delete that users have made.

use serde::Serialize;
use serde_json::{Value, json};

use super::run::Run;
use crate::backend::ProxyBackend;
use crate::config::Config;
use crate::context::Context;
use crate::mirror::{self, Backlog};

/// What the run alone can say. `with_backlog` has the last word.
#[derive(Serialize)]
pub struct WayBack {
    #[serde(rename = "only_way_back")]
    is_all_that_ran: bool,
    mirrored: u64,
    ready_to_go_back: bool,
    #[serde(rename = "way_back")]
    verdict: String,
    /// When the comparison began, if it has ended, was of every key, and has left no conflict open.
    mirror_checked_at: Option<u64>,
}

impl WayBack {
    /// `unfinished` is why the run has no verdict at all, if it has none.
    pub fn of(run: &Run, config: &Config, unfinished: Option<String>) -> Option<Self> {
        let name = &config.routes.mirror.as_ref()?.name;
        let unknown = config.routes.all().find(|route| route.has_unknown_tenants());
        let left_out = unfinished
            .or_else(|| (!run.options.prefix.is_empty()).then(|| "Only one prefix was compared.".into()))
            .or_else(|| Some(format!("{} does not list its tenants, so they were not compared.", unknown?.name())));
        let unmirrored = run.seen.unmirrored;
        let undecided = run.seen_in_mirror.undecided;
        let mirror_checked_at = (left_out.is_none() && undecided == 0).then_some(run.pass_started);
        let doubt = left_out.or_else(|| {
            let counts = format!("{unmirrored} unmirrored, {undecided} in conflict or unreachable");
            (unmirrored + undecided > 0).then(|| format!("Not ready to go back: {counts}. The report names them."))
        });
        let waived = if run.seen.waived > 0 { ", but for the keys that you have waived" } else { "" };
        Some(Self {
            is_all_that_ran: run.options.way_back,
            mirrored: run.mirrored,
            ready_to_go_back: doubt.is_none(),
            verdict: doubt.unwrap_or_else(|| {
                format!("Ready to go back: bucket {name} has every write and delete that main has{waived}.")
            }),
            mirror_checked_at,
        })
    }
}

/// The run's `status`, with what has been written since it compared.
pub async fn with_backlog<B: ProxyBackend>(context: &Context<B>, status: &str) -> Option<(Value, Backlog)> {
    let mut status: Value = serde_json::from_str(status).ok()?;
    let fields = status.as_object_mut()?;
    let backlog = mirror::backlog(context, fields.remove("mirror_checked_at")?.as_u64().unwrap_or(0)).await?;
    let doubt = match (backlog.conflicts.first(), backlog.waiting) {
        (Some(conflict), _) => {
            Some(format!("Not ready to go back: a write was not mirrored. {conflict} Resolve it, and run again."))
        }
        (None, 0) => None,
        (None, waiting) => Some(format!("Not ready to go back: {waiting} waiting for the mirror.")),
    };
    if let Some(doubt) = doubt.filter(|_| fields.get("ready_to_go_back") == Some(&json!(true))) {
        fields.extend([("ready_to_go_back".into(), json!(false)), ("way_back".into(), json!(doubt))]);
    }
    fields.insert("mirror".into(), serde_json::to_value(&backlog).ok()?);
    Some((status, backlog))
}
