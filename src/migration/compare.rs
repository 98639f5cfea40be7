//! Comparing main with its fallbacks, one stretch of their listings at a time.

use super::message::Item;
use super::run::{Phase, Remark, Run, Tally};
use crate::backend::ProxyBackend;
use crate::bucket::{Answer, Context, Entry, PAGE_SIZE, Question, is_copy};
use crate::config::Chain;
use crate::overlay::{Absence, Copier, Listed, Listing, Overlay, Setback};
use crate::protocol::conditions::md5_in;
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
pub struct Stretch {
    pub seen: Tally,
    pub items: Vec<Item>,
    pub failures: Vec<Remark>,
    pub warnings: Vec<Remark>,
    /// `None` when the host has no more keys.
    pub after: Option<String>,
}

struct Comparison<'a, B> {
    context: &'a Context<'a, B>,
    run: &'a Run,
    host: &'a str,
    stretch: Stretch,
    /// The routes whose main has been seen to let the Worker read.
    readable: Vec<Option<usize>>,
}

pub async fn read_stretch<B: ProxyBackend>(
    context: &Context<'_, B>,
    run: &Run,
    host: &str,
) -> Result<Stretch, Setback> {
    let mut chains = context.config().routes.covering(host, &run.options.prefix);
    // The routes without a host are the empty host's to compare.
    chains.retain(|chain| {
        chain.buckets.len() > 1 && chain.route.host.is_some() != host.is_empty() && !chain.route.has_unknown_tenants()
    });
    let mut listing = Listing::new(context, host, chains, (&run.options.prefix, None), run.after.as_deref(), PAGE_SIZE);
    let mut comparison = Comparison { context, run, host, stretch: Stretch::default(), readable: Vec::new() };
    for _ in 0..KEYS_PER_TICK {
        let listed = listing.next().await?;
        let left = context.subrequests_left();
        match listed {
            Listed::End => return Ok(comparison.stretch),
            Listed::Paused => break,
            Listed::Object { below: None, .. } | Listed::Folder(_) => {}
            Listed::Unreachable(name) => comparison.stretch.warnings.push(Remark::new(&name, UNREACHABLE)),
            Listed::Stray(key) => {
                comparison.stretch.seen.missing += 1;
                comparison.stretch.failures.push(Remark::new(key.as_str(), STRAY));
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
    Ok(Stretch { after: listing.position().map(str::to_owned), ..comparison.stretch })
}

impl<'a, B: ProxyBackend> Comparison<'a, B> {
    async fn present(&mut self, key: &Key, own: &Entry, below: &Entry) -> Result<(), Setback> {
        let chain = self.chain(key);
        let mut is_other = differs(own, below);
        // To the second, since providers differ on fractions.
        let may_be_outdated = own.etag != below.etag
            && own.modified.get(..19).is_some_and(|copied| below.modified.get(..19) >= Some(copied));
        let is_sample = !self.readable.contains(&chain.route.number) && !key.as_str().ends_with('/');
        if let Some(main) =
            chain.buckets.first().filter(|_| self.run.phase != Phase::Copying && (may_be_outdated || is_sample))
        {
            let head = &Question::head();
            match self
                .context
                .bucket(main, chain.tenant.as_deref())
                .read(key, head)
                .await
                .map_err(|fault| (&**main, fault))?
            {
                // Or every key would be a 404 after the cut-over.
                Answer::Miss(miss) if miss.status == http::StatusCode::FORBIDDEN => {
                    return Err(Setback::unreadable(main));
                }
                Answer::Hit(reply) if may_be_outdated && is_copy(&reply) => {
                    is_other = reply.headers.get("etag").map(bare) != Some(bare(&below.etag));
                    self.stretch.warnings.extend(is_other.then(|| Remark::new(key.as_str(), OUTDATED)));
                }
                _ => {}
            }
            self.readable.extend(is_sample.then_some(chain.route.number));
        }
        self.stretch.seen.present += 1;
        self.stretch.seen.kept += u64::from(is_other);
        Ok(())
    }

    async fn missing(&mut self, key: &Key, size: u64) -> Result<(), Setback> {
        let (chain, is_folder) = (&self.chain(key), key.as_str().ends_with('/'));
        if self.run.phase == Phase::Copying {
            // A main that cannot be copied into fails the run once, rather than each key.
            if self.stretch.items.is_empty() {
                Copier::new(self.context, chain, key).await?;
            }
            self.stretch.items.push(Item {
                host: self.host.to_owned(),
                key: key.as_str().to_owned(),
                size,
                ..Item::default()
            });
        } else if self.run.phase == Phase::Verifying || (self.run.options.dry_run && is_folder) {
            // A listing can show what a read does not: a key that a versioned main has deleted, or a bare directory.
            match Overlay::read_or_explain(self.context, chain, key, &Question::default()).await {
                Ok(Ok((_, source))) if source.is_main => return Ok(()),
                Ok(Err(Absence::Deleted)) => return Ok(()),
                Ok(Err(Absence::Plain)) => {
                    self.stretch.warnings.extend((!is_folder).then(|| Remark::new(key.as_str(), UNREACHABLE)));
                    return Ok(());
                }
                _ => {}
            }
        }
        self.stretch.seen.missing += 1;
        self.stretch.seen.missing_bytes += size;
        Ok(())
    }

    fn is_full(&self) -> bool {
        let Stretch { items, seen, .. } = &self.stretch;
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
