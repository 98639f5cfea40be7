//! The one door for every delete or replacement that no client has asked for.
//!
//! The last copy of an object is never destroyed by inference. `permit` takes the evidence and decides, and only its
//! `Permit` can remove an object or let a transfer write over one. Clippy refuses any other call to `Writer::delete`.

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, BucketError, Deletion, Head, Precondition, ReadOptions, WriteError, Writer};
use crate::compare::{Doubt, Order, Relation, relate_heads};
use crate::config::Chain;
use crate::context::Context;
use crate::protocol::etag::{ETag, same_bytes};

use crate::protocol::key::Key;

/// Why an object may go.
#[derive(Clone, Copy)]
pub enum Evidence<'a> {
    /// The operator has named it, or was shown it and has agreed.
    Agreed,
    /// It is in main, and has just been seen to relate in this way to a fallback's object.
    InFallback(&'a Relation),
    /// It is in the mirror, and main's object or marker has just been seen to relate to it in this way.
    InMain(&'a Relation, MainWrite),
}

/// What is known of the write that has made main's object, or its marker.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MainWrite {
    /// Any tool may have made it.
    Unknown,
    /// The S3 endpoint has acknowledged it.
    Acknowledged,
    /// The mirror's object was seen before the S3 endpoint acknowledged it, and so is older whatever the clocks say.
    Superseding,
}

/// The right to destroy one version of one key.
pub struct Permit {
    key: Key,
    /// Only a server that gives no ETags has none. Its object can be removed, but not replaced.
    etag: Option<ETag>,
}

/// `etag` is that of the version which the evidence is about.
pub fn permit(key: &Key, etag: Option<ETag>, evidence: Evidence) -> Option<Permit> {
    evidence.is_enough().then(|| Permit { key: key.clone(), etag })
}

impl Evidence<'_> {
    pub fn is_enough(self) -> bool {
        match self {
            Self::Agreed | Self::InMain(_, MainWrite::Superseding) => true,
            Self::InFallback(relation) => matches!(relation, Relation::Same { .. } | Relation::CopyOutdated),
            Self::InMain(relation, write) => {
                let is_acknowledged = write == MainWrite::Acknowledged;
                match *relation {
                    Relation::MirrorBehind { .. } => true,
                    Relation::CopyEdited { order } => order == Order::MainNewer || !is_acknowledged,
                    // S3 dates a multipart upload from its start, so a client's later write can seem older.
                    Relation::Differ { doubt: Some(Doubt::OlderThanMirrored), .. } => is_acknowledged,
                    Relation::Differ { order, doubt } => {
                        order == Order::MainNewer && (doubt.is_none() || is_acknowledged)
                    }
                    Relation::Deleted { order, .. } | Relation::Same { order, .. } => order == Order::MainNewer,
                    _ => false,
                }
            }
        }
    }
}

impl Permit {
    /// Fails with `WriteError::Conflict` if the bucket sees that the object is no longer that version.
    #[expect(clippy::disallowed_methods, reason = "this is the door")]
    pub async fn remove<B: ProxyBackend>(self, writer: &Writer<'_, B>) -> Result<(), WriteError> {
        match &self.etag {
            Some(etag) => writer.delete_if_matches(&self.key, etag).await,
            None => writer.delete(&self.key).await,
        }
    }

    /// Looks at the object once more, for a caller whose evidence took several requests. Many servers ignore a condition
    /// on a delete.
    pub async fn remove_if_unchanged<B: ProxyBackend>(self, writer: &Writer<'_, B>) -> Result<(), WriteError> {
        let now = writer.bucket.find(&self.key, &ReadOptions::head_as_stored()).await?;
        if !same_bytes(now.and_then(|object| object.stored_etag()).as_ref(), self.etag.as_ref()) {
            return Err(WriteError::Conflict);
        }
        self.remove(writer).await
    }

    pub fn etag(&self) -> Option<&ETag> {
        self.etag.as_ref()
    }

    /// The condition for a write over the object.
    pub fn precondition(&self) -> Precondition {
        self.etag.clone().map_or(Precondition::Absent, Precondition::Matches)
    }
}

/// As `Permit::remove`, in as few requests as the bucket allows. Returns one result for each permit, in order.
#[expect(clippy::disallowed_methods, reason = "this is the door")]
pub async fn remove_all<B: ProxyBackend>(writer: &Writer<'_, B>, permits: Vec<Permit>) -> Vec<Result<(), WriteError>> {
    let deletions = permits.iter().map(|permit| Deletion { key: &permit.key, etag: permit.etag.as_ref() });
    writer.delete_all(&deletions.collect::<Vec<_>>()).await
}

/// Looks in each fallback for the bytes of main's copy, or for a later version from the same storage.
pub async fn permit_for_copy<B: ProxyBackend>(
    context: &Context<B>,
    chain: &Chain<'_>,
    key: &Key,
    copy: &Head,
) -> Result<Option<Permit>, BucketError> {
    for fallback in Bucket::fallbacks_of(context, chain) {
        // A GET, because a HEAD succeeds for an object that is archived, or whose KMS key is denied.
        let options = &ReadOptions { as_stored: key.as_str().ends_with('/'), ..ReadOptions::default() };
        let Some(object) = fallback.find(key, options).await? else { continue };
        let object = fallback.as_stored(key, object, None).await?.into_head();
        if fallback.may_be_error_page(key, &object) {
            continue;
        }
        let relation = relate_heads(copy.clone(), object, fallback.storage_id().await?);
        // During maintenance, a website's one answer would pass for a later version of every file.
        if relation == Relation::CopyOutdated && fallback.answers_every_name(key).await? {
            continue;
        }
        if let permit @ Some(_) = permit(key, copy.stored_etag(), Evidence::InFallback(&relation)) {
            return Ok(permit);
        }
    }
    Ok(None)
}
