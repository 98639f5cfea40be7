//! Judging one key that main and a fallback hold differently: by the copy's record, by content, and last by clocks.

use super::kind::{Finding, FindingKind};
use crate::backend::ProxyBackend;
use crate::bucket::{
    Answer, Bucket, Clock, CopyRecord, Entry, Integrity, MirrorRecord, MissReason, Object, RECEIPT_ETAG, ReadOptions,
    Readable,
};
use crate::config::{Chain, Location};
use crate::copy::{CopyError, as_stored};
use crate::protocol::etag::{ETag, same_bytes};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;
use crate::protocol::time::parse_iso_date;

/// Objects up to this size are read and compared where their ETags cannot be.
const LARGEST_COMPARED: u64 = 256 << 20;

/// A bucket, and what its listing says of the key.
pub struct Side<'a, B> {
    pub bucket: Bucket<'a, B>,
    pub entry: &'a Entry,
}

pub struct Pair<'a, B> {
    pub key: &'a Key,
    pub chain: &'a Chain<'a>,
    pub main: Side<'a, B>,
    pub source: Side<'a, B>,
}

pub fn look_identical(main: &Entry, source: &Entry) -> bool {
    main.size == source.size && (main.size == 0 || same_bytes(main.etag.as_ref(), source.etag.as_ref()))
}

/// Main's object as it is stored. If the Worker may not read it, the key would be a 404 after the cut-over.
pub async fn head_as_stored<B: ProxyBackend>(
    main: &Bucket<'_, B>,
    key: &Key,
) -> Result<Option<Object<B::Body>>, CopyError> {
    match main.read(key, &ReadOptions::head_as_stored()).await {
        Answer::Hit(object) => Ok(Some(object)),
        Answer::Miss(miss) if miss.reason == MissReason::Denied && main.lists(key.as_str()).await? => {
            Err(CopyError::unreadable(main.config))
        }
        Answer::Failure(failure) => Err(failure.into()),
        _ => Ok(None),
    }
}

/// A fallback's object, or why the key is unreachable. A fault that may pass is an error, and not a finding.
pub async fn read_listed<B: ProxyBackend>(
    source: &Bucket<'_, B>,
    key: &Key,
    options: &ReadOptions<'_>,
) -> Result<Result<Object<B::Body>, Finding>, CopyError> {
    let error = match source.read(key, options).await {
        Answer::Hit(object) => return Ok(Ok(object)),
        Answer::Miss(miss) if miss.reason == MissReason::Denied => CopyError::unreadable(source.config),
        Answer::Failure(failure) => failure.into(),
        _ => CopyError::unserved(source.config),
    };
    if error.is_transient { Err(error) } else { Ok(Err(FindingKind::Unreachable.because(error.reason))) }
}

/// The note on an object that the Worker has mirrored, unless somebody has changed the object since.
pub async fn mirror_note<'a, B: ProxyBackend>(
    main: &Bucket<'_, B>,
    key: &Key,
    object: &'a Object<B::Body>,
) -> Result<Option<MirrorRecord<'a>>, CopyError> {
    let Some(note) = MirrorRecord::of(key, object) else { return Ok(None) };
    if note.md5.is_some() {
        return Ok(Some(note));
    }
    // The receipt may have expired with main's objects, or a crash may have come before it.
    let receipt = main.find(&MirrorRecord::receipt_name(key, note.etag.as_ref()), &ReadOptions::default()).await?;
    let written = receipt.as_ref().and_then(|receipt| ETag::parse(receipt.headers.text(RECEIPT_ETAG)?));
    Ok(written.zip(object.stored_etag()).is_none_or(|(written, own)| written.strongly_equals(&own)).then_some(note))
}

