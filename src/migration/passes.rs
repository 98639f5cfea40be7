//! The Durable Object's alarm: three passes over the listings. One compares, one queues, and one verifies.

use std::time::Duration;

use super::listed_key::Judge;
use super::report::{ReportKey, Row};
use super::run::{Busy, HEARTBEAT, KeyProblem, LEASE, Phase, REFILL_AT, Run, State};
use super::seal::Seal;
use super::walk::{Batch, MOST_OPEN_BYTES, View, read_batch};
use super::witness::Testimony;
use crate::backend::{ProxyBackend, RunStorage};
use crate::compare::{Finding, FindingKind};
use crate::context::Context;
use crate::copy::{CopyError, open_for_copies};
use crate::mirror;
use crate::protocol::time::millis;
use crate::queue::{self, Job, Message};

const MOST_RETRIES: u32 = 5;

pub async fn tick<B: ProxyBackend>(context: &Context<B>, storage: &impl RunStorage) {
    let Some(mut run) = Run::load(storage).filter(|run| run.state == State::Running) else { return };
    let now = millis(context.backend.now());
    let views = View::all(context.config(), &run.options);
    // The alarm is set first, so that the run continues even if this tick crashes.
    storage.wake_in(HEARTBEAT);

    if !run.fits(context.config()) {
        run.fail("The buckets or routes changed during the migration. Start it again.".into());
    } else if run.has_old_rules() && run.phase != Phase::Copying {
        run.start_pass(storage, now);
        storage.wake_in(Duration::ZERO);
    } else if are_jobs_lost(&run, storage, now) {
        let lost = take_for_lost(&mut run, storage, now);
        run.save(storage);
        return queue(context, storage, &run, lost).await;
    } else if run.open.len() > REFILL_AT || run.open.iter().map(Job::size).sum::<u64>() > MOST_OPEN_BYTES / 2 {
        return;
    } else if let Some(view) = views.get(run.pass.view_index) {
        let batch = read_batch(context, storage, &run, view).await;
        let jobs = apply(context, storage, &run, batch, |run, batch, now| advance(run, storage, view, batch, now));
        return queue(context, storage, &run, jobs.unwrap_or_default()).await;
    } else if let Some(view) = views.get(run.pass.views_verified).filter(|_| may_end_ready(&run, &views)) {
        let seals = prove_and_seal(context, &run, view).await;
        apply(context, storage, &run, seals, |run, seals, now| {
            run.pass.seals.extend(seals);
            run.pass.views_verified += 1;
            run.progressed_at = now;
        });
        return;
    } else if let Some(view) = views.get(run.pass.views_witnessed).filter(|view| needs_witness(&run, view)) {
        let chains = &view.chains(context.config(), &run.options.prefix);
        let testimony = Judge::new(context, storage, &run, &view.site).witness(chains, run.pass.witness.clone()).await;
        apply(context, storage, &run, testimony, |run, testimony, now| hear(run, storage, view, testimony, now));
        return;
    } else if run.open.is_empty() {
        end_pass(&mut run, storage, now);
        storage.wake_in(Duration::ZERO);
    }
    run.save(storage);
}

/// Stores what a tick has waited for, unless its pass has ended meanwhile. Reports and commands came in during the wait.
fn apply<B: ProxyBackend, T, U>(
    context: &Context<B>,
    storage: &impl RunStorage,
    before: &Run,
    outcome: Result<T, CopyError>,
    step: impl FnOnce(&mut Run, T, u64) -> U,
) -> Option<U> {
    let mut run = reload(storage, before)?;
    // A report's row that was stored without the run's count of it would never be counted.
    storage.transaction(|| {
        let result = match outcome {
            Ok(outcome) => {
                storage.wake_in(Duration::ZERO);
                Some(step(&mut run, outcome, millis(context.backend.now())))
            }
            Err(error) => {
                back_off(&mut run, storage, error);
                None
            }
        };
        run.save(storage);
        result
    })?
}

