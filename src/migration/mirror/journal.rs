//! The keys that wait for the mirror, in a Durable Object of their own. See docs/formats.md.
//!
//! Each gets a new *ticket* with each write, and only a consumer that has the latest can take it out. Whatever the queue
//! loses or a consumer cannot finish, the alarm sends again.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::backend::{ProxyBackend, RunStorage};
use crate::context::Context;
use crate::migration::message::{self, Item};
use crate::protocol::time::millis;

const INSTANCE: &str = "mirror";
/// By host and key. The next two have the same names as their values, in the order of a time.
const WAITING: &str = "waiting";
const BY_DUE: &str = "due";
const BY_AGE: &str = "since";
/// By time: why a key was given up.
const CONFLICTS: &str = "conflicts";
const KEYS_PER_SWEEP: usize = 300;
/// Milliseconds: before a message that is not heard of is sent again, and the most between two tries.
const PATIENCE: u64 = 10_000;
const PATIENCE_WITH_PARTS: u64 = 30_000;
const LONGEST_PAUSE: u64 = 300_000;

#[derive(Serialize, Deserialize)]
pub enum Command {
    Add(Vec<Item>),
    Settle(Vec<(Item, Outcome)>),
    /// With the conflicts since this time. A comparison that began then has found the earlier ones settled.
    Backlog(u64),
}

#[derive(Serialize, Deserialize)]
pub enum Outcome {
    InOrder,
    Conflict(String),
    Unfinished,
    Failed(String),
}

#[derive(Serialize, Deserialize)]
pub struct Backlog {
    pub waiting: u64,
    /// Of the key that has waited longest: for how long, and why its last try failed.
    pub oldest_seconds: Option<u64>,
    pub error: Option<String>,
    /// The first few, each with its key.
    pub conflicts: Vec<String>,
}

#[derive(Serialize, Deserialize)]
struct Row {
    item: Item,
    since: u64,
    due: u64,
    /// Times in a row that it has been sent and not heard of.
    silences: u32,
    error: Option<String>,
}

/// Gives the items with their tickets, once they are stored.
pub async fn add<B: ProxyBackend>(context: &Context<B>, items: Vec<Item>) -> Option<Vec<Item>> {
    if items.is_empty() { Some(items) } else { ask(context, &Command::Add(items)).await }
}

pub async fn settle<B: ProxyBackend>(context: &Context<B>, outcomes: Vec<(Item, Outcome)>) -> Option<()> {
    ask(context, &Command::Settle(outcomes)).await
}

pub async fn backlog<B: ProxyBackend>(context: &Context<B>, since: u64) -> Option<Backlog> {
    ask(context, &Command::Backlog(since)).await
}

/// A call fails when the object is restarted, as by a deployment, so it gets a second try.
async fn ask<B: ProxyBackend, T: DeserializeOwned>(context: &Context<B>, command: &Command) -> Option<T> {
    let command = &serde_json::to_string(command).ok()?;
    let call = async || serde_json::from_str(&context.subrequest().call_migration(INSTANCE, command).await.ok()?).ok();
    match call().await {
        None => call().await,
        answer => answer,
    }
}

/// The Durable Object's answer, as JSON. It never waits, so each command is one transaction.
pub fn keep(storage: &impl RunStorage, command: Command, now: Duration) -> Option<String> {
    let journal = Journal { storage, now: millis(now) };
    let answer = match command {
        Command::Add(items) => {
            serde_json::to_string(&items.into_iter().map(|item| journal.add(item)).collect::<Option<Vec<_>>>()?)
        }
        Command::Settle(outcomes) => {
            outcomes.into_iter().try_for_each(|(item, outcome)| journal.settle(item, outcome))?;
            serde_json::to_string(&())
        }
        Command::Backlog(since) => serde_json::to_string(&journal.backlog(since)),
    };
    journal.set_alarm();
    answer.ok()
}

/// The alarm.
pub async fn sweep<B: ProxyBackend>(context: &Context<B>, storage: &impl RunStorage) {
    let journal = Journal { storage, now: millis(context.backend.now()) };
    let mut items = Vec::new();
    for (_, name) in storage.rows_after(BY_DUE, "", KEYS_PER_SWEEP) {
        let Some(row) = journal.get(&name).filter(|row| row.due <= journal.now) else { break };
        let patience = if row.item.parts.is_some() { PATIENCE_WITH_PARTS } else { PATIENCE };
        let due = journal.now + (patience << row.silences.min(8)).min(LONGEST_PAUSE);
        items.push(row.item.clone());
        journal.put(&Row { due, silences: row.silences + 1, ..row });
    }
    journal.set_alarm();
    // They are due again in any case.
    let _ = message::send(context, None, items, Duration::ZERO).await;
}

