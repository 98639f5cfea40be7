//! Taking a fork's objects, markers and open uploads out of main, so that the fallbacks show again.
//!
//! Each call starts from the top of the listing, which the last call has shortened. So nothing is kept between calls.

use futures_util::future::try_join_all;
use serde::Serialize;

use super::scope::Fork;
use crate::backend::ProxyBackend;
use crate::bucket::{PAGE_SIZE, Query, ReadOptions, WriteError, Writer};
use crate::cache;
use crate::config::Chain;
use crate::context::{Context, costs};
use crate::overlay::{MARKERS, Marked, marker};
use crate::protocol::api_error::ApiError;
use crate::protocol::key::{Key, LAST_CHARACTER};

/// One call stops after about this many removals, so that it stays short even on a plan that allows many subrequests.
const MOST_PER_CALL: u64 = 1000;

pub enum Target {
    Key(Key),
    Prefix(String),
}

#[derive(Default, Serialize)]
pub struct Progress {
    removed: u64,
    done: bool,
}

/// Why a call has ended before the reset is done.
enum Stop {
    Spent,
    Failed(ApiError),
}

impl<E: Into<ApiError>> From<E> for Stop {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Folder {
    Objects,
    Markers,
    /// The rest of `.fallback/`.
    Own,
}

struct Reset<'a, B> {
    fork: &'a Fork<'a>,
    chain: &'a Chain<'a>,
    writer: Writer<'a, B>,
    removed: &'a mut u64,
}

pub async fn reset<B: ProxyBackend>(
    context: &Context<B>,
    fork: &Fork<'_>,
    target: &Target,
) -> Result<Progress, ApiError> {
    let mut progress = Progress::default();
    for chain in &fork.chains {
        let resetting = async {
            let writer = Writer::open(context, chain).await?;
            writer.unverified_fallback.clone().map_or(Ok(()), Err)?;
            // A chain that a wider one covers is skipped. Otherwise each route would cost its own listings in every
            // call.
            if fork.chains.iter().any(|wider| wider.route.prefix != chain.route.prefix && covers(wider, chain)) {
                return Ok(());
            }
            Reset { fork, chain, writer, removed: &mut progress.removed }.run(target).await
        };
        match resetting.await {
            Ok(()) => {}
            Err(Stop::Spent) => return Ok(progress),
            Err(Stop::Failed(error)) => return Err(error),
        }
    }
    Ok(Progress { done: true, ..progress })
}

/// Whether a listing for one chain shows all the keys of the other.
fn covers(wider: &Chain, chain: &Chain) -> bool {
    let [one, other] = [wider, chain].map(|chain| (&chain.main.name, &chain.tenant));
    one == other && chain.route.prefix.starts_with(&wider.route.prefix)
}

