//! What `GET /.fallback/migration` says.

use serde::{Deserialize, Serialize};

use super::run::{HEARTBEAT, KeyProblem, Phase, Run, State};
use super::seal::Seal;
use crate::config::Config;
use crate::migration::counts::Counts;
use crate::mirror::{Audited, WayBack};
use crate::protocol::time::millis;

#[derive(Serialize, Deserialize)]
#[expect(clippy::struct_excessive_bools, reason = "they are the API's fields")]
pub struct Status {
    state: State,
    phase: Option<Phase>,
    prefix: String,
    dry_run: bool,
    listed: u64,
    copied: u64,
    skipped: u64,
    failed: u64,
    bytes: u64,
    #[serde(flatten)]
    counts: Counts,
    objects_per_second: Option<f64>,
    bytes_per_second: Option<f64>,
    seconds_left: Option<f64>,
    stalled_seconds: Option<u64>,
    failures: Vec<KeyProblem>,
    warnings: Vec<KeyProblem>,
    pub(super) checked_at: Option<u64>,
    /// The last report, which an acceptance can name.
    report_id: Option<String>,
    /// Whether the figures are out of date. See `Run::staleness`.
    stale: bool,
    /// Whether the run was for one prefix, and found every key under it in order.
    prefix_complete: bool,
    ready_to_cut_over: bool,
    verdict: String,
    /// What the fallbacks' storage may hold that no run compares.
    not_covered: Vec<String>,
    /// Only the Durable Object's answer has this and `finished_at`, and `ask_for_operator` takes them out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) seals: Vec<Seal>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) finished_at: Option<u64>,
    #[serde(flatten)]
    pub mirror: Option<MirrorStatus>,
}

/// The fields that are there only with `MIRROR_WRITES_TO`.
#[derive(Serialize, Deserialize)]
pub struct MirrorStatus {
    only_way_back: bool,
    mirrored: u64,
    #[serde(flatten)]
    pub way_back: WayBack,
}

impl Status {
    #[expect(clippy::cast_precision_loss, reason = "rates need no more")]
    pub fn of(run: &Run, config: &Config, now: u64) -> Self {
        let found = if run.phase == Phase::Comparing { run.pass.seen } else { run.planned };
        let settled = run.totals.copied + run.totals.skipped + run.totals.failed;
        let mut counts = if run.state == State::Done { run.pass.seen } else { found };
        if run.state != State::Done && run.phase != Phase::Comparing {
            counts.missing = found.missing.saturating_sub(settled);
            counts.outdated = found.to_copy().saturating_sub(settled + counts.missing);
            counts.unmirrored = found.unmirrored.saturating_sub(run.totals.mirrored);
            counts.missing_bytes = found.missing_bytes.saturating_sub(run.totals.bytes);
        }
        let rate = |amount: u64| {
            (run.totals.copying_time > 0 && amount > 0).then(|| amount as f64 * 1000.0 / run.totals.copying_time as f64)
        };
        let stalled = Some(now.saturating_sub(run.progressed_at))
            .filter(|time| run.state == State::Running && *time >= millis(HEARTBEAT));
        let stalled_seconds = stalled.map(|time| time / 1000);
        let is_copying = run.phase == Phase::Copying && run.state == State::Running && stalled.is_none();
        let unfinished = unfinished(run, config, stalled_seconds);
        let flaw = unfinished.clone().or_else(|| flaw(run, config));
        let prefix_complete = flaw.is_none() && !run.options.prefix.is_empty();
        let doubt = flaw.or_else(|| left_out(run, config));
        let stale = match run.state {
            State::Idle => false,
            State::Done => run.staleness(config).is_some(),
            _ => !run.fits(config),
        };
        let not_covered = not_covered(run, config);
        Self {
            state: run.state,
            phase: (!matches!(run.state, State::Idle | State::Done)).then_some(run.phase),
            prefix: run.options.prefix.clone(),
            dry_run: run.options.dry_run,
            listed: found.present + found.to_copy(),
            copied: run.totals.copied,
            skipped: found.present + run.totals.skipped,
            failed: run.totals.failed,
            bytes: run.totals.bytes,
            counts,
            objects_per_second: rate(settled),
            bytes_per_second: rate(run.totals.bytes),
            seconds_left: rate(settled).filter(|_| is_copying).map(|rate| (counts.to_copy() as f64 / rate).ceil()),
            stalled_seconds,
            failures: run.totals.failures.clone(),
            warnings: run.pass.warnings.clone(),
            checked_at: (run.state == State::Done).then_some(run.pass.started),
            report_id: run.report.map(|report| report.id.to_string()),
            stale,
            prefix_complete,
            ready_to_cut_over: doubt.is_none(),
            verdict: doubt.unwrap_or_else(|| ready(&run.pass.seen, &not_covered)),
            not_covered,
            seals: if run.state == State::Done && !stale { run.pass.seals.clone() } else { Vec::new() },
            finished_at: Some(run.progressed_at),
            mirror: MirrorStatus::of(run, config, unfinished),
        }
    }

    pub(super) fn withhold(&mut self, reason: &str) {
        if self.ready_to_cut_over || self.prefix_complete {
            self.ready_to_cut_over = false;
            self.prefix_complete = false;
            reason.clone_into(&mut self.verdict);
        }
        if let Some(mirror) = &mut self.mirror {
            mirror.way_back.withhold(reason);
        }
    }
}

