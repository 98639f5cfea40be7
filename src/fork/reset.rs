//! Taking a fork's objects and markers out of main, so that the fallbacks show again.
//!
//! One call does what its subrequests allow. A client passes the answer's position on to the next call. Without it, a
//! call starts from the top of the listing, which the last call has shortened.

use std::collections::BTreeSet;

use futures_util::future::try_join_all;
use http::StatusCode;
use serde::{Deserialize, Serialize};

use super::cleanup::Cleanup;
use super::keys::{ListedKey, Standing};
use super::removal::{Removal, cost_of_removal, remove};
use super::scope::Fork;
use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Entry, PAGE_SIZE, ReadOptions, Writer};
use crate::cache;
use crate::config::Chain;
use crate::context::{Context, costs};
use crate::destroy::{Evidence, permit};
use crate::overlay::{MARKERS, Marked, Next, marker};
use crate::protocol::api_error::ApiError;
use crate::protocol::key::Key;

/// The names that one call looks at, so that it stays short on a plan that allows many more subrequests.
const MOST_PER_CALL: usize = 1000;
const MOST_KEPT_NAMED: usize = 10;

pub struct Request {
    pub target: Target,
    pub approval: Approval,
    pub position: Option<Position>,
    /// Released clients pass on no position.
    pub follows_positions: bool,
}

pub enum Target {
    Key(Key),
    Prefix(String),
}

/// Which changes the operator has agreed to undo.
pub enum Approval {
    /// Every upload and delete. A copy whose source is gone is neither, so it goes only if its key is the target.
    Uploads,
    /// The changes that have these versions, as a preview has listed them.
    Listed(BTreeSet<String>),
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Position {
    /// The objects and markers up to this name have been dealt with.
    Keys(String),
    /// All of them have, and so have the provider's own markers up to this key in the fork's chain with this index.
    Cleanup(usize, Option<String>),
}

#[derive(Default)]
pub struct Progress {
    pub removed: u64,
    /// The changes that stay because they were not agreed to, and the first few of their keys.
    pub kept: u64,
    pub kept_keys: Vec<String>,
    pub is_done: bool,
    pub position: Option<Position>,
}

/// Why a call has ended before the reset is done.
pub(super) enum Stop {
    Spent,
    Failed(ApiError),
}

impl<E: Into<ApiError>> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

enum Decision<'a> {
    Remove(Box<Removal<'a>>),
    Keep(Key),
}

struct Reset<'a, B> {
    context: &'a Context<B>,
    fork: &'a Fork<'a>,
    request: &'a Request,
    /// One for each of the fork's chains.
    writers: Vec<Writer<'a, B>>,
}

pub async fn reset<B: ProxyBackend>(
    context: &Context<B>,
    fork: &Fork<'_>,
    request: &Request,
) -> Result<Progress, ApiError> {
    let mut writers: Vec<Writer<B>> = Vec::new();
    for chain in &fork.chains {
        let writer = Writer::open(context, chain).await?;
        writer.unverified_fallback.clone().map_or(Ok(()), Err)?;
        if writers.iter().all(|earlier| earlier.bucket.config.name != chain.main.name) {
            writer.prove_own_storage(chain).await?;
            writer.break_seal().await?;
            writer.probe_deletes().await?;
        }
        writers.push(writer);
    }
    let mut progress = Progress { position: request.position.clone(), ..Progress::default() };
    match (Reset { context, fork, request, writers }).run(&mut progress).await {
        Ok(()) => Ok(Progress { is_done: true, position: None, ..progress }),
        Err(Stop::Failed(error)) => Err(error),
        Err(Stop::Spent) if request.is_stuck_at(&progress) => Err(ApiError::new(
            StatusCode::CONFLICT,
            "Conflict",
            "The reset has stopped at copies whose source is gone, so main has the only ones. Use the reset command of \
             this release, which lists them.",
        )),
        Err(Stop::Spent) => Ok(progress),
    }
}

impl Request {
    /// Whether a client that passes on no position would get no further with its next call.
    fn is_stuck_at(&self, progress: &Progress) -> bool {
        matches!(self.approval, Approval::Uploads)
            && !self.follows_positions
            && progress.removed == 0
            && progress.kept > 0
    }
}

impl Target {
    pub fn prefix(&self) -> &str {
        match self {
            Self::Key(key) => key.as_str(),
            Self::Prefix(prefix) => prefix,
        }
    }

    pub(super) fn includes(&self, name: &str) -> bool {
        match self {
            Self::Key(key) => name == key.as_str(),
            Self::Prefix(prefix) => name.starts_with(prefix),
        }
    }
}

