//! The consumer of `COPY_QUEUE`. It does as many jobs as one invocation's subrequests allow, and queues the rest again.

use std::collections::VecDeque;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use crate::backend::ProxyBackend;
use crate::context::{Context, SMALL_OBJECT, costs};
use crate::copy::{Copied, Copier, CopyError, Hints, Parts, log_copy_error};
use crate::migration::{Command, JobResult, Response, ask, note_altered};
use crate::mirror;
use crate::queue::{self, CopyJob, Job, Message};

/// With pauses that double from 2 seconds, this outlasts an outage of eight minutes.
const MOST_RETRIES: u32 = 8;
/// After more retries than this, we blame the key and not the bucket, and stop pausing other copies for it.
const FEW_RETRIES: u32 = 2;
/// No copy starts later than this, so that its time-out still falls within the invocation's 15 minutes.
const LAST_START: Duration = Duration::from_mins(2);
const LONGEST_PAUSE: u32 = 300;
/// For this long after a copy, the isolate still knows what it has probed for it.
const WARM_TIME: Duration = Duration::from_secs(20);

/// A message from `COPY_QUEUE`. `attempts` is 1 at its first delivery.
pub struct Delivery {
    pub body: String,
    pub attempts: u32,
}

/// Handles a batch, and returns whether each delivery is dealt with. The queue must deliver the others again.
pub async fn consume<B: ProxyBackend>(context: &Context<B>, deliveries: Vec<Delivery>) -> Vec<bool> {
    let deadline = context.backend.now() + LAST_START;
    let mut handled = Vec::new();
    let mut unstarted = Vec::new();
    for delivery in &deliveries {
        let has_room =
            context.subrequests_left() >= costs::COPY_IN_PARTS + costs::MESSAGE && context.backend.now() < deadline;
        handled.push(match open(context, delivery) {
            Some(message) if has_room && unstarted.is_empty() => {
                Some(handle(context, message, deadline).await.is_some())
            }
            Some(message) => {
                unstarted.extend(serde_json::to_string(&message));
                None
            }
            None => Some(false),
        });
    }
    // The messages that we did not start are sent as new ones. The queue retries a message only a few times, and
    // running out of subrequests or time should not use up a retry.
    let are_sent = queue::send_texts(context, unstarted, Duration::ZERO).await.is_ok();
    handled.into_iter().map(|is_handled| is_handled.unwrap_or(are_sent)).collect()
}

fn open<B: ProxyBackend>(context: &Context<B>, delivery: &Delivery) -> Option<Message> {
    let Ok(mut message) = serde_json::from_str(&delivery.body) else {
        log_copy_error(&*context.backend, "", "A message on COPY_QUEUE is not in a form that this release knows.");
        return None;
    };
    if delivery.attempts > 1 {
        match &mut message {
            Message::CopyOnRead(jobs) => jobs.iter_mut().for_each(|job| job.may_be_there = true),
            Message::Run { jobs, .. } => jobs.iter_mut().for_each(Job::mark_as_repeated),
            Message::MirrorWrites(_) => {}
        }
    }
    Some(message)
}

/// Returns `None` if the queue must deliver the message again.
async fn handle<B: ProxyBackend>(context: &Context<B>, message: Message, deadline: Duration) -> Option<()> {
    match message {
        Message::MirrorWrites(jobs) => mirror::consume(context, jobs).await,
        Message::Run { id, jobs } => handle_for_run(context, id, jobs, deadline).await,
        Message::CopyOnRead(jobs) => {
            let Work { unfinished, delay, .. } =
                work(context, jobs.into_iter().map(Job::Copy).collect(), deadline).await;
            let unfinished = Message::CopyOnRead(unfinished.into_iter().filter_map(Job::into_copy).collect());
            queue::send(context, unfinished, Duration::from_secs(delay.into())).await.ok()
        }
    }
}

async fn handle_for_run<B: ProxyBackend>(
    context: &Context<B>,
    run: u64,
    mut jobs: Vec<Job>,
    deadline: Duration,
) -> Option<()> {
    let requeue = async |jobs, seconds| {
        queue::send(context, Message::Run { id: run, jobs }, Duration::from_secs(seconds)).await.ok()
    };
    let claim = Command::Claim { run, items: jobs.iter().map(Job::id).collect() };
    let Response::Wanted(wanted, wait) = ask(context, &claim).await? else { return None };
    jobs.retain(|job| wanted.contains(&job.id()));
    if wait > 0 || jobs.is_empty() {
        return requeue(jobs, wait).await;
    }

    let Work { mut results, unfinished, delay, is_throttled } = work(context, jobs.into(), deadline).await;
    results.extend(unfinished.iter().cloned().map(Box::new).map(JobResult::Unfinished));
    ask(context, &Command::Report { run, results, pause: if is_throttled { delay } else { 0 }, delay }).await?;
    requeue(unfinished, delay.into()).await
}

#[derive(Default)]
struct Work {
    results: Vec<JobResult>,
    unfinished: Vec<Job>,
    /// Seconds before the unfinished jobs are tried again.
    delay: u32,
    is_throttled: bool,
}

