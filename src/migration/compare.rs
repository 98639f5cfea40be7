//! Comparing main with its fallbacks, one batch of their listings at a time.

use http::header::ETAG;

use super::message::Item;
use super::run::{Counts, KeyProblem, Phase, Run};
use crate::backend::ProxyBackend;
use crate::bucket::{Answer, Bucket, Entry, MissReason, PAGE_SIZE, ReadOptions, Readable};
use crate::config::Chain;
use crate::context::Context;
use crate::overlay::{Absence, Copier, CopyError, Listed, Listing, find_or_explain};
use crate::protocol::conditions::md5_in;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

/// Open items are bounded in number and size, so memory and stored state are too.
const MOST_OPEN: usize = 1000;
pub const MOST_OPEN_BYTES: u64 = 64 << 30;
const KEYS_PER_TICK: usize = 5000;
/// Subrequests for one key: a read of the longest chain, with its retries.
const KEY_COST: usize = 18;

const STRAY: &str =
    "It was deleted while it was being copied. The Worker hides the copy; delete the key again to remove it.";
const OUTDATED: &str = "It has changed in the fallback since it was copied. Delete it in main to have it copied again.";
const UNREACHABLE: &str = "It is listed, but no URL serves it, so it is not copied.";

/// What one tick read of the listings.
#[derive(Default)]
pub struct Batch {
    pub seen: Counts,
    pub items: Vec<Item>,
    pub failures: Vec<KeyProblem>,
    pub warnings: Vec<KeyProblem>,
    /// `None` when the host has no more keys.
    pub after: Option<String>,
}

struct Comparison<'a, B> {
    context: &'a Context<B>,
    run: &'a Run,
    host: &'a str,
    batch: Batch,
    /// The routes whose main has been seen to let the Worker read.
    readable: Vec<Option<usize>>,
}

pub async fn read_batch<B: ProxyBackend>(context: &Context<B>, run: &Run, host: &str) -> Result<Batch, CopyError> {
    let mut chains = context.config().routes.covering(host, &run.options.prefix);
    // The routes without a host are the empty host's to compare.
    chains.retain(|chain| {
        chain.buckets.len() > 1 && chain.route.host.is_some() != host.is_empty() && !chain.route.has_unknown_tenants()
    });
    let mut listing = Listing::new(context, host, chains, (&run.options.prefix, None), run.after.as_deref(), PAGE_SIZE);
    let mut comparison = Comparison { context, run, host, batch: Batch::default(), readable: Vec::new() };
    for _ in 0..KEYS_PER_TICK {
        let listed = listing.next().await?;
        let left = context.subrequests_left();
        match listed {
            Listed::End => return Ok(comparison.batch),
            Listed::Paused => break,
            Listed::Object { below: None, .. } | Listed::Folder(_) => {}
            Listed::Unreachable(name) => comparison.batch.warnings.push(KeyProblem::new(&name, UNREACHABLE)),
            Listed::Stray(key) => {
                comparison.batch.seen.missing += 1;
                comparison.batch.failures.push(KeyProblem::new(key.as_str(), STRAY));
            }
            Listed::Object { key, main: Some(own), below: Some(below) } => {
                comparison.present(&key, &own, &below).await?;
            }
            Listed::Object { key, main: None, below: Some(below) } => comparison.missing(&key, below.size).await?,
        }
        let has_spent_its_share = context.subrequests_left() < left.min(KEY_COST);
        if has_spent_its_share || comparison.is_full() {
            break;
        }
    }
    Ok(Batch { after: listing.position().map(str::to_owned), ..comparison.batch })
}

impl<'a, B: ProxyBackend> Comparison<'a, B> {
    async fn present(&mut self, key: &Key, own: &Entry, below: &Entry) -> Result<(), CopyError> {
        let chain = self.chain(key);
        let mut is_other = differs(own, below);
        // To the second, since providers differ on fractions.
        let may_be_outdated = own.etag != below.etag
            && own.modified.get(..19).is_some_and(|copied| below.modified.get(..19) >= Some(copied));
        let is_sample = !self.readable.contains(&chain.route.number) && !key.as_str().ends_with('/');
        if let Some(main) =
            chain.buckets.first().filter(|_| self.run.phase != Phase::Copying && (may_be_outdated || is_sample))
        {
            match Bucket::new(self.context, main, chain.tenant.as_deref()).read(key, &ReadOptions::head()).await {
                Answer::Failure(failure) => return Err(failure.into()),
                // Or every key would be a 404 after the cut-over.
                Answer::Miss(miss) if miss.reason == MissReason::Denied => {
                    return Err(CopyError::unreadable(main));
                }
                Answer::Hit(copy) if may_be_outdated && copy.is_copy => {
                    is_other = copy.headers.text(ETAG).map(bare) != Some(bare(&below.etag));
                    self.batch.warnings.extend(is_other.then(|| KeyProblem::new(key.as_str(), OUTDATED)));
                }
                _ => {}
            }
            self.readable.extend(is_sample.then_some(chain.route.number));
        }
        self.batch.seen.present += 1;
        self.batch.seen.kept += u64::from(is_other);
        Ok(())
    }

    async fn missing(&mut self, key: &Key, size: u64) -> Result<(), CopyError> {
        let (chain, is_folder) = (&self.chain(key), key.as_str().ends_with('/'));
        if self.run.phase == Phase::Copying {
            // A main that cannot be copied into fails the run once, rather than each key.
            if self.batch.items.is_empty() {
                Copier::new(self.context, chain, key).await?;
            }
            self.batch.items.push(Item {
                host: self.host.to_owned(),
                key: key.as_str().to_owned(),
                size,
                ..Item::default()
            });
        } else if self.run.phase == Phase::Verifying || (self.run.options.dry_run && is_folder) {
            // A listing can show what a read does not: a key that a versioned main has deleted, or a bare directory.
            match find_or_explain(self.context, chain, key, &ReadOptions::default()).await {
                Ok(Ok((_, source))) if source.is_main => return Ok(()),
                Ok(Err(Absence::Deleted)) => return Ok(()),
                Ok(Err(Absence::Plain)) => {
                    self.batch.warnings.extend((!is_folder).then(|| KeyProblem::new(key.as_str(), UNREACHABLE)));
                    return Ok(());
                }
                _ => {}
            }
        }
        self.batch.seen.missing += 1;
        self.batch.seen.missing_bytes += size;
        Ok(())
    }

    fn is_full(&self) -> bool {
        let Batch { items, seen, .. } = &self.batch;
        !items.is_empty()
            && (self.run.open.len() + items.len() >= MOST_OPEN || seen.missing_bytes > MOST_OPEN_BYTES / 2)
    }

    fn chain(&self, key: &Key) -> Chain<'a> {
        self.context.config().routes.find(self.host, key)
    }
}

/// By what a listing shows. ETags say nothing unless both are MD5s.
fn differs(own: &Entry, other: &Entry) -> bool {
    own.size != other.size
        || md5_in(&own.etag).zip(md5_in(&other.etag)).is_some_and(|(a, b)| !a.eq_ignore_ascii_case(b))
}

fn bare(etag: &str) -> &str {
    etag.trim_matches('"')
}