impl Progress {
    pub(super) fn keep(&mut self, key: &Key) {
        self.kept += 1;
        if self.kept_keys.len() < MOST_KEPT_NAMED {
            self.kept_keys.push(key.as_str().to_owned());
        }
    }
}

impl<'a, B: ProxyBackend> Reset<'a, B> {
    async fn run(&self, progress: &mut Progress) -> Result<(), Stop> {
        match (&self.request.target, progress.position.clone()) {
            (_, Some(Position::Cleanup(..))) => {}
            (Target::Key(key), _) => self.reset_key(key, progress).await?,
            (Target::Prefix(prefix), Some(Position::Keys(after))) => {
                self.reset_keys(prefix, Some(after), progress).await?;
            }
            (Target::Prefix(prefix), None) => self.reset_keys(prefix, None, progress).await?,
        }
        Cleanup { fork: self.fork, target: &self.request.target, writers: &self.writers }.run(progress).await
    }

    async fn reset_key(&self, key: &Key, progress: &mut Progress) -> Result<(), Stop> {
        for (chain, writer) in self.fork.chains.iter().zip(&self.writers) {
            let main = &writer.bucket;
            let name = marker(main, key);
            let object = entry_by_head(main, key).await?;
            let marker = entry_by_head(main, &name).await?;
            // A listing has a marker with a hashed name under that name, and the preview's version rests on it.
            let name = Key::unchecked(name.as_str().strip_prefix(MARKERS).unwrap_or_default().to_owned());
            let listed = if name == *key {
                vec![ListedKey { key: name, chain, object, marker }]
            } else {
                vec![
                    ListedKey { key: key.clone(), chain, object, marker: None },
                    ListedKey { key: name, chain, object: None, marker },
                ]
            };
            self.check_sharing(chain, key)?;
            let removals = self.decide_all(listed, progress).await?;
            remove(writer, &self.fork.site.host, removals, progress).await?;
            // An earlier call may have got no further than the delete.
            cache::evict(main, &self.fork.site.host, key).await;
        }
        Ok(())
    }

    /// Chooses as many keys as this call can afford to remove, and then removes them together.
    async fn reset_keys(&self, prefix: &str, after: Option<String>, progress: &mut Progress) -> Result<(), Stop> {
        // A change that the preview has listed takes no request of its own, so one call can remove many more of those.
        let page_size = match self.request.approval {
            Approval::Listed(_) => PAGE_SIZE,
            Approval::Uploads => self.context.subrequests_left().clamp(1, PAGE_SIZE),
        };
        let mut merge = self.fork.merge(self.context, prefix, after.as_deref(), page_size);
        let reserved = &[Key::reserved("")];
        let has_room = |cost| self.context.subrequests_left() >= cost;
        // The next call needs a new position only to get past names that stay, or to find its part of the preview.
        let mut must_advance = matches!(self.request.approval, Approval::Listed(_));
        let mut removals: Vec<Removal> = Vec::new();
        let mut names = 0;
        let is_last = loop {
            // The keys of a batch are looked at side by side.
            let mut batch = Vec::new();
            let mut cost = self.cost_to_end(&removals, must_advance);
            let mut next = Next::Paused;
            while batch.len() < costs::AT_ONCE && names < MOST_PER_CALL {
                next = merge
                    .next(reserved, |merge| !has_room(cost + costs::RESET_STEP) && merge.position != after)
                    .await?;
                let Next::Name(name) = &next else { break };
                let Some(listed) = ListedKey::of(self.fork, &merge, name) else {
                    must_advance = true;
                    merge.advance_past(self.fork.past_others(name.clone()));
                    continue;
                };
                cost += self.cost(&listed);
                if !has_room(cost) && names > 0 {
                    break;
                }
                if self.is_under(prefix, &listed) {
                    self.check_sharing(listed.chain, &listed.key)?;
                    batch.push(listed);
                } else {
                    must_advance = true;
                }
                names += 1;
                merge.advance_past(name.clone());
            }
            let is_spent = batch.is_empty();
            removals.extend(self.decide_all(batch, progress).await?);
            must_advance |= progress.kept > 0;
            if matches!(next, Next::End) || is_spent {
                break matches!(next, Next::End);
            }
        };

        for writer in &self.writers {
            let own = removals.extract_if(.., |removal| removal.chain().main.name == writer.bucket.config.name);
            remove(writer, &self.fork.site.host, own.collect(), progress).await?;
        }
        if is_last {
            return Ok(());
        }
        if let Some(position) = merge.position.as_ref().filter(|_| must_advance && has_room(1)) {
            merge.check_resumption(position).await?;
            progress.position = Some(Position::Keys(position.clone()));
        } else {
            // The next call meets these keys again, and counts them then.
            progress.kept = 0;
            progress.kept_keys.clear();
        }
        Err(Stop::Spent)
    }

