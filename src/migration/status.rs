//! What `GET /.fallback/migration` says.

use serde::Serialize;

use super::run::{KeyProblem, Phase, Run, State};
use crate::config::Config;

#[derive(Serialize)]
pub struct Status<'a> {
    state: State,
    phase: Option<Phase>,
    prefix: &'a str,
    dry_run: bool,
    listed: u64,
    copied: u64,
    skipped: u64,
    kept: u64,
    failed: u64,
    bytes: u64,
    missing: u64,
    missing_bytes: u64,
    objects_per_second: Option<f64>,
    bytes_per_second: Option<f64>,
    seconds_left: Option<f64>,
    failures: &'a [KeyProblem],
    warnings: &'a [KeyProblem],
    checked_at: Option<u64>,
    ready_to_cut_over: bool,
    verdict: String,
}

impl<'a> Status<'a> {
    #[expect(clippy::cast_precision_loss, reason = "rates need no more")]
    pub fn of(run: &'a Run, config: &Config) -> Self {
        let found = if run.phase == Phase::Comparing { run.seen } else { run.planned };
        let settled = run.copied + run.skipped + run.failed;
        let is_copying = run.phase == Phase::Copying;
        let (missing, missing_bytes) = if is_copying {
            (found.missing.saturating_sub(settled), found.missing_bytes.saturating_sub(run.bytes))
        } else {
            (run.seen.missing, run.seen.missing_bytes)
        };
        let rate = |amount: u64| {
            (run.copying_time > 0 && amount > 0).then(|| amount as f64 * 1000.0 / run.copying_time as f64)
        };
        let (objects_per_second, bytes_per_second) = (rate(settled), rate(run.bytes));
        let doubt = doubt(run, config);
        Self {
            state: run.state,
            phase: (!matches!(run.state, State::Idle | State::Done)).then_some(run.phase),
            prefix: &run.options.prefix,
            dry_run: run.options.dry_run,
            listed: found.present + found.missing,
            copied: run.copied,
            skipped: found.present + run.skipped,
            kept: if run.state == State::Done { run.seen.kept } else { found.kept },
            failed: run.failed,
            bytes: run.bytes,
            missing,
            missing_bytes,
            objects_per_second,
            bytes_per_second,
            seconds_left: objects_per_second
                .filter(|_| is_copying && run.state == State::Running)
                .map(|rate| (missing as f64 / rate).ceil()),
            failures: &run.failures,
            warnings: &run.warnings,
            checked_at: (run.state == State::Done).then_some(run.pass_started),
            ready_to_cut_over: doubt.is_none(),
            verdict: doubt.unwrap_or_else(|| ready(run)),
        }
    }
}

fn ready(run: &Run) -> String {
    let mut verdict = "Ready to cut over: main holds every object that the chain shows.".to_owned();
    if run.seen.present == 0 {
        verdict.push_str(" But the fallbacks show none at all: check their X_BUCKET_URL and X_PREFIX.");
    }
    for (count, what) in [(run.seen.kept, "Kept with other content"), (run.warned, "Warnings to read first")] {
        if count > 0 {
            verdict.extend([" ", what, ": ", &count.to_string(), "."]);
        }
    }
    verdict
}

/// Why it is not safe to turn the fallbacks off.
fn doubt(run: &Run, config: &Config) -> Option<String> {
    let open_ended = config.routes.all().find(|route| route.buckets.len() > 1 && route.has_unknown_tenants());
    Some(match run.state {
        State::Idle => "No migration has run.".into(),
        State::Running => "The migration is running.".into(),
        State::Stopped => "The migration is stopped. Start it again to resume.".into(),
        State::Failed => run.error.clone().unwrap_or_default(),
        State::Done if !run.fits(config) => "The buckets or routes have changed since the last comparison.".into(),
        State::Done if run.seen.missing > 0 => format!("Objects still to be copied or fixed: {}.", run.seen.missing),
        State::Done if !run.options.prefix.is_empty() && run.seen.present == 0 => {
            "No fallback has a key with this prefix.".into()
        }
        State::Done if !run.options.prefix.is_empty() => {
            "This prefix is all in main. The other keys were not compared.".into()
        }
        State::Done => format!("Route {} does not list its tenants, so they were not compared.", open_ended?.number?),
    })
}
