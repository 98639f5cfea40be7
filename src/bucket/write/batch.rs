//! Deleting many keys in one request.

use std::collections::BTreeSet;

use futures_util::{StreamExt, stream};
use http::header::CONTENT_TYPE;
use http::{Method, StatusCode};

use super::checksum::md5;
use super::{WriteError, Writer};
use crate::backend::{ProxyBackend, R2Bucket, Upload};
use crate::bucket::capability::{Capability, Observed};
use crate::config::{Location, Remote};
use crate::context::costs;
use crate::protocol::api_error::ApiError;
use crate::protocol::etag::ETag;
use crate::protocol::fault::Fault;
use crate::protocol::headers::header_map;
use crate::protocol::key::Key;
use crate::protocol::xml::Xml;

const MOST_PER_BATCH: usize = 1000;

/// One key to delete. A bucket that supports conditional deletes keeps the object unless it has this ETag.
#[derive(Clone, Copy)]
pub struct Deletion<'a> {
    pub key: &'a Key,
    pub etag: Option<&'a ETag>,
}

impl<B: ProxyBackend> Writer<'_, B> {
    /// Returns one result for each deletion, in order.
    ///
    /// A key counts as deleted by a batch only if the bucket says so. Any other is then deleted by itself, which gives its
    /// exact error, and also serves the buckets that take no batches.
    pub async fn delete_all(&self, deletions: &[Deletion<'_>]) -> Vec<Result<(), WriteError>> {
        if let [only] = deletions {
            return vec![self.delete_one(only).await];
        }
        let mut deleted = BTreeSet::new();
        let batched: Vec<_> = deletions.iter().copied().filter(|deletion| self.can_batch(deletion.key)).collect();
        for batch in batched.chunks(MOST_PER_BATCH).filter(|batch| batch.len() > 1) {
            if self.takes_batches() {
                deleted.extend(self.delete_batch(batch).await);
            }
        }
        let deleted = &deleted;
        let finish = |deletion| async move { self.delete_unless_among(deleted, deletion).await };
        stream::iter(deletions).map(finish).buffered(costs::AT_ONCE).collect().await
    }

    /// As `delete_own`, for many keys.
    #[expect(clippy::disallowed_methods, reason = "the keys are no user's")]
    pub async fn delete_all_own(&self, keys: &[Key]) -> Vec<Result<(), WriteError>> {
        if !keys.iter().all(Key::is_reserved) {
            return keys.iter().map(|_| Err(super::not_own())).collect();
        }
        self.delete_all(&keys.iter().map(|key| Deletion { key, etag: None }).collect::<Vec<_>>()).await
    }

    /// Finds out what a delete costs: whether the bucket takes batches, and whether it leaves markers of its own.
    pub async fn probe_deletes(&self) -> Result<(), WriteError> {
        if self.is_r2() || self.bucket.known(Capability::Versioned).is_some() {
            return Ok(());
        }
        let [plain, conditional] = &["delete", "delete-if"].map(|purpose| self.probe_key(purpose));
        let batch =
            [Deletion { key: plain, etag: None }, Deletion { key: conditional, etag: Some(&ETag::of_md5([0; 16])) }];
        if !self.can_batch(plain) || self.delete_batch(&batch).await.is_empty() {
            self.bucket.observe(Capability::BatchDelete, Observed::ForNow(false));
            self.delete_own(plain).await?;
        }
        self.bucket.marker_left_for(plain).await?;
        Ok(())
    }

    /// Whether this key can be deleted without a request of its own.
    pub fn can_batch(&self, key: &Key) -> bool {
        self.takes_batches() && (self.is_r2() || survives_xml(&self.bucket.stored_key(key.as_str())))
    }

    /// This is true until the bucket has refused a batch.
    pub fn takes_batches(&self) -> bool {
        !self.is_google() && self.bucket.known(Capability::BatchDelete) != Some(false)
    }

    async fn delete_unless_among(&self, deleted: &BTreeSet<String>, deletion: &Deletion<'_>) -> Result<(), WriteError> {
        if deleted.contains(&self.stored_key(deletion.key)?) {
            return Ok(());
        } else if self.bucket.context.subrequests_left() < costs::AFTER_DELETES {
            return Err(ApiError::out_of_subrequests().into());
        }
        self.delete_one(deletion).await
    }

    #[expect(clippy::disallowed_methods, reason = "the callers of delete_all are checked")]
    async fn delete_one(&self, deletion: &Deletion<'_>) -> Result<(), WriteError> {
        match deletion.etag {
            Some(etag) => self.delete_if_matches(deletion.key, etag).await,
            None => self.delete(deletion.key).await,
        }
    }

    /// Returns the stored names that the bucket has deleted.
    async fn delete_batch(&self, batch: &[Deletion<'_>]) -> Vec<String> {
        let targets = batch.iter().filter_map(|deletion| Some((self.stored_key(deletion.key).ok()?, deletion.etag)));
        match &self.bucket.config.location {
            Location::R2(binding) => {
                let names: Vec<_> = targets.map(|(name, _)| name).collect();
                if self.bucket.r2(binding).delete(&names).await.is_ok() { names } else { Vec::new() }
            }
            Location::Remote(remote) => {
                let targets: Vec<_> = targets.collect();
                self.post_batch(remote, &targets).await.unwrap_or_else(|fault| {
                    if !fault.is_transient() || fault.status == Some(StatusCode::NOT_IMPLEMENTED) {
                        self.bucket.observe(Capability::BatchDelete, Observed::ForNow(false));
                    }
                    Vec::new()
                })
            }
        }
    }

    async fn post_batch(&self, remote: &Remote, targets: &[(String, Option<&ETag>)]) -> Result<Vec<String>, Fault> {
        let document = Xml::document("Delete", |xml| {
            for (name, etag) in targets {
                xml.group("Object", |xml| {
                    xml.text("Key", name);
                    if let Some(etag) = etag {
                        xml.text("ETag", etag.as_str());
                    }
                });
            }
        });
        let headers = header_map([(CONTENT_TYPE.as_str(), "application/xml"), ("content-md5", &md5(&document))]);
        let request = self.bucket.request(remote, Method::POST, "", &[("delete", "")], headers)?;
        let response = self.send(remote, request.map(|_| Upload::text(document))).await?;
        let (result, _) = self.bucket.read_document(response, "DeleteResult", self.bucket.timeout()).await?;
        // Garage gives an error for a key that it lacks, where S3 reports success.
        let absent = result.all("Error").filter(|error| error.get("Code") == Some("NoSuchKey"));
        Ok(result.all("Deleted").chain(absent).filter_map(|deleted| Some(deleted.get("Key")?.to_owned())).collect())
    }
}

/// Some servers read such a name in one way in a URL and in another in a document, and would then delete the wrong key.
fn survives_xml(name: &str) -> bool {
    let is_plain = |character: char| !character.is_control() && !matches!(character, '\\' | '\u{fffe}' | '\u{ffff}');
    name.chars().all(is_plain)
        && name.trim() == name
        && !name.starts_with('/')
        && !name.ends_with('/')
        && !name.contains("//")
}