impl<B: ProxyBackend> Pair<'_, B> {
    /// `None` if they are identical after all.
    pub async fn judge(&self) -> Result<Option<Finding>, CopyError> {
        let Some(own) = head_as_stored(&self.main.bucket, self.key).await? else {
            return Ok(Some(FindingKind::Missing.because("Main lists the key, but does not serve it.")));
        };
        let record = own.record.as_deref().filter(|record| record.integrity != Integrity::Moved);
        let listed = self.source.entry.etag.as_ref();
        if let Some(record) = record.filter(|record| same_bytes(record.etag.as_ref(), listed)) {
            return Ok(self.source_is_unchanged(record));
        }
        let source = match read_listed(&self.source.bucket, self.key, &ReadOptions::head()).await? {
            Ok(source) => source,
            Err(finding) => return Ok(Some(finding)),
        };
        let note = mirror_note(&self.main.bucket, self.key, &source).await?;
        Ok(match record {
            Some(record) if record.is_of(&source.headers) => self.source_is_unchanged(record),
            _ if note.as_ref().is_some_and(|note| same_bytes(own.stored_etag().as_ref(), note.etag.as_ref())) => None,
            _ if note.as_ref().is_some_and(|note| !own.is_copy && self.was_written_since(note)) => {
                Some(FindingKind::Superseded.because("The fallback has the mirror of an earlier write to main."))
            }
            _ if self.have_same_bytes(&own, &source).await? => None,
            Some(record) if record.integrity == Integrity::Untouched => Some(self.source_has_changed(record)),
            Some(record) if record.integrity == Integrity::Unproven => {
                Some(self.conflict("The source has changed, and nothing proves that main's copy has not been edited."))
            }
            None if own.record.is_some() => Some(
                self.conflict("Main's object was copied or moved there from another key, so its date says nothing."),
            ),
            _ => Some(self.by_clocks()),
        })
    }

    /// Both times are by main's clock.
    fn was_written_since(&self, note: &MirrorRecord) -> bool {
        parse_iso_date(&self.main.entry.modified).is_some_and(|own| own.as_secs() >= note.modified)
    }

    fn source_is_unchanged(&self, record: &CopyRecord) -> Option<Finding> {
        if record.integrity == Integrity::Edited {
            return Some(
                FindingKind::Superseded.because("Its copy has been edited in main, and the source has not changed."),
            );
        }
        (self.main.entry.size != self.source.entry.size)
            .then(|| self.conflict("Its copy has another size than its source."))
    }

    fn source_has_changed(&self, record: &CopyRecord) -> Finding {
        let mut above = self.chain.fallbacks.iter().take_while(|bucket| bucket.name != self.source.bucket.config.name);
        match &record.bucket {
            Some(name) if above.any(|bucket| bucket.name == *name) => {
                self.conflict(&format!("Main has a copy from {name}, which no longer holds the key."))
            }
            // Without a seal, it may be the copy of another key that somebody has moved here.
            None if self.is_main_newer() => {
                self.conflict("Main has a copy of something else, made after the source's last write.")
            }
            _ => FindingKind::Outdated
                .because(format!("It has changed in {} since it was copied.", self.source.bucket.config.name)),
        }
    }

    fn by_clocks(&self) -> Finding {
        if !self.is_main_newer() {
            self.conflict("Main's object differs, and is not provably newer.")
        } else if self.main.entry.size == 0 {
            self.conflict("Main's object is empty, as an interrupted tool may leave it.")
        } else {
            FindingKind::Superseded.because(format!("Main's object is newer. {}", self.describe()))
        }
    }

    pub fn is_main_newer(&self) -> bool {
        let [main, source] = [&self.main, &self.source].map(|side| match &side.bucket.config.location {
            Location::Remote(remote) => remote.authority.as_str(),
            Location::R2(_) => "",
        });
        // One server has one clock, however wrong.
        let clock = |side: &Side<B>| if main == source { Clock::default() } else { side.entry.clock };
        let [main, source] = [&self.main, &self.source].map(|side| clock(side).span(&side.entry.modified));
        main.zip(source).is_some_and(|((earliest, _), (_, latest))| earliest >= latest)
    }

    pub async fn have_same_bytes(&self, own: &Object<B::Body>, source: &Object<B::Body>) -> Result<bool, CopyError> {
        if self.main.entry.size != self.source.entry.size {
            return Ok(false);
        } else if same_bytes(own.headers.etag().as_ref(), source.headers.etag().as_ref()) {
            return Ok(true);
        }
        let Some(own) = self.md5(&self.main, own).await? else { return Ok(false) };
        Ok(self.md5(&self.source, source).await? == Some(own))
    }

    async fn md5(
        &self,
        Side { bucket, entry }: &Side<'_, B>,
        head: &Object<B::Body>,
    ) -> Result<Option<[u8; 16]>, CopyError> {
        if head.md5.is_some() || entry.size > LARGEST_COMPARED {
            return Ok(head.md5);
        }
        let Some(object) = bucket.find(self.key, &ReadOptions::default()).await? else { return Ok(None) };
        let Some(body) = as_stored(bucket, self.key, object, Some(entry.size)).await?.body else { return Ok(None) };
        let md5 = bucket.context.backend.md5(body, bucket.context.timeout_for(entry.size)).await;
        Ok(Some(md5.map_err(|error| bucket.failure(error))?))
    }

    pub fn conflict(&self, reason: &str) -> Finding {
        FindingKind::Conflict.because(format!("{reason} {}", self.describe()))
    }

    fn describe(&self) -> String {
        let side = |side: &Side<B>| {
            format!("{} has {} bytes from {}", side.bucket.config.name, side.entry.size, side.entry.modified)
        };
        format!("{}; {}.", side(&self.main), side(&self.source))
    }
}
