//! Fetching the facts that `relation` needs, one at a time, until it has an answer.

use super::facts::{Facts, Known, Need, Side, Version};
use super::relation::{Order, Relation, listings_agree, order, relate};
use crate::backend::ProxyBackend;
use crate::bucket::{
    Answer, Bucket, BucketError, Entry, Head, MirrorRecord, MissReason, RECEIPT_ETAG, ReadOptions, Readable,
};
use crate::config::{Chain, Location};
use crate::overlay::{hidden_version, is_marked, marker};
use crate::protocol::etag::{ETag, Md5};
use crate::protocol::fault::FaultKind;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

/// Objects up to this size are read and compared where their ETags cannot be.
const LARGEST_COMPARED: u64 = 256 << 20;

/// One key, in a chain's main and in another bucket.
pub struct Pair<'a, B> {
    key: &'a Key,
    chain: &'a Chain<'a>,
    main: Bucket<'a, B>,
    other: Option<Bucket<'a, B>>,
    facts: Facts,
}

/// A bucket, and what its listing says of the key.
pub struct Listed<'a, B> {
    pub bucket: Bucket<'a, B>,
    pub entry: &'a Entry,
}

/// How much may be fetched.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    /// Only headers. Dates and digests count as unavailable.
    Heads,
    /// Listings too, and the bytes where nothing else can tell.
    Bytes,
    /// The same, for a caller that will replace the other object anyway if main's is newer.
    BytesUnlessMainNewer,
}

/// Why two objects could not be compared.
pub enum Unknown {
    /// Main lists the key, and says that it is absent when it is read.
    NotServed,
    /// The other bucket lists the key, and will not let it be read, for this reason.
    Unreadable(BucketError),
    /// An object or a marker has gone between two requests.
    Changed,
    Failed(BucketError),
}

impl From<BucketError> for Unknown {
    fn from(failure: BucketError) -> Self {
        Self::Failed(failure)
    }
}

impl<'a, B: ProxyBackend> Pair<'a, B> {
    /// For a caller that is walking the listings of both buckets, and of main's markers.
    pub fn from_listings(
        key: &'a Key,
        chain: &'a Chain<'a>,
        main: Bucket<'a, B>,
        in_main: Option<&Entry>,
        other: Option<&Listed<'a, B>>,
        is_marked: bool,
    ) -> Self {
        let [in_main, in_other] =
            [in_main, other.map(|other| other.entry)].map(|entry| entry.cloned().map(Version::from_listing));
        let facts = Facts { is_marked: Some(is_marked), ..Facts::new(in_main, in_other) };
        Self::new(key, chain, main, other.map(|other| other.bucket), facts)
    }

    /// Asks both buckets, the other one first. A write to the other bucket on the condition that it is still as it was
    /// seen can then never put an older state over a newer one.
    pub async fn from_heads(
        key: &'a Key,
        chain: &'a Chain<'a>,
        main: Bucket<'a, B>,
        other: Bucket<'a, B>,
    ) -> Result<Self, BucketError> {
        let in_other = head_as_stored(&other, key).await?.map(Version::from_head);
        let in_main = head_as_stored(&main, key).await?.map(Version::from_head);
        Ok(Self::new(key, chain, main, Some(other), Facts::new(in_main, in_other)))
    }

