//! The Durable Object's answers: to the operator, and to the queue's consumers.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::message::Item;
use super::passes::{REFILL_AT, SILENCE};
use super::run::{Phase, Run, State};
use super::status::Status;
use crate::backend::{Ledger, ProxyBackend};
use crate::bucket::Context;
use crate::config::Config;
use crate::protocol::time::millis;

/// A run that has been silent this long, in milliseconds, may be started again to have its open keys queued anew.
const IMPATIENCE: u64 = 5000;

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Options {
    pub prefix: String,
    pub dry_run: bool,
}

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
        news: Vec<News>,
        pause: u32,
    },
}

#[derive(Serialize, Deserialize)]
pub enum News {
    Copied(u64, u64),
    Needless(u64),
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
pub async fn ask<B: ProxyBackend>(context: &Context<'_, B>, command: &Command) -> Option<Response> {
    serde_json::from_str(&context.spend().call_migration(&serde_json::to_string(command).ok()?).await.ok()?).ok()
}

/// It never waits, so each command is one transaction.
pub fn coordinate(config: &Config, ledger: &impl Ledger, command: Command, now: Duration) -> Response {
    let Some(mut run) = Run::load(ledger) else {
        return Response::Conflict("The stored migration is from a later release. Deploy that release again.".into());
    };
    let now = millis(now);
    match command {
        Command::Start(options) => {
            if let Err(conflict) = start(&mut run, options, config, now) {
                return Response::Conflict(conflict);
            }
            run.save(ledger);
            ledger.wake_in(Duration::ZERO);
        }
        Command::Stop if run.state == State::Running => {
            run.state = State::Stopped;
            run.save(ledger);
        }
        Command::Stop | Command::Status => {}
        Command::Claim { run: id, mut items } => {
            let is_live = run.id == id && run.state == State::Running && run.fits(config);
            items.retain(|id| is_live && run.open.iter().any(|item| item.id == *id));
            return Response::Wanted(items, run.paused_until.saturating_sub(now).div_ceil(1000));
        }
        Command::Report { run: id, news, pause } => {
            if run.id == id && run.phase == Phase::Copying {
                let was_open = run.open.len();
                note(&mut run, news, pause, now);
                run.save(ledger);
                if run.open.len() < was_open && run.open.len() <= REFILL_AT {
                    ledger.wake_in(Duration::ZERO);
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
        State::Running if now < run.last_news + IMPATIENCE => {}
        State::Running | State::Stopped | State::Failed if is_same => {
            // What was compared before the break is too old for a verdict.
            if run.state != State::Running && run.phase != Phase::Copying {
                run.start_pass(now.max(run.pass_started + 1));
            }
            (run.state, run.error, run.setbacks) = (State::Running, None, 0);
            // The next tick then takes the open items for lost.
            run.last_news = now.saturating_sub(millis(SILENCE));
        }
        _ => *run = Run::new(now.max(run.id + 1), options, config),
    }
    Ok(())
}

fn note(run: &mut Run, news: Vec<News>, pause: u32, now: u64) {
    run.copying_time += now.saturating_sub(run.last_news).min(millis(SILENCE));
    (run.last_news, run.setbacks) = (now, 0);
    run.paused_until = run.paused_until.max(now + u64::from(pause) * 1000);
    for news in news {
        let (News::Copied(id, _) | News::Needless(id) | News::Failed(id, _) | News::Unfinished(Item { id, .. })) = news;
        let Some(index) = run.open.iter().position(|item| item.id == id) else { continue };
        let item = run.open.swap_remove(index);
        match news {
            News::Copied(_, size) => (run.copied, run.bytes) = (run.copied + 1, run.bytes + size),
            News::Needless(_) => run.needless += 1,
            News::Failed(_, reason) => run.fail_key(item.key, reason),
            News::Unfinished(item) => run.open.push(item),
        }
    }
}
