//! The work that the queue carries.

use serde::{Deserialize, Serialize};

use super::wire::{Item, WireMessage};
use crate::config::{Chain, Config, Site};
use crate::copy::{CopyError, Parts};
use crate::protocol::etag::ETag;
use crate::protocol::key::Key;

#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "WireMessage", into = "WireMessage")]
pub enum Message {
    /// Copies of objects that visitors have read, and that could not be copied at once. The results are not reported.
    CopyOnRead(Vec<CopyJob>),
    /// Jobs of the migration's run with this ID. The consumer reports their results to that run.
    Run { id: u64, jobs: Vec<Job> },
    /// Writes to be mirrored. The consumer reports their results to the mirror's journal.
    MirrorWrites(Vec<MirrorJob>),
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "Item", into = "Item")]
pub enum Job {
    Copy(CopyJob),
    Mirror(MirrorJob),
}

/// Copy a fallback's object into main.
#[derive(Clone, Default)]
pub struct CopyJob {
    /// The job's ID, which is unique within a run and 0 outside one.
    pub id: u64,
    pub address: Address,
    pub size: u64,
    /// The fallback whose listing shows the key. A copy on read has none.
    pub source: Option<String>,
    /// The ETag of the outdated copy that is to be replaced.
    pub replaces: Option<ETag>,
    /// Main may have got the key since it was seen to lack it, so main is asked before the source is read.
    pub may_be_there: bool,
    pub progress: Progress,
}

/// Make a key in the mirror equal to main's.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(from = "Item", into = "Item")]
pub struct MirrorJob {
    /// The job's ID, which is unique within a run. Outside a run, it is the key's ticket in the journal.
    pub id: u64,
    pub address: Address,
    pub size: u64,
    /// Main has taken the S3 endpoint's write. Otherwise, what main holds may be older, or another tool's.
    pub is_acknowledged: bool,
    /// An ETag that the mirror was seen to have before main's write had been acknowledged.
    pub supersedes: Option<ETag>,
    /// The ETag of the mirror's object that the upload in `progress` is to replace.
    pub replaces: Option<ETag>,
    pub progress: Progress,
}

/// A key, and the site that chooses its chain.
#[derive(Clone, Default)]
pub struct Address {
    pub site: Site,
    pub key: String,
}

#[derive(Clone, Default)]
pub struct Progress {
    /// The tries that have met a transient fault.
    pub retries: u32,
    /// A multipart upload that is under way.
    pub parts: Option<Parts>,
}

impl Address {
    pub fn new(site: &Site, key: &Key) -> Self {
        Self { site: site.clone(), key: key.as_str().to_owned() }
    }

    /// Fails if the settings have changed since the job was queued, so that nothing serves the key any more.
    pub fn resolve<'a>(&self, config: &'a Config) -> Result<(Key, Chain<'a>), CopyError> {
        let key = Key::new(self.key.clone()).map_err(|reason| CopyError::permanent(&reason.to_string()))?;
        let chain = config.routes.find(&self.site, &key).ok_or_else(CopyError::no_chain)?;
        Ok((key, chain))
    }
}

impl Job {
    pub fn id(&self) -> u64 {
        let (Self::Copy(CopyJob { id, .. }) | Self::Mirror(MirrorJob { id, .. })) = self;
        *id
    }

    pub fn set_id(&mut self, new: u64) {
        let (Self::Copy(CopyJob { id, .. }) | Self::Mirror(MirrorJob { id, .. })) = self;
        *id = new;
    }

    pub fn key(&self) -> &str {
        let (Self::Copy(CopyJob { address, .. }) | Self::Mirror(MirrorJob { address, .. })) = self;
        &address.key
    }

    pub fn size(&self) -> u64 {
        let (Self::Copy(CopyJob { size, .. }) | Self::Mirror(MirrorJob { size, .. })) = self;
        *size
    }

    pub fn progress(&self) -> &Progress {
        let (Self::Copy(CopyJob { progress, .. }) | Self::Mirror(MirrorJob { progress, .. })) = self;
        progress
    }

    pub fn count_retry(&mut self) {
        let (Self::Copy(CopyJob { progress, .. }) | Self::Mirror(MirrorJob { progress, .. })) = self;
        progress.retries += 1;
        self.mark_as_repeated();
    }

    /// Notes that an earlier try may have finished without reporting it, so that a copy asks main first.
    pub fn mark_as_repeated(&mut self) {
        if let Self::Copy(job) = self {
            job.may_be_there = true;
        }
    }

    pub fn into_copy(self) -> Option<CopyJob> {
        match self {
            Self::Copy(job) => Some(job),
            Self::Mirror(_) => None,
        }
    }
}