struct Journal<'a, S> {
    storage: &'a S,
    now: u64,
}

impl<S: RunStorage> Journal<'_, S> {
    fn add(&self, item: Item) -> Option<Item> {
        let earlier = self.get(&name_of(&item));
        let has_landed = item.has_landed || earlier.as_ref().is_some_and(|row| row.item.has_landed);
        let (since, error) = earlier.map_or((self.now, None), |row| (row.since, row.error));
        let item = Item { id: self.next_ticket(), has_landed, ..item };
        self.put(&Row { item: item.clone(), since, due: self.now + PATIENCE, silences: 0, error }).map(|()| item)
    }

    fn settle(&self, mut item: Item, outcome: Outcome) -> Option<()> {
        let (name, row) = (&name_of(&item), self.get(&name_of(&item)));
        let is_latest = row.as_ref().is_some_and(|row| row.item.id == item.id);
        let error = match outcome {
            Outcome::InOrder | Outcome::Conflict(_) => {
                if let (Outcome::Conflict(reason), true) = (outcome, is_latest) {
                    self.storage.put_row(CONFLICTS, &by_time(self.now, name), &format!("{:?}: {reason}", item.key));
                }
                row.iter().filter(|_| is_latest).for_each(|row| self.remove(row));
                return Some(());
            }
            Outcome::Unfinished => None,
            Outcome::Failed(reason) => Some(reason),
        };
        // It may have written over what a later consumer has found in order.
        if !is_latest {
            item.id = self.next_ticket();
            item.has_landed |= row.as_ref().is_some_and(|row| row.item.has_landed);
            item.supersedes = row.as_ref().and_then(|row| row.item.supersedes.clone()).or(item.supersedes);
        }
        let pause = if error.is_some() { (1000 << item.retries.min(16)).min(LONGEST_PAUSE) } else { 0 };
        self.put(&Row { item, since: row.map_or(self.now, |row| row.since), due: self.now + pause, silences: 0, error })
    }

    fn backlog(&self, since: u64) -> Backlog {
        let start = &by_time(since, "");
        for (name, _) in self.storage.rows_after(CONFLICTS, "", 1000).iter().filter(|(name, _)| name < start) {
            self.storage.remove_row(CONFLICTS, name);
        }
        let oldest = self.first(BY_AGE);
        Backlog {
            waiting: self.storage.count_rows(WAITING),
            oldest_seconds: oldest.as_ref().map(|row| self.now.saturating_sub(row.since) / 1000),
            error: oldest.and_then(|row| row.error),
            conflicts: self.storage.rows_after(CONFLICTS, start, 10).into_iter().map(|(_, reason)| reason).collect(),
        }
    }

    fn set_alarm(&self) {
        if let Some(next) = self.first(BY_DUE) {
            self.storage.wake_in(Duration::from_millis(next.due.saturating_sub(self.now)));
        }
    }

    fn next_ticket(&self) -> u64 {
        let ticket = self.storage.row("journal", "ticket").and_then(|last| last.parse().ok()).unwrap_or(0) + 1;
        self.storage.put_row("journal", "ticket", &ticket.to_string());
        ticket
    }

    fn first(&self, order: &str) -> Option<Row> {
        self.get(&self.storage.rows_after(order, "", 1).first()?.1)
    }

    fn get(&self, name: &str) -> Option<Row> {
        serde_json::from_str(&self.storage.row(WAITING, name)?).ok()
    }

    /// `None` if the storage has not taken it.
    fn put(&self, row: &Row) -> Option<()> {
        let (name, json) = (&name_of(&row.item), serde_json::to_string(row).ok()?);
        self.get(name).iter().for_each(|old| self.remove(old));
        self.storage.put_row(BY_DUE, &by_time(row.due, name), name);
        self.storage.put_row(BY_AGE, &by_time(row.since, name), name);
        self.storage.put_row(WAITING, name, &json);
        (self.storage.row(WAITING, name)? == json).then_some(())
    }

    fn remove(&self, row: &Row) {
        let name = &name_of(&row.item);
        self.storage.remove_row(BY_DUE, &by_time(row.due, name));
        self.storage.remove_row(BY_AGE, &by_time(row.since, name));
        self.storage.remove_row(WAITING, name);
    }
}

fn name_of(item: &Item) -> String {
    [&item.host, "/", &item.key].concat()
}

fn by_time(time: u64, name: &str) -> String {
    format!("{time:016} {name}")
}