fn back_off(run: &mut Run, storage: &impl RunStorage, error: CopyError) {
    run.queue.retries += 1;
    storage.wake_in(Duration::from_secs(error.pause.unwrap_or(0).clamp(1 << run.queue.retries.min(8), 300).into()));
    if !error.is_transient || run.queue.retries > MOST_RETRIES {
        run.fail(error.reason);
    }
}

fn reload(storage: &impl RunStorage, before: &Run) -> Option<Run> {
    Run::load(storage)
        .filter(|run| (run.id, run.pass.started, run.state) == (before.id, before.pass.started, State::Running))
}

/// Adds a batch's results to the run and moves its cursor. Returns the jobs to queue.
fn advance(run: &mut Run, storage: &impl RunStorage, view: &View, batch: Batch, now: u64) -> Vec<Job> {
    let Batch { present, bytes_to_copy, findings, mut jobs, nonempty_fallbacks, after } = batch;
    run.pass.seen.present += present;
    run.pass.seen.missing_bytes += bytes_to_copy;
    for (subject, finding) in findings {
        count(run, storage, subject, finding, view);
    }
    let new: Vec<_> =
        nonempty_fallbacks.into_iter().filter(|name| !run.pass.nonempty_fallbacks.contains(name)).collect();
    run.pass.nonempty_fallbacks.extend(new);
    if run.open.is_empty() {
        run.queue.last_report = now;
        run.queue.retries = 0;
        run.queue.resend_at = now + millis(HEARTBEAT);
    }
    for job in &mut jobs {
        run.queue.last_job_id += 1;
        job.set_id(run.queue.last_job_id);
    }
    run.open.extend(jobs.iter().cloned());
    run.pass.view_index += usize::from(after.is_none());
    run.pass.after = after;
    run.progressed_at = now;
    jobs
}

fn count(run: &mut Run, storage: &impl RunStorage, subject: ReportKey, finding: Finding, view: &View) {
    let kind = finding.kind;
    let row = Row { is_accepted: subject.is_waived(storage, kind), subject, finding };
    // Keys of these kinds are about to be copied, so they stay out of the report. The verifying pass writes it.
    let is_passing = matches!(kind, FindingKind::Missing | FindingKind::Outdated | FindingKind::Unmirrored)
        && run.phase == Phase::Comparing
        && !run.options.dry_run;
    let earlier = run.pass.draft.filter(|_| !is_passing).and_then(|draft| draft.add(storage, &row));
    if view.is_of_mirror() && kind.can_be_accepted() && !earlier.as_ref().unwrap_or(&row).is_accepted {
        run.pass.seen_in_mirror.undecided += 1;
        run.pass.seen_in_mirror.alone += u64::from(earlier.is_none());
    }
    if earlier.is_some() {
        return;
    }
    *run.pass.seen.of(kind) += 1;
    run.pass.seen.waived += u64::from(row.is_accepted);
    run.pass.seen.waived_conflicts += u64::from(row.is_accepted && kind == FindingKind::Conflict);
    run.pass.seen.kept += u64::from(matches!(kind, FindingKind::Conflict | FindingKind::Superseded));
    if matches!(kind, FindingKind::Conflict | FindingKind::Unreachable | FindingKind::Altered | FindingKind::Orphaned) {
        run.warn(KeyProblem { key: row.subject.key, reason: row.finding.detail });
    }
}

fn may_end_ready(run: &Run, views: &[View]) -> bool {
    let may_go_back = views.iter().any(View::is_of_mirror) && run.pass.seen.unmirrored == 0;
    run.phase != Phase::Copying && (run.pass.seen.to_copy() == 0 || may_go_back)
}

/// The views of the fallbacks come first, so the witness ends at the first view of the mirror. A comparison that has keys
/// to copy cannot end in "Ready", and needs none.
fn needs_witness(run: &Run, view: &View) -> bool {
    !view.is_of_mirror() && run.phase != Phase::Copying && run.pass.seen.to_copy() == 0
}

