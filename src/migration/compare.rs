//! Walking the listings of main and its fallbacks, one batch in each tick.

use std::time::Duration;

use super::report::{self, Subject};
use super::run::{Options, Phase, Run};
use super::survey::{Seen, Survey};
use crate::backend::{ProxyBackend, RunStorage};
use crate::bucket::{Bucket, PAGE_SIZE};
use crate::compare::{Finding, FindingKind, Side, head_as_stored};
use crate::config::{Chain, Config};
use crate::context::Context;
use crate::copy::{Copier, CopyError};
use crate::overlay::Merge;
use crate::protocol::etag::ETag;
use crate::protocol::key::Key;
use crate::queue::{Address, CopyJob, Job, MirrorJob};

/// Open jobs are bounded in number and size, so memory and stored state are too.
const MOST_OPEN: usize = 1000;
pub const MOST_OPEN_BYTES: u64 = 64 << 30;
const KEYS_PER_TICK: usize = 5000;
const TIME_PER_TICK: Duration = Duration::from_secs(20);
/// Subrequests for one key or one page of each listing, with their retries and the queue's.
const STEP_COST: usize = 20;

/// What a deployment of this Worker keeps in its main bucket, which may since have become a fallback.
const OWN_FOLDERS: [&str; 6] = ["deleted/", "identity/", "parts/", "receipts/", "staging/", "uploads/"];
/// Earlier releases kept these probes outside those folders.
const OLD_PROBES: [&str; 2] = ["probe", "check-probe"];

/// What one tick read of the listings.
#[derive(Default)]
pub struct Batch {
    pub is_of_mirror: bool,
    /// Keys that both main and a fallback hold.
    pub present: u64,
    pub bytes_to_copy: u64,
    pub findings: Vec<(Subject, Finding)>,
    pub jobs: Vec<Job>,
    /// The fallbacks that have shown a key.
    pub shown: Vec<String>,
    /// `None` when the host has no more keys.
    pub after: Option<String>,
}

struct Comparison<'a, B, S> {
    survey: Survey<'a, B, S>,
    chains: &'a [Chain<'a>],
    batch: Batch,
    /// The routes whose main has been seen to let the Worker read.
    readable: Vec<Option<usize>>,
}

/// What is compared in one walk: main and its fallbacks as one host sees them, or main and the mirror.
pub struct View {
    host: String,
    pub is_of_mirror: bool,
}

impl View {
    pub fn all(config: &Config, options: &Options) -> Vec<Self> {
        let kinds = [(!options.way_back).then_some(false), config.routes.mirror.is_some().then_some(true)];
        let views =
            |is_of_mirror| config.routes.sample_hosts().into_iter().map(move |host| Self { host, is_of_mirror });
        kinds.into_iter().flatten().flat_map(views).collect()
    }

    /// As visitors meet them. The routes without a host are the empty host's to compare.
    pub fn chains<'a>(&self, config: &'a Config, prefix: &str) -> Vec<Chain<'a>> {
        let mut chains = config.routes.chains_under(&self.host, prefix);
        chains.retain(|chain| {
            (self.is_of_mirror || chain.has_fallbacks())
                && chain.route.host.is_some() != self.host.is_empty()
                && !chain.route.has_unknown_tenants()
        });
        chains
    }
}

pub async fn read_batch<B: ProxyBackend>(
    context: &Context<B>,
    storage: &impl RunStorage,
    run: &Run,
    view: &View,
) -> Result<Batch, CopyError> {
    let View { host, is_of_mirror } = view;
    let chains = view.chains(context.config(), &run.options.prefix);
    let chains = &if *is_of_mirror {
        chains.iter().map(|chain| context.config().routes.with_mirror(chain)).collect()
    } else {
        chains
    };
    let mut merge = Merge::new(context, chains, &run.options.prefix, false, PAGE_SIZE);
    if !is_of_mirror {
        for chain in chains {
            merge.allow_gaps_in(chain);
        }
    }
    run.after.iter().for_each(|after| merge.advance_past(after.clone()));
    let survey = Survey { context, storage, run, host, has_altered: report::has_altered(storage) };
    let mut comparison = Comparison {
        survey,
        chains,
        batch: Batch { is_of_mirror: *is_of_mirror, ..Batch::default() },
        readable: Vec::new(),
    };
    let own_folders = OWN_FOLDERS.map(Key::reserved);
    let deadline = context.backend.now() + TIME_PER_TICK;
    for _ in 0..KEYS_PER_TICK {
        // Keys that cost no request may go on to the end of the pages in hand.
        let must_stop = context.subrequests_left() < STEP_COST && merge.position != run.after;
        if merge.needs_page() {
            if must_stop {
                break;
            }
            merge.refill().await?;
            continue;
        }
        let Some(name) = merge.name() else { return Ok(comparison.batch) };
        if let Some(folder) = own_folders.iter().find(|folder| name.starts_with(folder.as_str())) {
            merge.advance_past_folder(folder.as_str());
            continue;
        }
        let left = context.subrequests_left();
        comparison.visit(&merge, &name).await?;
        merge.advance_past(name);
        let has_spent_its_share = context.subrequests_left() < left && (must_stop || context.backend.now() > deadline);
        if has_spent_its_share || comparison.is_full() {
            break;
        }
    }
    if let Some(position) = &merge.position {
        merge.check_resumption(position).await?;
    }
    Ok(Batch { after: merge.position, ..comparison.batch })
}