impl MirrorStatus {
    /// `unfinished` is why the run has no verdict at all, if it has none.
    fn of(run: &Run, config: &Config, unfinished: Option<String>) -> Option<Self> {
        let unknown = config.routes.all().find(|route| route.has_unknown_tenants());
        let gap = unfinished
            .or_else(|| (!run.options.prefix.is_empty()).then(|| "Only one prefix was compared.".into()))
            .or_else(|| Some(format!("{} does not list its tenants, so they were not compared.", unknown?.name())));
        let audited = Audited {
            gap,
            unmirrored: run.pass.seen.unmirrored,
            undecided: run.pass.seen_in_mirror.undecided,
            has_waived: run.pass.seen.waived > 0,
            started: run.pass.started,
        };
        let way_back = WayBack::of(config.routes.mirror.as_ref()?, audited);
        Some(Self { only_way_back: run.options.way_back, mirrored: run.totals.mirrored, way_back })
    }
}

fn not_covered(run: &Run, config: &Config) -> Vec<String> {
    let mut parts = Vec::new();
    for fallback in config.routes.fallbacks() {
        let name = &fallback.name;
        if !fallback.prefix.is_empty() {
            parts.push(format!("the keys of {name} outside {name}_PREFIX ({})", fallback.prefix));
        }
        if fallback.needs_tenant() {
            parts.push(format!("the tenants of {name} that ROUTES does not list"));
        }
        for nesting in config.routes.nestings.iter().filter(|nesting| nesting.is_certain && nesting.outer.name == *name)
        {
            let folder = nesting.tenants_folder(&fallback.prefix).unwrap_or(&nesting.folder);
            parts.push(format!("the folder {folder} of {name}, which holds bucket {}", nesting.inner.name));
        }
    }
    if run.pass.has_sampled {
        parts.push("whether main still lets the Worker read each object that an earlier run has read".into());
    }
    parts.push("earlier versions and unfinished uploads".into());
    parts
}

fn ready(seen: &Counts, not_covered: &[String]) -> String {
    let named = [
        (seen.superseded, "superseded"),
        (seen.deleted, "deleted"),
        (seen.orphaned, "orphaned"),
        (seen.altered, "altered"),
    ];
    let mut verdict =
        "Ready to cut over: without the fallbacks, every key that they hold reads as it should".to_owned();
    if seen.waived > 0 {
        verdict.extend([", but for ", &seen.waived.to_string(), " that you have waived"]);
    }
    let named = list(named);
    if !named.is_empty() {
        verdict.extend([". The report names ", &named]);
    }
    format!("{verdict}. Not covered: {}.", not_covered.join("; "))
}

/// Why there is no comparison to rest a verdict on.
fn unfinished(run: &Run, config: &Config, stalled_seconds: Option<u64>) -> Option<String> {
    Some(match (run.state, stalled_seconds) {
        (State::Idle, _) => "No migration has run.".into(),
        (State::Running, None) => "The migration is running.".into(),
        (State::Running, Some(seconds)) => format!(
            "The migration has not moved for {seconds} s. A large object may be under way, or a bucket may be failing. \
             If it lasts, read the log, and check that this Worker is the consumer of COPY_QUEUE."
        ),
        (State::Stopped, _) => "The migration is stopped. Start it again to resume.".into(),
        (State::Failed, _) => run.error.clone().unwrap_or_default(),
        (State::Done, _) => return run.staleness(config),
    })
}

/// Why the keys that were compared are not all in order.
fn flaw(run: &Run, config: &Config) -> Option<String> {
    let seen = &run.pass.seen;
    let undecided = run.pass.seen.undecided().saturating_sub(run.pass.seen_in_mirror.alone);
    if run.options.way_back || config.routes.fallbacks().next().is_none() {
        return Some("Only the mirror was compared, and no fallback.".into());
    } else if seen.to_copy() + undecided == 0 {
        return (run.pass.nonempty_fallbacks.is_empty() && !run.options.prefix.is_empty())
            .then(|| "No fallback has a key with this prefix.".into());
    }
    let counts = [
        (seen.missing, "missing"),
        (seen.outdated, "outdated"),
        (seen.conflict, "in conflict"),
        (seen.unreachable, "unreachable"),
    ];
    let waived = if seen.waived > 0 { format!(", of which {} waived", seen.waived) } else { String::new() };
    let advice = if undecided > 0 { " Resolve or accept each conflict and unreachable key." } else { "" };
    Some(format!("Not ready: {}{waived}. The report names them.{advice}", list(counts)))
}

/// Why the comparison does not cover all that the fallbacks hold.
fn left_out(run: &Run, config: &Config) -> Option<String> {
    if !run.options.prefix.is_empty() {
        return Some("This prefix is all in main. The other keys were not compared.".into());
    }
    if let Some(route) = config.routes.all().find(|route| route.has_fallbacks() && route.has_unknown_tenants()) {
        return Some(format!("{} does not list its tenants, so they were not compared.", route.name()));
    }
    let name = &config.routes.fallbacks().find(|bucket| !run.pass.nonempty_fallbacks.contains(&bucket.name))?.name;
    Some(format!(
        "Not ready: bucket {name} shows no key at all. Check {name}_BUCKET_URL and {name}_PREFIX, or take it out of the chain."
    ))
}

fn list(counts: [(u64, &str); 4]) -> String {
    counts
        .iter()
        .filter(|(count, _)| *count > 0)
        .map(|(count, kind)| format!("{count} {kind}"))
        .collect::<Vec<_>>()
        .join(", ")
}