    fn new(
        key: &'a Key,
        chain: &'a Chain<'a>,
        main: Bucket<'a, B>,
        other: Option<Bucket<'a, B>>,
        facts: Facts,
    ) -> Self {
        let server = |bucket: Bucket<'a, B>| match &bucket.config.location {
            Location::Remote(remote) => Some(&remote.authority),
            Location::R2(_) => None,
        };
        let shares_clock = other.is_some_and(|other| server(other) == server(main));
        Self { key, chain, main, other, facts: Facts { shares_clock, ..facts } }
    }

    pub fn main_head(&self) -> Option<&Head> {
        self.facts.main.as_ref()?.head.as_ref()
    }

    pub fn other_head(&self) -> Option<&Head> {
        self.facts.other.as_ref()?.head.as_ref()
    }

    pub async fn is_marked(&mut self) -> Result<bool, BucketError> {
        match self.facts.is_marked {
            Some(is_marked) => Ok(is_marked),
            None => Ok(*self.facts.is_marked.insert(is_marked(self.main.context, self.chain, self.key).await?)),
        }
    }

    /// Whether the two listings show the same bytes, whatever the headers may be.
    pub fn has_same_listings(&self) -> bool {
        listings_agree(&self.facts)
    }

    /// The relation, if what is known already settles it.
    pub fn without_requests(&self) -> Option<Relation> {
        relate(&self.facts).ok()
    }

    pub async fn inspect(&mut self, depth: Depth) -> Result<Relation, Unknown> {
        loop {
            match relate(&self.facts) {
                Ok(relation) => return Ok(relation),
                Err(need) => self.fetch(need, depth).await?,
            }
        }
    }

    /// `reason`, followed by the size and the date that each bucket lists.
    pub fn explain(&self, reason: &str) -> String {
        let in_main = self.facts.main.as_ref().and_then(|main| main.listed.in_hand()).or(self.facts.marker.in_hand());
        let in_other = self.facts.other.as_ref().and_then(|other| other.listed.in_hand());
        let (Some(in_main), Some((other, in_other))) = (in_main, self.other.zip(in_other)) else {
            return reason.into();
        };
        let describe = |bucket: Bucket<B>, entry: &Entry| {
            format!("{} has {} bytes from {}", bucket.config.name, entry.size, entry.modified)
        };
        format!("{reason} {}; {}.", describe(self.main, in_main), describe(other, in_other))
    }

    /// Each call settles the fact that it is given, so `inspect` ends.
    async fn fetch(&mut self, need: Need, depth: Depth) -> Result<(), Unknown> {
        match need {
            Need::IsMarked => _ = self.is_marked().await?,
            Need::Marker => self.facts.marker = listed(self.main, &marker(&self.main, self.key), depth).await?,
            Need::MirrorRecord => self.facts.mirror_record = self.mirror_record().await?.into(),
            Need::HiddenVersion => self.facts.hidden_version = self.hidden_version().await?.into(),
            Need::OtherStorage => self.facts.other_storage = Known::Is(self.bucket(Side::Other).storage_id().await?),
            Need::Listed(side) => self.version(side)?.listed = listed(self.bucket(side), self.key, depth).await?,
            Need::Head(Side::Main) => {
                self.version(Side::Main)?.head =
                    Some(head_as_stored(&self.main, self.key).await?.ok_or(Unknown::NotServed)?);
            }
            Need::Head(Side::Other) => {
                let head = read_listed(&self.bucket(Side::Other), self.key, &ReadOptions::head()).await?;
                self.version(Side::Other)?.head = Some(head.map_err(Unknown::Unreadable)?);
            }
            Need::Md5(side) if !self.may_read_bytes(depth) => self.version(side)?.md5 = Known::Unavailable,
            Need::Md5(side) => self.version(side)?.md5 = self.md5(side).await?.into(),
        }
        Ok(())
    }

    fn may_read_bytes(&self, depth: Depth) -> bool {
        match depth {
            Depth::Heads => false,
            Depth::Bytes => true,
            Depth::BytesUnlessMainNewer => order(&self.facts) != Ok(Order::MainNewer),
        }
    }

    fn bucket(&self, side: Side) -> Bucket<'a, B> {
        self.other.filter(|_| side == Side::Other).unwrap_or(self.main)
    }

    fn version(&mut self, side: Side) -> Result<&mut Version, Unknown> {
        self.facts.version_mut(side).ok_or(Unknown::Changed)
    }

    /// A marker records what the fallbacks held, which says nothing about the mirror.
    async fn hidden_version(&self) -> Result<Option<String>, BucketError> {
        let is_fallback = self.other.is_some_and(|other| self.chain.route.has(other.config));
        if is_fallback { hidden_version(&self.main, self.key).await } else { Ok(None) }
    }

    async fn mirror_record(&self) -> Result<Option<MirrorRecord>, BucketError> {
        let Some(object) = self.other_head() else { return Ok(None) };
        let Some(record) = MirrorRecord::of(self.key, object) else { return Ok(None) };
        if record.proves_itself {
            return Ok(Some(record));
        }
        // A missing receipt is no sign of a change. It may have expired with main's objects, or a crash came before it.
        let name = &MirrorRecord::receipt_name(self.key, record.etag.as_ref());
        let receipt = self.main.find(name, &ReadOptions::default()).await?;
        let written = receipt.and_then(|receipt| ETag::parse(receipt.headers.text(RECEIPT_ETAG)?));
        let is_unchanged = written.zip(object.stored_etag()).is_none_or(|(written, now)| written.strongly_equals(&now));
        Ok(is_unchanged.then_some(record))
    }

    async fn md5(&self, side: Side) -> Result<Option<Md5>, BucketError> {
        let bucket = self.bucket(side);
        let length = self.facts.version(side).and_then(Version::size);
        let Some(length) = length.filter(|length| *length <= LARGEST_COMPARED) else { return Ok(None) };
        let Some(object) = bucket.find(self.key, &ReadOptions::default()).await? else { return Ok(None) };
        let Some(body) = bucket.as_stored(self.key, object, Some(length)).await?.body else { return Ok(None) };
        let md5 = bucket.context.backend.md5(body, bucket.context.timeout_for(length)).await;
        Ok(Some(md5.map_err(|error| bucket.failure(error))?))
    }
}

/// Only a listing gives a date together with the clock that wrote it.
async fn listed<B: ProxyBackend>(bucket: Bucket<'_, B>, key: &Key, depth: Depth) -> Result<Known<Entry>, Unknown> {
    if depth == Depth::Heads {
        return Ok(Known::Unavailable);
    }
    Ok(Known::Is(bucket.entry(key.as_str()).await?.ok_or(Unknown::Changed)?))
}

/// An object's headers as the bucket stores them. A key that is listed and may not be read is an error, not a miss.
pub async fn head_as_stored<B: ProxyBackend>(bucket: &Bucket<'_, B>, key: &Key) -> Result<Option<Head>, BucketError> {
    match bucket.read(key, &ReadOptions::head_as_stored()).await {
        Answer::Hit(object) => Ok(Some(object.into_head())),
        Answer::Miss(miss) if miss.reason == MissReason::Denied && bucket.lists(key.as_str()).await? => {
            Err(bucket.failure(FaultKind::Denied))
        }
        Answer::Failure(failure) => Err(failure),
        _ => Ok(None),
    }
}

/// Reads a key that the bucket has listed. The inner error says why it will not serve it, and the outer one is a fault
/// that may pass.
pub async fn read_listed<B: ProxyBackend>(
    bucket: &Bucket<'_, B>,
    key: &Key,
    options: &ReadOptions<'_>,
) -> Result<Result<Head, BucketError>, BucketError> {
    let error = match bucket.read(key, options).await {
        Answer::Hit(object) => return Ok(Ok(object.into_head())),
        Answer::Miss(miss) if miss.reason == MissReason::Denied => bucket.failure(FaultKind::Denied),
        Answer::Failure(failure) => failure,
        _ => bucket.failure(FaultKind::Unserved),
    };
    if error.fault.is_transient() { Err(error) } else { Ok(Err(error)) }
}
