//! The stored form of a job, in queue messages, in a run and in the mirror's journal. See docs/formats.md.
//!
//! Released versions have written it, so its fields must not change. The rest of the code uses the types in `job`.

use std::ops::Not;

use serde::{Deserialize, Serialize};

use super::job::{Address, CopyJob, Job, Message, MirrorJob, Progress};
use crate::config::Site;
use crate::copy::Parts;
use crate::protocol::etag::ETag;

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct WireMessage {
    version: u32,
    run: Option<u64>,
    items: Vec<Item>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Item {
    id: u64,
    #[serde(flatten)]
    site: Site,
    key: String,
    size: u64,
    setbacks: u32,
    may_be_there: bool,
    parts: Option<Parts>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    source: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    replaces: Option<ETag>,
    #[serde(default, skip_serializing_if = "Not::not")]
    to_mirror: bool,
    #[serde(default, skip_serializing_if = "Not::not")]
    has_landed: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    supersedes: Option<ETag>,
}

impl TryFrom<WireMessage> for Message {
    type Error = &'static str;

    fn try_from(WireMessage { version, run, items }: WireMessage) -> Result<Self, Self::Error> {
        if version != VERSION {
            return Err("the message is from a later release");
        }
        Ok(match run {
            Some(id) => Self::Run { id, jobs: convert(items) },
            None if items.iter().any(|item| item.to_mirror) => Self::MirrorWrites(convert(items)),
            None => Self::CopyOnRead(convert(items)),
        })
    }
}

impl From<Message> for WireMessage {
    fn from(message: Message) -> Self {
        let (run, items) = match message {
            Message::CopyOnRead(jobs) => (None, convert(jobs)),
            Message::Run { id, jobs } => (Some(id), convert(jobs)),
            Message::MirrorWrites(jobs) => (None, convert(jobs)),
        };
        Self { version: VERSION, run, items }
    }
}

impl WireMessage {
    /// Splits it into messages that each fit one invocation of the consumer.
    pub(super) fn split(self, keys_per_message: usize) -> impl Iterator<Item = Self> {
        let Self { version, run, items } = self;
        let has_mirror_job = items.iter().any(|item| item.to_mirror);
        let most = if has_mirror_job { super::MIRRORED_KEYS_PER_MESSAGE } else { keys_per_message };
        let groups = super::group(items, most, super::BYTES_PER_MESSAGE, |item| item.size);
        groups.into_iter().map(move |items| Self { version, run, items })
    }
}

impl From<Item> for Job {
    fn from(item: Item) -> Self {
        if item.to_mirror { Self::Mirror(item.into()) } else { Self::Copy(item.into()) }
    }
}

impl From<Job> for Item {
    fn from(job: Job) -> Self {
        match job {
            Job::Copy(job) => job.into(),
            Job::Mirror(job) => job.into(),
        }
    }
}

impl From<Item> for CopyJob {
    fn from(Item { id, site, key, size, setbacks, may_be_there, parts, source, replaces, .. }: Item) -> Self {
        let progress = Progress { retries: setbacks, parts };
        Self { id, address: Address { site, key }, size, source, replaces, may_be_there, progress }
    }
}

impl From<CopyJob> for Item {
    fn from(CopyJob { id, address, size, source, replaces, may_be_there, progress }: CopyJob) -> Self {
        Self { may_be_there, source, replaces, ..Self::new(id, address, size, progress) }
    }
}

impl From<Item> for MirrorJob {
    fn from(Item { id, site, key, size, setbacks, parts, replaces, has_landed, supersedes, .. }: Item) -> Self {
        let progress = Progress { retries: setbacks, parts };
        Self { id, address: Address { site, key }, size, is_acknowledged: has_landed, supersedes, replaces, progress }
    }
}

impl From<MirrorJob> for Item {
    fn from(MirrorJob { id, address, size, is_acknowledged, supersedes, replaces, progress }: MirrorJob) -> Self {
        let common = Self::new(id, address, size, progress);
        Self { to_mirror: true, has_landed: is_acknowledged, supersedes, replaces, ..common }
    }
}

impl Item {
    fn new(id: u64, Address { site, key }: Address, size: u64, Progress { retries, parts }: Progress) -> Self {
        Self { id, site, key, size, setbacks: retries, parts, ..Self::default() }
    }
}

fn convert<T: Into<U>, U>(items: Vec<T>) -> Vec<U> {
    items.into_iter().map(Into::into).collect()
}
