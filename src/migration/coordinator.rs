//! The Durable Object's answers: to the operator, and to the queue's consumers.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::report::{self, Page};
use super::run::{Busy, HEARTBEAT, LEASE, Options, Phase, REFILL_AT, Run, State};
use super::seal::{self, Seals};
use super::status::Status;
use crate::backend::{ProxyBackend, RunStorage};
use crate::compare::FindingKind;
use crate::config::Config;
use crate::context::Context;
use crate::protocol::etag::ETag;
use crate::protocol::time::millis;
use crate::queue::Job;

/// A run that has been silent this long, in milliseconds, may be started again to have its open keys queued anew.
const RESTART_AFTER: u64 = 5000;

/// How long a verdict stands if its seals cannot all be read, in milliseconds. A client that waits for it then gets it.
const UNSEALED_LIFETIME: u64 = 10_000;

#[derive(Serialize, Deserialize)]
pub enum Command {
    Start(Options, Acceptance),
    /// Something has happened that could falsify the comparison which began at `pass`, or else any comparison.
    Void {
        pass: Option<u64>,
    },
    Stop,
    Status,
    /// A page of the last report.
    Findings {
        cursor: Option<String>,
        kind: Option<FindingKind>,
    },
    /// A copy lacks some of its source's headers.
    Altered {
        key: String,
        etag: Option<ETag>,
        lost: Vec<String>,
    },
    /// A consumer asks which of these jobs the run still wants. `items` holds their IDs.
    Claim {
        run: u64,
        items: Vec<u64>,
    },
    Report {
        run: u64,
        results: Vec<JobResult>,
        /// The seconds for which all consumers must wait. `delay` is the seconds until the unfinished jobs come again.
        pause: u32,
        delay: u32,
    },
}

