//! Making one key in the mirror equal to main's.

use http::HeaderMap;

use super::journal::{self, Outcome};
use super::plan::{MirrorPair, Plan};
use crate::backend::ProxyBackend;
use crate::bucket::{MirrorRecord, ReadOptions, WriteError, Writer};
use crate::config::Chain;
use crate::context::{Context, costs};
use crate::copy::{Copied, CopyError, Guard, Landed, Parts, Recorder, Transfer, log_copy_error};
use crate::destroy::Permit;
use crate::overlay::forget_delete;
use crate::protocol::etag::{ETag, Md5};
use crate::protocol::key::Key;
use crate::queue::MirrorJob;

const MOST_ROUNDS: usize = 3;

/// Runs jobs from the journal and reports the outcomes to it. The journal decides when a job is tried again. Returns
/// `None` if the report did not reach the journal.
pub async fn consume<B: ProxyBackend>(context: &Context<B>, jobs: Vec<MirrorJob>) -> Option<()> {
    let mut outcomes = Vec::new();
    for mut job in jobs {
        let outcome = sync(context, &mut job).await.unwrap_or_else(|error| {
            job.progress.retries += 1;
            Outcome::Failed(error.reason)
        });
        if let Outcome::Failed(reason) | Outcome::Conflict(reason) = &outcome {
            log_copy_error(&*context.backend, &job.address.key, &format!("It is not mirrored. {reason}"));
        }
        outcomes.push((job, outcome));
    }
    journal::settle(context, outcomes).await
}

/// Runs a mirror job for a migration's run. A conflict counts as skipped, because the run's last pass reports it.
pub async fn repair<B: ProxyBackend>(context: &Context<B>, job: &mut MirrorJob) -> Result<Copied, CopyError> {
    Ok(match sync(context, job).await? {
        Outcome::InOrder => Copied::Done(Landed::default()),
        Outcome::Unfinished => Copied::Unfinished,
        Outcome::Conflict(_) | Outcome::Failed(_) => Copied::Skipped,
    })
}

/// The writers of main and of the mirror. `chain` is the key's own.
pub async fn open<'a, B: ProxyBackend>(
    context: &'a Context<B>,
    chain: &'a Chain<'a>,
) -> Result<[Writer<'a, B>; 2], CopyError> {
    let main = Writer::open(context, chain).await?;
    let mirror = main.open_mirror().await??;
    Ok([main, mirror])
}

async fn sync<B: ProxyBackend>(context: &Context<B>, job: &mut MirrorJob) -> Result<Outcome, CopyError> {
    if context.subrequests_left() < costs::MIRROR_ROUND {
        return Ok(Outcome::Unfinished);
    }
    let (key, chain) = &job.address.resolve(context.config())?;
    let pair = MirrorPair::new(context, chain, key)?;
    let [main, mirror] = &open(context, chain).await?;
    let outcome = Sync { pair, main, mirror }.run(job).await;
    // An error is ignored, because it leaves only an empty probe object in the mirror.
    let _ = mirror.remove_probes().await;
    outcome
}

struct Mirroring;

impl Recorder for Mirroring {
    fn record(&self, key: &Key, source: &HeaderMap, size: u64, md5: Option<Md5>) -> HeaderMap {
        MirrorRecord::write(key, source, size, md5)
    }

    fn receipt_name(&self, key: &Key, source_etag: Option<&ETag>) -> Key {
        MirrorRecord::receipt_name(key, source_etag)
    }
}

struct Sync<'a, B> {
    pair: MirrorPair<'a, B>,
    main: &'a Writer<'a, B>,
    mirror: &'a Writer<'a, B>,
}

impl<B: ProxyBackend> Sync<'_, B> {
    async fn run(&self, job: &mut MirrorJob) -> Result<Outcome, CopyError> {
        for _ in 0..MOST_ROUNDS {
            if self.main.bucket.context.subrequests_left() < costs::MIRROR_ROUND {
                return Ok(Outcome::Unfinished);
            } else if let Some(outcome) = self.round(job).await? {
                return Ok(outcome);
            }
        }
        Err(CopyError::transient("It keeps changing."))
    }

    /// Makes one attempt to update the mirror. Returns `None` if either bucket changed meanwhile, so that the caller
    /// tries again. Main is read again after the write, because this write may have been the slower of two.
    async fn round(&self, job: &mut MirrorJob) -> Result<Option<Outcome>, CopyError> {
        let MirrorPair { main, key, .. } = self.pair;
        // Each step of an upload that replaces an object looks at both buckets again.
        let plan = if job.progress.parts.is_some() && job.replaces.is_none() {
            Plan::Write(None)
        } else {
            self.pair.plan(job.is_acknowledged, job.supersedes.as_ref()).await?
        };
        if !matches!(&plan, Plan::Write(permit) if permit.as_ref().and_then(Permit::etag) == job.replaces.as_ref()) {
            Parts::abandon(&mut job.progress.parts, self.mirror, key).await;
        }
        let written = match plan {
            Plan::NoWrite if job.is_acknowledged => {
                return Ok(Some(Outcome::Conflict(journal::LOST.into())));
            }
            Plan::Nothing | Plan::NoWrite => return Ok(Some(Outcome::InOrder)),
            Plan::Conflict(reason) => return Ok(Some(Outcome::Conflict(reason))),
            Plan::Delete(permit) => match permit.remove_if_unchanged(self.mirror).await {
                Err(WriteError::Conflict) => return Ok(None),
                deleted => deleted.map(|()| None)?,
            },
            Plan::Write(permit) => {
                job.replaces = permit.as_ref().and_then(Permit::etag).cloned();
                match self.write(job, permit.as_ref()).await? {
                    (Copied::Done(_), Some(version)) => Some(version),
                    (Copied::Unfinished, _) => return Ok(Some(Outcome::Unfinished)),
                    _ => return Ok(None),
                }
            }
        };
        let object = main.find(key, &ReadOptions::head_as_stored()).await?.filter(|object| !object.is_copy);
        Ok((object.map(|object| MirrorRecord::version_hash(&object.headers)) == written).then_some(Outcome::InOrder))
    }

    /// Copies main's object to the mirror. Also returns the version hash of the object that was read from main, except
    /// when the call resumes a multipart upload or finds nothing to copy.
    async fn write(&self, job: &mut MirrorJob, permit: Option<&Permit>) -> Result<(Copied, Option<String>), CopyError> {
        let MirrorPair { main, key, chain, .. } = self.pair;
        let guard = &Guard::new(self.mirror, permit).await?;
        let transfer =
            Transfer { source: main, writer: self.mirror, key, guard, recorder: &Mirroring, main: self.main };
        if job.progress.parts.is_some() {
            return Ok((transfer.resume(&mut job.progress.parts).await?, None));
        }
        let found = main.find(key, &ReadOptions { as_stored: true, ..ReadOptions::default() }).await?;
        let Some(object) = found.filter(|object| !object.is_copy) else { return Ok((Copied::Skipped, None)) };
        if !job.is_acknowledged {
            forget_delete(self.main, chain, &job.address.site.host, key).await?;
        }
        let object = main.as_stored(key, object, None).await?;
        let version = MirrorRecord::version_hash(&object.headers);
        Ok((transfer.start(object, true, &mut job.progress.parts).await?, Some(version)))
    }
}
