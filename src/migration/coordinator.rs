//! The Durable Object's answers: to the operator, and to the queue's consumers.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::message::Item;
use super::run::{Options, Phase, REFILL_AT, Run, SILENCE, State};
use super::status::Status;
use crate::backend::{ProxyBackend, RunStorage};
use crate::config::Config;
use crate::context::Context;
use crate::protocol::time::millis;

/// A run that has been silent this long, in milliseconds, may be started again to have its open keys queued anew.
const IMPATIENCE: u64 = 5000;

#[derive(Serialize, Deserialize)]
pub enum Command {
    Start(Options),
    Stop,
    Status,
    /// Which of these items are still wanted?
    Claim {
        run: u64,
        items: Vec<u64>,
    },
    Report {
        run: u64,
        results: Vec<ItemResult>,
        pause: u32,
    },
}

#[derive(Serialize, Deserialize)]
pub enum ItemResult {
    Copied(u64, u64),
    Skipped(u64),
    Failed(u64, String),
    /// The item as it is being queued again.
    Unfinished(Item),
}

#[derive(Serialize, Deserialize)]
pub enum Response {
    /// JSON for the operator.
    Status(String),
    Conflict(String),
    /// The items, and the seconds to wait before starting on them.
    Wanted(Vec<u64>, u64),
    Noted,
}

/// `None` if the Durable Object could not be reached.
pub async fn ask<B: ProxyBackend>(context: &Context<B>, command: &Command) -> Option<Response> {
    serde_json::from_str(&context.subrequest().call_migration(&serde_json::to_string(command).ok()?).await.ok()?).ok()
}

/// It never waits, so each command is one transaction.
pub fn coordinate(config: &Config, storage: &impl RunStorage, command: Command, now: Duration) -> Response {
    let Some(mut run) = Run::load(storage) else {
        return Response::Conflict("The stored migration is from a later release. Deploy that release again.".into());
    };
    let now = millis(now);
    match command {
        Command::Start(options) => {
            if let Err(conflict) = start(&mut run, options, config, now) {
                return Response::Conflict(conflict);
            }
            run.save(storage);
            storage.wake_in(Duration::ZERO);
        }
        Command::Stop if run.state == State::Running => {
            run.state = State::Stopped;
            run.save(storage);
        }
        Command::Stop | Command::Status => {}
        Command::Claim { run: id, mut items } => {
            let is_live = run.id == id && run.state == State::Running && run.fits(config);
            items.retain(|id| is_live && run.open.iter().any(|item| item.id == *id));
            return Response::Wanted(items, run.paused_until.saturating_sub(now).div_ceil(1000));
        }
        Command::Report { run: id, results, pause } => {
            if run.id == id && run.phase == Phase::Copying {
                let was_open = run.open.len();
                note(&mut run, results, pause, now);
                run.save(storage);
                if run.open.len() < was_open && run.open.len() <= REFILL_AT {
                    storage.wake_in(Duration::ZERO);
                }
            }
            return Response::Noted;
        }
    }
    Response::Status(serde_json::to_string(&Status::of(&run, config)).unwrap_or_default())
}

fn start(run: &mut Run, options: Options, config: &Config, now: u64) -> Result<(), String> {
    if let Some(obstacle) = config.routes.obstacle_to_copying().filter(|_| !options.dry_run) {
        return Err(format!("The migration cannot start: {obstacle}."));
    }
    if config.routes.all().all(|route| route.buckets.len() < 2) {
        return Err("No chain has a fallback to copy from. Check READONLY_BUCKET_URL and SKIP_FALLBACK.".into());
    }
    let is_same = run.options == options && run.fits(config);
    match run.state {
        State::Running if !is_same => return Err("Another migration is running. Stop it first.".into()),
        State::Running if now < run.last_report + IMPATIENCE => {}
        State::Running | State::Stopped | State::Failed if is_same => {
            // What was compared before the break is too old for a verdict.
            if run.state != State::Running && run.phase != Phase::Copying {
                run.start_pass(now.max(run.pass_started + 1));
            }
            (run.state, run.error, run.retries) = (State::Running, None, 0);
            // The next tick then takes the open items for lost.
            run.last_report = now.saturating_sub(millis(SILENCE));
        }
        _ => *run = Run::new(now.max(run.id + 1), options, config),
    }
    Ok(())
}

fn note(run: &mut Run, results: Vec<ItemResult>, pause: u32, now: u64) {
    run.copying_time += now.saturating_sub(run.last_report).min(millis(SILENCE));
    (run.last_report, run.retries) = (now, 0);
    run.paused_until = run.paused_until.max(now + u64::from(pause) * 1000);
    for result in results {
        let (ItemResult::Copied(id, _)
        | ItemResult::Skipped(id)
        | ItemResult::Failed(id, _)
        | ItemResult::Unfinished(Item { id, .. })) = result;
        let Some(index) = run.open.iter().position(|item| item.id == id) else { continue };
        let item = run.open.swap_remove(index);
        match result {
            ItemResult::Copied(_, size) => (run.copied, run.bytes) = (run.copied + 1, run.bytes + size),
            ItemResult::Skipped(_) => run.skipped += 1,
            ItemResult::Failed(_, reason) => run.fail_key(item.key, reason),
            ItemResult::Unfinished(item) => run.open.push(item),
        }
    }
}
