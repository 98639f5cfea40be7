//! What it takes to make one key in the mirror equal to main's, and whether that may be done.

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, MirrorRecord, Object};
use crate::compare::{Finding, FindingKind, Pair, Side, head_as_stored, mirror_note};
use crate::config::Chain;
use crate::context::Context;
use crate::copy::CopyError;
use crate::overlay::{is_marked, marker};
use crate::protocol::etag::{ETag, same_bytes};
use crate::protocol::headers::{HeaderMapExt, is_stored};
use crate::protocol::key::Key;
use crate::protocol::time::parse_iso_date;

pub enum Plan {
    Nothing,
    /// Over the object with this ETag, if there is one.
    Write(Option<ETag>),
    Delete(ETag),
    Conflict(String),
    /// Main has no write of its own and no marker. It may have a copy from a fallback, which is never mirrored.
    NoWrite,
}

/// One key, in main and in the mirror.
pub struct Sides<'a, B> {
    pub main: Bucket<'a, B>,
    pub mirror: Bucket<'a, B>,
    pub chain: &'a Chain<'a>,
    pub key: &'a Key,
    /// The S3 endpoint has written it. Otherwise main's object may be any tool's.
    pub is_announced: bool,
    /// See `MirrorJob::supersedes`.
    pub supersedes: Option<&'a ETag>,
}

impl<'a, B: ProxyBackend> Sides<'a, B> {
    /// `chain` is from `Chain::with_mirror`.
    pub fn new(context: &'a Context<B>, chain: &'a Chain<'a>, key: &'a Key) -> Result<Self, CopyError> {
        let (main, [mirror]) = (chain.main, chain.fallbacks) else {
            return Err(CopyError::permanent("Its chain has no mirror."));
        };
        let [main, mirror] = [main, mirror].map(|config| Bucket::of(context, chain, config));
        Ok(Self { main, mirror, chain, key, is_announced: false, supersedes: None })
    }

    /// The mirror is asked first. A write on the condition that it is still so then never puts an older state on a newer.
    pub async fn plan(&self) -> Result<Plan, CopyError> {
        let theirs = head_as_stored(&self.mirror, self.key).await?;
        let own = head_as_stored(&self.main, self.key).await?;
        if theirs.is_some() && self.mirror_holds_other_key().await? {
            let reason =
                "The mirror takes it and another Unicode spelling for one key, and holds that other key's object.";
            return Ok(Plan::Conflict(reason.into()));
        }
        match (&own, &theirs) {
            (Some(own), None) if !own.is_copy && !self.mirror.can_hold(self.key) => {
                Ok(Plan::Conflict("Behind the mirror's prefix, the key is longer than 1,024 bytes.".into()))
            }
            (Some(own), None) if !own.is_copy => Ok(Plan::Write(None)),
            (Some(own), Some(theirs)) if !own.is_copy => self.replace(own, theirs).await,
            // Nothing is inferred from an absence: main's objects may expire.
            _ => match (is_marked(self.main.context, self.chain, self.key).await?, &theirs) {
                (true, Some(theirs)) => self.delete(theirs).await,
                (true, None) => Ok(Plan::Nothing),
                (false, _) => Ok(Plan::NoWrite),
            },
        }
    }

    /// Whether the mirror's object for this key is really that of another spelling, which main has too.
    async fn mirror_holds_other_key(&self) -> Result<bool, CopyError> {
        let Some(other) = self.mirror.folded_spelling(self.key).await? else { return Ok(false) };
        Ok(self.main.lists(other.as_str()).await?)
    }

    async fn replace(&self, own: &Object<B::Body>, theirs: &Object<B::Body>) -> Result<Plan, CopyError> {
        let write = Plan::Write(Some(etag_of(theirs)?));
        if let Some(note) = mirror_note(&self.main, self.key, theirs).await? {
            return Ok(if note.stamp == MirrorRecord::stamp(&own.headers) { Plan::Nothing } else { write });
        } else if self.is_superseded(theirs) {
            return Ok(write);
        }
        self.compare(self.key, async |pair| {
            if !self.is_announced {
                return Ok(match pair.judge().await? {
                    None => Plan::Nothing,
                    Some(Finding { kind: FindingKind::Superseded, .. }) => write,
                    Some(Finding { detail, .. }) => Plan::Conflict(detail),
                });
            }
            let has_headers =
                own.headers.texts().all(|(name, value)| !is_stored(name) || theirs.headers.text(name) == Some(value));
            Ok(if pair.is_main_newer() {
                write
            } else if has_headers && pair.have_same_bytes(own, theirs).await? {
                Plan::Nothing
            } else {
                Plan::Conflict(pair.conflict("The mirror has a write of its own, which may be newer.").detail)
            })
        })
        .await
    }

    async fn delete(&self, theirs: &Object<B::Body>) -> Result<Plan, CopyError> {
        let delete = Plan::Delete(etag_of(theirs)?);
        if self.is_superseded(theirs) {
            return Ok(delete);
        }
        let note = mirror_note(&self.main, self.key, theirs).await?;
        self.compare(&marker(&self.main, self.key), async |pair| {
            let deleted = parse_iso_date(&pair.main.entry.modified).unwrap_or_default().as_secs();
            Ok(if note.map_or_else(|| pair.is_main_newer(), |note| note.modified <= deleted) {
                delete
            } else {
                Plan::Conflict(
                    pair.conflict("It was deleted in main, and the mirror's object may be newer than that.").detail,
                )
            })
        })
        .await
    }

    fn is_superseded(&self, theirs: &Object<B::Body>) -> bool {
        same_bytes(self.supersedes, theirs.stored_etag().as_ref())
    }

    /// Listings give the times, and the clocks that wrote them. `own` is the key in main, or its marker.
    async fn compare(
        &self,
        own: &Key,
        judge: impl AsyncFnOnce(Pair<'_, B>) -> Result<Plan, CopyError>,
    ) -> Result<Plan, CopyError> {
        let entries = (self.mirror.entry(self.key.as_str()).await?, self.main.entry(own.as_str()).await?);
        let (Some(theirs), Some(own)) = &entries else {
            return Err(CopyError::transient("It changed while it was being compared."));
        };
        let main = Side { bucket: self.main, entry: own };
        let source = Side { bucket: self.mirror, entry: theirs };
        judge(Pair { key: self.key, chain: self.chain, main, source }).await
    }
}

fn etag_of<Body>(object: &Object<Body>) -> Result<ETag, CopyError> {
    object.stored_etag().ok_or_else(|| CopyError::permanent("The mirror's object has no strong ETag."))
}