    /// A marker's hashed name can start with a prefix that its key does not.
    fn is_under(&self, prefix: &str, listed: &ListedKey) -> bool {
        let (Marked::Key(key) | Marked::Start(key)) =
            Marked::of(&Bucket::main_of(self.context, listed.chain), listed.key.as_str());
        listed.object.is_some() || key.starts_with(prefix)
    }

    /// The subrequests that `reset_keys` needs once it stops choosing keys.
    fn cost_to_end(&self, removals: &[Removal], must_advance: bool) -> usize {
        let for_keys: usize = removals
            .iter()
            .filter_map(|removal| Some(cost_of_removal(self.writer(removal.chain())?, &removal.listed)))
            .sum();
        let for_position = if must_advance { costs::RESET_STEP } else { 0 };
        let mains: BTreeSet<_> = self.writers.iter().map(|writer| &writer.bucket.config.name).collect();
        // The spare subrequests, which `subrequests_left` leaves out, pay for two of the batches' requests.
        let batches = (costs::RESET_BATCHES * mains.len()).saturating_sub(2);
        // A delete that is sent by itself starts only while the evictions are still paid for.
        for_keys + for_position + batches + if for_keys > 0 { costs::RESET_STEP } else { 0 }
    }

    fn cost(&self, listed: &ListedKey) -> usize {
        let looking = if self.is_listed(listed) { 0 } else { listed.cost() };
        looking
            + self.writer(listed.chain).map_or(0, |writer| writer.cost_of_allowing() + cost_of_removal(writer, listed))
    }

    fn is_listed(&self, listed: &ListedKey) -> bool {
        matches!(&self.request.approval, Approval::Listed(versions) if versions.contains(&listed.version()))
    }

    fn writer(&self, chain: &Chain) -> Option<&Writer<'a, B>> {
        let mut all = self.fork.chains.iter().zip(&self.writers);
        all.find(|(other, _)| other.route.number == chain.route.number).map(|(_, writer)| writer)
    }

    fn check_sharing(&self, chain: &Chain, key: &Key) -> Result<(), ApiError> {
        self.context
            .config()
            .routes
            .check_reset(chain, key)
            .map_err(|reason| ApiError::forbidden("AccessDenied", reason))
    }

    async fn decide_all(
        &self,
        batch: Vec<ListedKey<'a>>,
        progress: &mut Progress,
    ) -> Result<Vec<Removal<'a>>, ApiError> {
        let mut removals = Vec::new();
        for decision in try_join_all(batch.into_iter().map(|listed| self.decide(listed))).await? {
            match decision {
                Decision::Remove(removal) => removals.push(*removal),
                Decision::Keep(key) => progress.keep(&key),
            }
        }
        Ok(removals)
    }

    async fn decide(&self, mut listed: ListedKey<'a>) -> Result<Decision<'a>, ApiError> {
        let head = if self.is_listed(&listed) { None } else { listed.read_head(self.context).await? };
        let is_agreed = match (&self.request.approval, &self.request.target) {
            (Approval::Listed(_), _) => self.is_listed(&listed),
            (Approval::Uploads, Target::Key(_)) => true,
            (Approval::Uploads, Target::Prefix(_)) => {
                listed.marker.is_some() || head.as_ref().is_some_and(|head| !head.is_copy)
            }
        };
        let permit = if is_agreed {
            listed.object.as_ref().and_then(|_| permit(&listed.key, listed.etag(), Evidence::Agreed))
        } else {
            match listed.standing(self.context, head).await? {
                Standing::Changed(changed) => return Ok(Decision::Keep(changed.key)),
                Standing::Unchanged(permit) => permit,
            }
        };
        if permit.is_some() {
            self.writer(listed.chain).ok_or_else(ApiError::no_bucket_to_write)?.allow_replacing(&listed.key).await?;
        }
        Ok(Decision::Remove(Box::new(Removal { listed, permit })))
    }
}

/// What a listing would say of one key, for a credential that may not list.
async fn entry_by_head<B: ProxyBackend>(main: &Bucket<'_, B>, key: &Key) -> Result<Option<Entry>, BucketError> {
    let head = main.find(key, &ReadOptions::head_as_stored()).await?;
    Ok(head.map(|head| Entry { etag: head.stored_etag(), size: head.size().unwrap_or(0), ..Entry::default() }))
}
