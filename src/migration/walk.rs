//! Walking the listings of main and its fallbacks, one batch in each tick.

use std::rc::Rc;
use std::time::Duration;

use super::listed_key::{Judge, ListedKey};
use super::report::{self, ReportKey};
use super::run::{Options, Phase, Run};
use crate::backend::{ProxyBackend, RunStorage};
use crate::bucket::{Bucket, Entry, PAGE_SIZE};
use crate::compare::{Finding, FindingKind, Listed, head_as_stored};
use crate::config::{BucketConfig, Chain, Config, Site};
use crate::context::{Context, costs};
use crate::copy::{Copier, CopyError};
use crate::mirror;
use crate::mirror::{Audit, MirrorPair};
use crate::overlay::{Merge, Next};
use crate::protocol::etag::ETag;
use crate::protocol::key::Key;
use crate::queue::{Address, CopyJob, Job, MirrorJob};

/// Open jobs are bounded in number and size, so memory and stored state are too.
const MOST_OPEN: usize = 1000;
pub const MOST_OPEN_BYTES: u64 = 64 << 30;
const KEYS_PER_TICK: usize = 5000;
pub const TIME_PER_TICK: Duration = Duration::from_secs(20);

/// What a deployment of this Worker keeps in its main bucket, which may since have become a fallback.
const OWN_FOLDERS: [&str; 7] = ["deleted/", "identity/", "ignored/", "parts/", "receipts/", "staging/", "uploads/"];
/// Earlier releases kept these probes outside those folders.
const OLD_PROBES: [&str; 2] = ["probe", "check-probe"];

/// What one tick read of the listings.
#[derive(Default)]
pub struct Batch {
    /// Keys that both main and a fallback hold.
    pub present: u64,
    pub bytes_to_copy: u64,
    pub findings: Vec<(ReportKey, Finding)>,
    pub jobs: Vec<Job>,
    /// The fallbacks that have listed a key.
    pub nonempty_fallbacks: Vec<String>,
    /// The last key that the batch has dealt with, or `None` when the view has no more keys.
    pub after: Option<String>,
}

/// What is compared in one walk over the listings: main, as one site sees it, with its fallbacks or with the mirror.
pub struct View<'a> {
    pub site: Site,
    pub against: Against<'a>,
}

#[derive(Clone, Copy)]
pub enum Against<'a> {
    Fallbacks,
    Mirror(&'a Rc<BucketConfig>),
}

struct Walk<'a, B, S> {
    judge: Judge<'a, B, S>,
    against: Against<'a>,
    chains: &'a [Chain<'a>],
    batch: Batch,
    /// The routes whose main has been seen to let the Worker read.
    readable: Vec<Option<usize>>,
}

impl<'a> View<'a> {
    pub fn all(config: &'a Config, options: &Options) -> Vec<Self> {
        let fallbacks = (!options.way_back).then_some(Against::Fallbacks);
        let mirror = config.routes.mirror.as_ref().map(Against::Mirror);
        let views = |against| config.routes.sample_sites().into_iter().map(move |site| Self { site, against });
        fallbacks.into_iter().chain(mirror).flat_map(views).collect()
    }

    pub fn is_of_mirror(&self) -> bool {
        matches!(self.against, Against::Mirror(_))
    }

    /// The routes without a host are compared only in the view of the empty host.
    pub fn chains(&self, config: &'a Config, prefix: &str) -> Vec<Chain<'a>> {
        let mut chains = config.routes.chains_under(&self.site, prefix);
        chains.retain(|chain| {
            (self.is_of_mirror() || chain.has_fallbacks())
                && chain.route.host.is_some() != self.site.host.is_empty()
                && !chain.route.has_unknown_tenants()
        });
        chains
    }

    fn merge<B: ProxyBackend>(&self, context: &'a Context<B>, chains: &[Chain<'a>], prefix: &str) -> Merge<'a, B> {
        match self.against {
            Against::Fallbacks => {
                let mut merge = Merge::new(context, chains, prefix, false, PAGE_SIZE);
                for chain in chains {
                    merge.allow_gaps_in(chain);
                }
                merge
            }
            Against::Mirror(mirror) => {
                let mains: Vec<_> = chains.iter().map(Chain::without_fallbacks).collect();
                let mut merge = Merge::new(context, &mains, prefix, false, PAGE_SIZE);
                for chain in chains {
                    merge.include(mirror, chain);
                }
                merge
            }
        }
    }
}