/// The keys of the last report that the operator accepts.
#[derive(Serialize, Deserialize)]
pub struct Acceptance {
    pub kinds: Vec<FindingKind>,
    /// The report that the operator has read. Released clients do not say.
    pub report_id: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub enum JobResult {
    Copied(u64, u64),
    Skipped(u64),
    Failed(u64, String),
    /// The job in the state in which the consumer queues it again.
    Unfinished(Box<Job>),
}

#[derive(Serialize, Deserialize)]
pub enum Response {
    Status(Box<Status>),
    Findings(Page),
    Conflict(String),
    /// The IDs of the jobs that are still wanted, and the seconds to wait before starting on them.
    Wanted(Vec<u64>, u64),
    Noted,
}

/// Sends a command to the migration's Durable Object. Returns `None` if the object could not be reached.
pub async fn ask<B: ProxyBackend>(context: &Context<B>, command: &Command) -> Option<Response> {
    serde_json::from_str(
        &context.subrequest().call_migration("migration", &serde_json::to_string(command).ok()?).await.ok()?,
    )
    .ok()
}

/// As `ask`. A status is then held against main's seals and the mirror's backlog, which the Durable Object cannot wait for.
pub async fn ask_for_operator<B: ProxyBackend>(context: &Context<B>, command: &Command) -> Option<Response> {
    let mut status = match ask(context, command).await? {
        Response::Status(status) => status,
        other => return Some(other),
    };
    let finished_at = status.finished_at.take().unwrap_or(0);
    match seal::inspect(context, &std::mem::take(&mut status.seals)).await {
        Ok(Seals::Intact) => {}
        Ok(Seals::TooMany) if millis(context.backend.now()) < finished_at + UNSEALED_LIFETIME => {}
        Ok(Seals::TooMany) => status.withhold(
            "The verdict cannot be confirmed, because one request cannot look at so many tenants. Run the migration \
             again, or raise SUBREQUEST_LIMIT.",
        ),
        Ok(Seals::Broken) => {
            let Response::Status(voided) = ask(context, &Command::Void { pass: status.checked_at }).await? else {
                return None;
            };
            status = voided;
            status.seals.clear();
            status.finished_at = None;
        }
        Err(failure) => status.withhold(&format!("The verdict cannot be confirmed. {}", failure.describe())),
    }
    if let Some(mirror) = &mut status.mirror {
        mirror.way_back.add_backlog(context).await?;
    }
    Some(Response::Status(status))
}

/// Runs a command in the Durable Object. This function never awaits, so each command is one transaction.
pub fn coordinate(config: &Config, storage: &impl RunStorage, command: Command, now: Duration) -> Response {
    let Some(mut run) = Run::load(storage) else {
        return Response::Conflict("The stored migration is from a later release. Deploy that release again.".into());
    };
    let now = millis(now);
    // Other settings void a verdict for good, even if the old ones come back.
    if run.state == State::Done && !run.fits(config) && run.pass.voided_by.is_none() {
        run.pass.voided_by = run.staleness(config);
        run.save(storage);
    }
    match command {
        Command::Start(options, accepted) => {
            if let Err(conflict) = start(&mut run, storage, options, &accepted, config, now) {
                return Response::Conflict(conflict);
            }
            run.save(storage);
            storage.wake_in(Duration::ZERO);
        }
        Command::Stop if run.state == State::Running => {
            run.state = State::Stopped;
            run.save(storage);
        }
        Command::Void { pass } if run.state != State::Idle && run.pass.voided_by.is_none() => {
            if pass.is_none_or(|pass| pass == run.pass.started) {
                run.pass.voided_by = Some(seal::BROKEN.into());
                run.save(storage);
            }
        }
        Command::Stop | Command::Status | Command::Void { .. } => {}
        Command::Findings { cursor, kind } => {
            let page = run
                .report
                .map_or(cursor.is_none().then(Page::empty), |report| report.page(storage, cursor.as_deref(), kind));
            let stale = || {
                Response::Conflict("That cursor is not one of the last comparison's. Start again without it.".into())
            };
            return page.map_or_else(stale, Response::Findings);
        }
        Command::Altered { key, etag, lost } => {
            report::note_altered(storage, &key, etag.as_ref(), &lost);
            return Response::Noted;
        }
        Command::Claim { run: id, mut items } => {
            let is_live = run.id == id && run.state == State::Running && run.fits(config);
            items.retain(|id| is_live && run.open.iter().any(|job| job.id() == *id));
            let wait = run.queue.paused_until.saturating_sub(now).div_ceil(1000);
            if wait == 0 && !items.is_empty() {
                Busy::set(storage, Busy::count(storage) + 1);
            }
            return Response::Wanted(items, wait);
        }
        Command::Report { run: id, results, pause, delay } => {
            if run.id == id && run.phase == Phase::Copying {
                let was_open = run.open.len();
                Busy::set(storage, Busy::count(storage).saturating_sub(1));
                run.queue.paused_until = run.queue.paused_until.max(now + u64::from(pause) * 1000);
                run.queue.resend_at = run.queue.resend_at.max(now + u64::from(delay) * 1000 + millis(HEARTBEAT));
                note(&mut run, storage, results, now);
                run.save(storage);
                if run.open.len() < was_open && run.open.len() <= REFILL_AT {
                    storage.wake_in(Duration::ZERO);
                }
            }
            return Response::Noted;
        }
    }
    Response::Status(Box::new(Status::of(&run, config, now)))
}

fn start(
    run: &mut Run,
    storage: &impl RunStorage,
    options: Options,
    Acceptance { kinds: accepted, report_id }: &Acceptance,
    config: &Config,
    now: u64,
) -> Result<(), String> {
    if !options.dry_run
        && let Err(obstacle) = config.routes.check_copying()
    {
        return Err(format!("The migration cannot start: {obstacle}."));
    }
    if config.routes.mirror.is_none() && options.way_back {
        return Err("There is no way back to compare, because MIRROR_WRITES_TO is not set.".into());
    } else if config.routes.mirror.is_none() && config.routes.all().all(|route| !route.has_fallbacks()) {
        return Err("No chain has a fallback to copy from. Check READONLY_BUCKET_URL and SKIP_FALLBACK.".into());
    }
    let is_same = run.options == options && run.fits(config);
    if run.state == State::Running && !is_same {
        return Err("Another migration is running. Stop it first.".into());
    }
    if !accepted.is_empty() && report_id.is_some() && *report_id != run.report.map(|report| report.id.to_string()) {
        return Err("Another run has replaced that report, so nothing was accepted. Read the new report first.".into());
    }
    for kind in accepted {
        run.report
            .ok_or("There is no report to accept yet. Run the migration, and read its report first.")?
            .waive(storage, *kind);
    }
    match run.state {
        State::Running if now < run.queue.last_report + RESTART_AFTER && accepted.is_empty() => {}
        State::Running | State::Stopped | State::Failed if is_same => {
            // What was compared before the break is too old for a verdict.
            if (run.state != State::Running || !accepted.is_empty()) && run.phase != Phase::Copying {
                run.start_pass(storage, now);
            }
            // With `resend_at` and the busy count at 0, the next tick treats the open jobs as lost and sends them
            // again.
            run.state = State::Running;
            run.error = None;
            run.queue.retries = 0;
            run.queue.resend_at = 0;
            run.progressed_at = now;
            Busy::set(storage, 0);
        }
        _ => {
            report::forget_last_run(storage);
            Busy::set(storage, 0);
            run.restart(storage, options, config, now);
        }
    }
    Ok(())
}

fn note(run: &mut Run, storage: &impl RunStorage, results: Vec<JobResult>, now: u64) {
    run.totals.copying_time += now.saturating_sub(run.queue.last_report).min(millis(LEASE));
    run.queue.last_report = now;
    run.queue.retries = 0;
    for result in results {
        let id = match &result {
            JobResult::Copied(id, _) | JobResult::Skipped(id) | JobResult::Failed(id, _) => *id,
            JobResult::Unfinished(job) => job.id(),
        };
        let Some(index) = run.open.iter().position(|job| job.id() == id) else { continue };
        let job = run.open.swap_remove(index);
        let has_progressed = match &result {
            JobResult::Unfinished(next) => {
                next.progress().parts.is_some() && next.progress().retries <= job.progress().retries
            }
            _ => true,
        };
        if has_progressed {
            run.progressed_at = now;
        }
        match (result, &job) {
            (JobResult::Copied(..), Job::Mirror(_)) => run.totals.mirrored += 1,
            (JobResult::Skipped(_), Job::Mirror(_)) => {}
            (JobResult::Copied(_, size), Job::Copy(_)) => {
                run.totals.copied += 1;
                run.totals.bytes += size;
            }
            (JobResult::Skipped(_), Job::Copy(_)) => run.totals.skipped += 1,
            (JobResult::Failed(_, reason), _) => {
                report::note_failure(storage, job.key(), &reason);
                run.fail_key(job.key().to_owned(), reason);
            }
            (JobResult::Unfinished(next), _) => run.open.push(*next),
        }
    }
}