impl<B: ProxyBackend> Reset<'_, B> {
    async fn run(&mut self, target: &Target) -> Result<(), Stop> {
        match target {
            Target::Key(key) => {
                self.own_key(key.as_str())?;
                self.abort_uploads(|name| name == key.as_str()).await?;
                for (folder, name) in [(Folder::Objects, key), (Folder::Markers, &marker(&self.writer.bucket, key))] {
                    let found = self.writer.bucket.find(name, &ReadOptions::head_as_stored()).await?;
                    self.delete(folder, found.map(|_| name.clone()).as_slice()).await?;
                }
                // An earlier call may have got no further than the delete.
                cache::evict(&self.writer.bucket, self.fork.host, key).await;
            }
            Target::Prefix(prefix) => {
                self.abort_uploads(|name| name.starts_with(prefix)).await?;
                for folder in [Folder::Objects, Folder::Markers] {
                    self.empty(folder, std::cmp::max_by_key(prefix, &self.chain.route.prefix, |prefix| prefix.len()))
                        .await?;
                }
                let is_last = self.fork.chains.last().is_some_and(|last| last.route.number == self.chain.route.number);
                if prefix.is_empty() && self.fork.is_alone && is_last {
                    self.empty(Folder::Own, Key::reserved("").as_str()).await?;
                }
            }
        }
        Ok(())
    }

    async fn abort_uploads(&mut self, is_wanted: impl Fn(&str) -> bool) -> Result<(), Stop> {
        let has_endpoint = self.writer.bucket.context.config().writing.bucket_name.is_some();
        let uploads = match self.writer.open_uploads().await {
            // Without the S3 endpoint, main's credential may lack the permission to list uploads, as nothing needed it.
            Err(error @ WriteError::Failed(_)) if !has_endpoint && !error.may_be_temporary() => Vec::new(),
            listed => listed?,
        };
        for upload in uploads.iter().filter(|upload| is_wanted(&upload.key)) {
            let Some(key) = &self.own_key(&upload.key)? else { continue };
            self.make_room(1)?;
            self.writer.forget_upload(key, &upload.id).await?;
            match self.writer.abort(key, &upload.id).await {
                Err(WriteError::Rejected(error)) if error.code == "NoSuchUpload" => {}
                aborted => aborted?,
            }
            *self.removed += 1;
        }
        Ok(())
    }

    async fn empty(&mut self, folder: Folder, prefix: &str) -> Result<(), Stop> {
        let main = self.writer.bucket;
        let root = if folder == Folder::Markers { MARKERS } else { "" };
        let mut after = None;
        loop {
            self.make_room(1)?;
            let query = Query {
                prefix,
                by_folder: false,
                after: after.as_deref(),
                limit: main.context.subrequests_left().min(PAGE_SIZE),
            };
            let page = main.list(root, query).await?;
            let mut doomed = Vec::new();
            for name in page.entries.iter().map(|entry| entry.name.as_str()) {
                let is_doomed = match (folder, Marked::of(&main, name)) {
                    (Folder::Objects, _) => self.own_key(name)?.is_some(),
                    (Folder::Markers, Marked::Key(key) | Marked::Start(key)) => {
                        key.starts_with(prefix) && self.own_key(key)?.is_some()
                    }
                    (Folder::Own, _) => Key::new(name.to_owned()).is_ok(),
                };
                doomed.extend(is_doomed.then(|| Key::unchecked([root, name].concat())));
            }
            for batch in doomed.chunks(costs::AT_ONCE) {
                self.make_room(batch.len())?;
                self.delete(folder, batch).await?;
            }
            let Some(last) = page.next_after else { return Ok(()) };
            after = Some(if folder == Folder::Own { last } else { self.past_others(last) });
        }
    }

    async fn delete(&mut self, folder: Folder, names: &[Key]) -> Result<(), Stop> {
        let delete = async |name| {
            self.writer.delete(name).await?;
            if folder == Folder::Objects {
                cache::evict(&self.writer.bucket, self.fork.host, name).await;
            }
            Ok::<_, WriteError>(())
        };
        try_join_all(names.iter().map(delete)).await?;
        *self.removed += if folder == Folder::Own { 0 } else { names.len() as u64 };
        Ok(())
    }

    /// Returns the key if this reset may remove it, and `None` if another chain serves it. Fails if removing it is
    /// refused.
    fn own_key(&self, name: &str) -> Result<Option<Key>, Stop> {
        let Some((key, chain)) = self.fork.locate(name).filter(|(_, chain)| covers(self.chain, chain)) else {
            return Ok(None);
        };
        let checked = self.writer.bucket.context.config().routes.check_reset(chain, &key);
        checked.map_err(|reason| ApiError::forbidden("AccessDenied", reason))?;
        Ok(Some(key))
    }

    /// Returns the name to continue the listing after. If `last` is in a folder that the reset leaves alone, the whole
    /// folder is skipped. Otherwise its keys could use up every call, and the reset would never finish.
    fn past_others(&self, last: String) -> String {
        let routes = &self.writer.bucket.context.config().routes;
        let other = match Key::new(last.clone()) {
            Ok(key) if key.is_reserved() => Key::reserved("").as_str().to_owned(),
            Ok(key) => routes.route_for(self.fork.host, &key).route.prefix.clone(),
            Err(_) => return last,
        };
        let holds_own =
            self.fork.chains.iter().any(|chain| covers(self.chain, chain) && chain.route.prefix.starts_with(&other));
        if !holds_own && last.starts_with(&other) { format!("{other}{LAST_CHARACTER}") } else { last }
    }

    fn make_room(&self, deletes: usize) -> Result<(), Stop> {
        let has_room =
            self.writer.bucket.context.cache_calls_left() >= costs::RESET_RESERVE + deletes * costs::RESET_DELETE;
        if has_room && *self.removed < MOST_PER_CALL { Ok(()) } else { Err(Stop::Spent) }
    }
}