fn hear(run: &mut Run, storage: &impl RunStorage, view: &View, testimony: Testimony, now: u64) {
    let Testimony { findings, next, has_sampled } = testimony;
    run.pass.has_sampled |= has_sampled;
    run.pass.has_surprise |= !findings.is_empty();
    for (report_key, finding) in findings {
        count(run, storage, report_key, finding, view);
    }
    run.pass.views_witnessed += usize::from(next.is_none());
    run.pass.witness = next.unwrap_or_default();
    run.queue.retries = 0;
    run.progressed_at = now;
}

/// One bucket under two names looks just like a finished migration, so no verdict goes without this proof. Returns the
/// seals of the mains that have none yet. They are set before the witness looks, so that nothing falls between the two.
async fn prove_and_seal<B: ProxyBackend>(
    context: &Context<B>,
    run: &Run,
    view: &View<'_>,
) -> Result<Vec<Seal>, CopyError> {
    let mut seals = Vec::new();
    for chain in &view.chains(context.config(), &run.options.prefix) {
        if let Err(obstacle) = context.config().routes.check_writing(chain.route) {
            return Err(CopyError::permanent(&format!("A verdict needs one small write to main, and {obstacle}.")));
        }
        let writer = if view.is_of_mirror() {
            let [main, _] = mirror::open(context, chain).await?;
            main
        } else {
            open_for_copies(context, chain).await?
        };
        writer.rule_out_fallback_inside().await?;
        if !run.pass.seals.iter().chain(&seals).any(|seal| seal.is_on(chain)) {
            seals.push(Seal::set(&writer, chain).await?);
        }
    }
    Ok(seals)
}

fn end_pass(run: &mut Run, storage: &impl RunStorage, now: u64) {
    if run.pass.has_surprise {
        run.read_until = None;
    } else if run.pass.views_witnessed > 0 && run.options.prefix.is_empty() {
        run.read_until = Some(run.pass.started);
    }
    match run.phase {
        Phase::Comparing if run.pass.seen.to_copy() + run.pass.seen.unmirrored > 0 && !run.options.dry_run => {
            run.phase = Phase::Copying;
            run.planned = run.pass.seen;
        }
        Phase::Copying => run.phase = Phase::Verifying,
        _ => {
            run.state = State::Done;
            run.report = run.pass.draft;
            return;
        }
    }
    run.start_pass(storage, now);
}

/// Returns whether the open jobs should be sent again. A busy consumer may take a quarter of an hour, so it gets the
/// whole `LEASE`. If no consumer is busy, the jobs count as lost from `resend_at`.
fn are_jobs_lost(run: &Run, storage: &impl RunStorage, now: u64) -> bool {
    let is_waiting =
        now < run.queue.resend_at || (Busy::count(storage) > 0 && now < run.queue.last_report + millis(LEASE));
    !run.open.is_empty() && !is_waiting
}

/// Returns the open jobs to send again, after the queue has lost or refused them or the operator has resumed the run.
fn take_for_lost(run: &mut Run, storage: &impl RunStorage, now: u64) -> Vec<Job> {
    Busy::set(storage, 0);
    run.queue.retries += 1;
    run.queue.last_report = now;
    run.queue.resend_at = now + (millis(HEARTBEAT) << run.queue.retries.min(4));
    if run.queue.retries > MOST_RETRIES {
        run.fail("The queue's messages get no answer. Check that this Worker is the consumer of COPY_QUEUE.".into());
        return Vec::new();
    }
    let mut jobs = run.open.clone();
    jobs.iter_mut().for_each(Job::mark_as_repeated);
    jobs
}

async fn queue<B: ProxyBackend>(context: &Context<B>, storage: &impl RunStorage, before: &Run, jobs: Vec<Job>) {
    if queue::send(context, Message::Run { id: before.id, jobs }, Duration::ZERO).await.is_err()
        && let Some(mut run) = reload(storage, before)
    {
        run.queue.resend_at = 0;
        storage.wake_in(Duration::from_secs(1 << run.queue.retries.min(8)));
        if run.queue.retries >= MOST_RETRIES {
            run.fail(
                "COPY_QUEUE keeps refusing messages, as it does over the plan's daily limit. Start again to resume."
                    .into(),
            );
        }
        run.save(storage);
    }
}