pub async fn read_batch<B: ProxyBackend>(
    context: &Context<B>,
    storage: &impl RunStorage,
    run: &Run,
    view: &View<'_>,
) -> Result<Batch, CopyError> {
    let chains = &view.chains(context.config(), &run.options.prefix);
    let mut merge = view.merge(context, chains, &run.options.prefix);
    if let Some(after) = &run.pass.after {
        merge.advance_past(after.clone());
    }
    let judge = Judge::new(context, storage, run, &view.site);
    let mut walk = Walk { judge, against: view.against, chains, batch: Batch::default(), readable: Vec::new() };
    let skipped = &OWN_FOLDERS.map(Key::reserved);
    let deadline = context.backend.now() + TIME_PER_TICK;
    let must_pause =
        |merge: &Merge<B>| context.subrequests_left() < costs::MIGRATION_STEP && merge.position != run.pass.after;
    for _ in 0..KEYS_PER_TICK {
        let name = match merge.next(skipped, must_pause).await? {
            Next::Name(name) => name,
            Next::Paused => break,
            Next::End => return walk.end().await,
        };
        let was_short = must_pause(&merge);
        let left = context.subrequests_left();
        walk.visit(&merge, &name).await?;
        merge.advance_past(name);
        // Keys that cost no request may go on to the end of the pages in hand.
        let has_spent_its_share = context.subrequests_left() < left && (was_short || context.backend.now() > deadline);
        if has_spent_its_share || walk.is_full() {
            break;
        }
    }
    if let Some(position) = &merge.position {
        merge.check_resumption(position).await?;
    }
    Ok(Batch { after: merge.position, ..walk.batch })
}