async fn work<B: ProxyBackend>(context: &Context<B>, mut waiting: VecDeque<Job>, deadline: Duration) -> Work {
    let mut work = Work::default();
    let mut under_way = FuturesUnordered::new();
    // The first job runs alone if it may have to probe main for all the others.
    let warm = &waiting.front().map(|job| main_of(context, job)).unwrap_or_default();
    let memo = &context.isolate.key_memo;
    let mut most = if memo.get(warm, context.backend.now()).is_some() { costs::CONNECTIONS } else { 1 };
    let mut reserved = costs::MESSAGE - 1;
    loop {
        while under_way.len() < most
            && !work.is_throttled
            && context.backend.now() < deadline
            && waiting.front().is_some_and(|job| reserved + cost(context, job) <= context.subrequests_left())
            && let Some(mut job) = waiting.pop_front()
        {
            let cost = cost(context, &job);
            reserved += cost;
            under_way.push(async move { (run_job(context, &mut job).await, job, cost) });
        }
        let Some((outcome, job, cost)) = under_way.next().await else { break };
        if most == 1 && matches!(outcome, Ok(Copied::Done(_))) {
            memo.set(warm.clone(), true, context.backend.now() + WARM_TIME);
        }
        most = costs::CONNECTIONS;
        reserved -= cost;
        work.note(&*context.backend, job, outcome);
    }
    // The jobs that have had a turn go last.
    work.unfinished = waiting.into_iter().chain(work.unfinished).collect();
    work
}

/// A name for the main that a job copies into.
fn main_of<B: ProxyBackend>(context: &Context<B>, job: &Job) -> String {
    let Job::Copy(job) = job else { return format!("job {}", job.id()) };
    let place =
        job.address.resolve(context.config()).map(|(_, chain)| chain.main.place_of(chain.tenant.as_deref(), ""));
    format!("copies into {}", place.unwrap_or_default())
}

/// The job's subrequests if nothing fails. Jobs seldom need all of theirs, which leaves room for retries.
fn cost<B: ProxyBackend>(context: &Context<B>, job: &Job) -> usize {
    let Job::Copy(job) = job else { return costs::COPY_IN_PARTS };
    if job.progress.parts.is_some() || job.source.is_none() {
        costs::COPY_IN_PARTS
    } else if job.size > SMALL_OBJECT {
        costs::COPY_IN_PARTS / 2
    } else if context.config().writing.respects_deletes() || job.may_be_there || job.replaces.is_some() {
        costs::CHECKED_COPY
    } else {
        costs::PLAIN_COPY
    }
}

async fn run_job<B: ProxyBackend>(context: &Context<B>, job: &mut Job) -> Result<Copied, CopyError> {
    let is_last_try = job.progress().retries >= MOST_RETRIES;
    let outcome = match job {
        Job::Copy(job) => copy(context, job, is_last_try).await,
        Job::Mirror(job) => mirror::repair(context, job).await,
    };
    outcome.map_err(|error| {
        job.count_retry();
        CopyError { is_transient: error.is_transient && !is_last_try, ..error }
    })
}

async fn copy<B: ProxyBackend>(
    context: &Context<B>,
    job: &mut CopyJob,
    is_last_try: bool,
) -> Result<Copied, CopyError> {
    let (key, chain) = &job.address.resolve(context.config())?;
    let listed = job.source.as_deref().map(|source| (source, job.size));
    let hints = Hints {
        may_be_there: job.may_be_there,
        listed,
        replaces: job.replaces.as_ref(),
        keeps_failing: job.progress.retries > FEW_RETRIES,
    };
    let copier = Copier::new(context, chain, key).await?;
    let outcome = copier.copy(hints, &mut job.progress.parts).await;
    match &outcome {
        Ok(result) => {
            copier.announce(&job.address.site.host, result).await;
            note_altered(context, key, result).await;
        }
        Err(error) if error.is_transient && !is_last_try => {}
        Err(_) => Parts::abandon(&mut job.progress.parts, &copier.writer, key).await,
    }
    outcome
}

impl Work {
    fn note(&mut self, backend: &impl ProxyBackend, job: Job, outcome: Result<Copied, CopyError>) {
        match outcome {
            Ok(Copied::Done(copy)) => self.results.push(JobResult::Copied(job.id(), copy.size)),
            Ok(Copied::Skipped) => self.results.push(JobResult::Skipped(job.id())),
            Ok(Copied::Unfinished) => self.unfinished.push(job),
            Err(error) if error.is_transient => {
                let retries = job.progress().retries;
                let pause = error.pause.unwrap_or(0).max(1 << retries).min(LONGEST_PAUSE);
                self.delay = self.delay.max(pause);
                self.is_throttled |= error.pause.is_some() && retries <= FEW_RETRIES;
                self.unfinished.push(job);
            }
            Err(error) => {
                log_copy_error(backend, job.key(), &error.reason);
                self.results.push(JobResult::Failed(job.id(), error.reason));
            }
        }
    }
}