impl<B: ProxyBackend, S: RunStorage> Comparison<'_, B, S> {
    async fn visit(&mut self, merge: &Merge<'_, B>, name: &str) -> Result<(), CopyError> {
        let Survey { context, host, .. } = self.survey;
        if OLD_PROBES.iter().any(|probe| name == Key::reserved(probe).as_str()) {
            return Ok(());
        }
        if let Some((key, chain)) = &context.config().routes.locate(host, name, self.chains)
            && let Some(seen) = Seen::of(context, merge, chain, key).await?
        {
            if self.batch.is_of_mirror { self.mirrored(&seen).await? } else { self.carried(&seen).await? }
        }
        if self.batch.is_of_mirror {
            return Ok(());
        }
        for (chain, config) in
            self.chains.iter().flat_map(|chain| chain.fallbacks.iter().map(move |config| (chain, config)))
        {
            // An empty folder holds nothing to lose.
            let entry = merge.entry(config, chain, name).filter(|entry| entry.size > 0 || !name.ends_with('/'));
            let Some(entry) = entry.filter(|_| self.survey.run.phase != Phase::Copying) else { continue };
            if !self.batch.shown.contains(&config.name) {
                self.batch.shown.push(config.name.clone());
            }
            let bucket = Bucket::of(context, chain, config);
            if let Some(finding) = self.survey.left_behind(&Side { bucket, entry }).await? {
                let host = if config.needs_tenant() { host } else { "" };
                self.batch.findings.push((self.survey.subject_of(name, host, &[Some(entry)], &[]), finding));
            }
        }
        Ok(())
    }

    async fn carried(&mut self, seen: &Seen<'_, B>) -> Result<(), CopyError> {
        let is_copying = self.survey.run.phase == Phase::Copying;
        let is_present = seen.own.is_some() && seen.source.is_some();
        if is_present
            && !is_copying
            && !self.readable.contains(&seen.chain.route.number)
            && !seen.key.as_str().ends_with('/')
        {
            head_as_stored(&seen.main, seen.key).await?;
            self.readable.push(seen.chain.route.number);
        }
        let finding = self.survey.finding(seen).await?;
        let to_copy = finding
            .as_ref()
            .is_some_and(|finding| matches!(finding.kind, FindingKind::Missing | FindingKind::Outdated));
        self.batch.present += u64::from(is_present && !to_copy);
        if let Some(source) = seen.source.as_ref().filter(|_| to_copy) {
            self.batch.bytes_to_copy += source.entry.size;
            if is_copying {
                let is_outdated = finding.as_ref().is_some_and(|finding| finding.kind == FindingKind::Outdated);
                let mut replaces = seen.own.filter(|_| is_outdated).and_then(|own| own.etag.clone());
                // Not every listing has ETags.
                if is_outdated && replaces.is_none() {
                    replaces = head_as_stored(&seen.main, seen.key).await?.and_then(|own| own.stored_etag());
                }
                return self.queue(seen, source, replaces).await;
            }
        }
        self.batch.findings.extend(finding.filter(|_| !is_copying).map(|finding| (self.survey.subject(seen), finding)));
        Ok(())
    }

    async fn mirrored(&mut self, seen: &Seen<'_, B>) -> Result<(), CopyError> {
        let Some(finding) = self.survey.in_mirror(seen).await? else { return Ok(()) };
        if self.survey.run.phase != Phase::Copying {
            self.batch.findings.push((self.survey.subject(seen), finding));
        } else if finding.kind == FindingKind::Unmirrored {
            let address = Address::new(self.survey.host, seen.key);
            let size = seen.own.map_or(0, |own| own.size);
            self.batch.bytes_to_copy += size;
            self.batch.jobs.push(Job::Mirror(MirrorJob { address, size, ..MirrorJob::default() }));
        }
        Ok(())
    }

    async fn queue(
        &mut self,
        seen: &Seen<'_, B>,
        source: &Side<'_, B>,
        replaces: Option<ETag>,
    ) -> Result<(), CopyError> {
        // A main that cannot be copied into fails the run once, rather than each key.
        if self.batch.jobs.is_empty() {
            Copier::new(self.survey.context, seen.chain, seen.key, None).await?;
        }
        self.batch.jobs.push(Job::Copy(CopyJob {
            address: Address::new(self.survey.host, seen.key),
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
            && (self.survey.run.open.len() + jobs.len() >= MOST_OPEN || *bytes_to_copy > MOST_OPEN_BYTES / 2)
    }
}