impl<B: ProxyBackend, S: RunStorage> Walk<'_, B, S> {
    /// An upload that left main before it was mirrored is in no listing, so the mirror's journal must name it.
    async fn end(mut self) -> Result<Batch, CopyError> {
        let Judge { context, run, site, .. } = self.judge;
        if matches!(self.against, Against::Mirror(_)) && site.host.is_empty() && run.phase != Phase::Copying {
            let lost = mirror::lost_uploads(context).await;
            let lost = lost.ok_or_else(|| CopyError::transient("The mirror's journal did not answer."))?;
            for upload in lost.into_iter().filter(|upload| upload.key.starts_with(&run.options.prefix)) {
                let report_key =
                    self.judge.report_key_of(&upload.key, &Site::of_host(&upload.host), &[], &[&upload.noticed]);
                let detail =
                    "It was uploaded, and left main before it could be mirrored. Upload it again, or accept its loss.";
                self.batch.findings.push((report_key, FindingKind::Unreachable.because(detail)));
            }
        }
        Ok(self.batch)
    }

    async fn visit(&mut self, merge: &Merge<'_, B>, name: &str) -> Result<(), CopyError> {
        let Judge { context, site, .. } = self.judge;
        if OLD_PROBES.iter().any(|probe| name == Key::reserved(probe).as_str()) {
            return Ok(());
        }
        if let Some((key, chain)) = &context.config().routes.locate(site, name, self.chains) {
            let others = match self.against {
                Against::Fallbacks => chain.fallbacks,
                Against::Mirror(mirror) => std::slice::from_ref(mirror),
            };
            let in_main = merge.entry(chain.main, chain, name);
            let other = others.iter().find_map(|config| {
                Some(Listed { entry: merge.entry(config, chain, name)?, bucket: Bucket::of(context, chain, config) })
            });
            if in_main.is_some() || other.is_some() {
                let is_marked = merge.is_marked(chain, key).await?;
                let listed =
                    &ListedKey { key, chain, main: Bucket::main_of(context, chain), in_main, other, is_marked };
                match self.against {
                    Against::Fallbacks => self.compare_with_fallback(listed).await?,
                    Against::Mirror(_) => self.compare_with_mirror(listed).await?,
                }
            }
        }
        if matches!(self.against, Against::Fallbacks) && self.judge.run.phase != Phase::Copying {
            self.find_left_behind(merge, name).await?;
        }
        Ok(())
    }

    /// Every fallback that lists the name counts here, whether or not the name's own chain asks it.
    async fn find_left_behind(&mut self, merge: &Merge<'_, B>, name: &str) -> Result<(), CopyError> {
        for chain in self.chains {
            for config in chain.fallbacks {
                // An empty folder holds nothing to lose.
                let entry = merge.entry(config, chain, name).filter(|entry| entry.size > 0 || !name.ends_with('/'));
                let Some(entry) = entry else { continue };
                if !self.batch.nonempty_fallbacks.contains(&config.name) {
                    self.batch.nonempty_fallbacks.push(config.name.clone());
                }
                let bucket = Bucket::of(self.judge.context, chain, config);
                self.batch.findings.extend(self.judge.left_behind(&Listed { bucket, entry }).await?);
            }
        }
        Ok(())
    }

    async fn compare_with_fallback(&mut self, listed: &ListedKey<'_, B>) -> Result<(), CopyError> {
        let is_copying = self.judge.run.phase == Phase::Copying;
        let is_present = listed.in_main.is_some() && listed.other.is_some();
        if is_present
            && !is_copying
            && !self.readable.contains(&listed.chain.route.number)
            && !listed.key.as_str().ends_with('/')
        {
            head_as_stored(&listed.main, listed.key).await?;
            self.readable.push(listed.chain.route.number);
        }
        let finding = self.judge.against_fallbacks(listed).await?;
        let kind = finding.as_ref().map(|finding| finding.kind);
        let to_copy =
            listed.other.as_ref().filter(|_| matches!(kind, Some(FindingKind::Missing | FindingKind::Outdated)));
        self.batch.present += u64::from(is_present && to_copy.is_none());
        self.batch.bytes_to_copy += to_copy.map_or(0, |source| source.entry.size);
        if !is_copying {
            self.batch.findings.extend(finding.map(|finding| (self.judge.report_key(listed), finding)));
        } else if let Some(source) = to_copy {
            let replaces = if kind == Some(FindingKind::Outdated) { etag_in_main(listed).await? } else { None };
            self.queue_copy(listed, source, replaces).await?;
        }
        Ok(())
    }

    async fn compare_with_mirror(&mut self, listed: &ListedKey<'_, B>) -> Result<(), CopyError> {
        let Some(finding) = self.audit_once(listed).await? else { return Ok(()) };
        if self.judge.run.phase != Phase::Copying {
            self.batch.findings.push((self.judge.report_key(listed), finding));
        } else if finding.kind == FindingKind::Unmirrored {
            let address = Address::new(self.judge.site, listed.key);
            let size = listed.in_main.map_or(0, |entry| entry.size);
            self.batch.bytes_to_copy += size;
            self.batch.jobs.push(Job::Mirror(MirrorJob { address, size, ..MirrorJob::default() }));
        }
        Ok(())
    }

    async fn audit_once(&self, listed: &ListedKey<'_, B>) -> Result<Option<Finding>, CopyError> {
        let Judge { context, storage, .. } = self.judge;
        if !listed.is_marked && (listed.in_main.is_none() || listed.pair().has_same_listings()) {
            return Ok(None);
        }
        let report_key = self.judge.report_key(listed).of_mirror();
        if let Some(known) = report_key.judgement(storage) {
            return Ok(known);
        }
        let pair = MirrorPair::new(context, listed.chain, listed.key)?;
        let Audit { mut finding, is_lasting } = pair.audit(listed.in_main, listed.in_other()).await?;
        if is_lasting {
            report_key.keep_judgement(storage, finding.as_ref());
        }
        if let Some(Finding { kind: FindingKind::Unmirrored, detail }) = &mut finding
            && let Some(failure) = report::failure_of(storage, listed.key.as_str())
        {
            detail.extend([" ", &failure]);
        }
        Ok(finding)
    }

    async fn queue_copy(
        &mut self,
        listed: &ListedKey<'_, B>,
        source: &Listed<'_, B>,
        replaces: Option<ETag>,
    ) -> Result<(), CopyError> {
        // A main that cannot be copied into fails the run once, rather than each key.
        if self.batch.jobs.is_empty() {
            Copier::new(self.judge.context, listed.chain, listed.key).await?;
        }
        self.batch.jobs.push(Job::Copy(CopyJob {
            address: Address::new(self.judge.site, listed.key),
            size: source.entry.size,
            source: Some(source.bucket.config.name.clone()),
            replaces,
            ..CopyJob::default()
        }));
        Ok(())
    }

    fn is_full(&self) -> bool {
        let Batch { jobs, bytes_to_copy, .. } = &self.batch;
        !jobs.is_empty()
            && (self.judge.run.open.len() + jobs.len() >= MOST_OPEN || *bytes_to_copy > MOST_OPEN_BYTES / 2)
    }
}

/// Not every listing has ETags, so main may have to be asked.
async fn etag_in_main<B: ProxyBackend>(listed: &ListedKey<'_, B>) -> Result<Option<ETag>, CopyError> {
    match listed.in_main.and_then(|entry| entry.etag.clone()) {
        None => Ok(head_as_stored(&listed.main, listed.key).await?.and_then(|head| head.stored_etag())),
        etag => Ok(etag),
    }
}

/// Whether a fallback's entry holds nothing that a user could lose: an empty folder, or an object of the Worker's.
pub fn is_workers_own(entry: &Entry) -> bool {
    let name = &entry.name;
    (entry.size == 0 && name.ends_with('/'))
        || OWN_FOLDERS.iter().any(|folder| name.starts_with(Key::reserved(folder).as_str()))
        || OLD_PROBES.iter().any(|probe| name == Key::reserved(probe).as_str())
}
