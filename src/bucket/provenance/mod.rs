//! Where an object has come from: a user's write, the Worker's copy of a fallback's object, or its mirror of main's.

mod copy_record;
mod mirror_record;
mod storage;

use std::time::Duration;

use copy_record::MIRROR;
pub use copy_record::{
    COPY, CopyRecord, Integrity, RECEIPT_ETAG, headers_hash, md5_of, normal_forms, without_copy_record,
};
use http::HeaderMap;
pub use mirror_record::MirrorRecord;
pub use storage::StorageId;

use super::{Answer, Bucket, Object, ReadOptions};
use crate::backend::ProxyBackend;
use crate::protocol::etag::{ETag, or_empty, same_bytes};
use crate::protocol::fault::Fault;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

/// A receipt that matches an ETag always will, so it need not be read again.
const RECEIPT_LIFETIME: Duration = Duration::from_hours(24 * 365);

impl<B: ProxyBackend> Bucket<'_, B> {
    /// Moves a copy's record out of its headers. A copy has two ETags, its own and its source's. A request that names
    /// one of them is shown that one, so that a download which the copy overtakes can go on.
    pub(super) async fn recognise(
        &self,
        key: &Key,
        object: &mut Object<B::Body>,
        options: &ReadOptions<'_>,
    ) -> Result<(), Fault> {
        object.mirror_record = object.headers.remove(MIRROR);
        if !object.headers.contains_key(COPY) {
            return Ok(());
        }
        let size = object.size();
        let (mut record, may_have_receipt) = CopyRecord::take(&mut object.headers, key, size, object.md5);
        if may_have_receipt && let Some(matches) = Box::pin(self.matches_receipt(key, &record)).await? {
            record.integrity = if matches { Integrity::Untouched } else { Integrity::Edited };
        }
        object.is_copy = record.is_copy();
        let [names_copy, names_source] = [&record.stored_etag, &record.etag]
            .map(|etag| etag.as_ref().is_some_and(|etag| options.conditions.names(etag)));
        let shows_source_etag = if names_copy == names_source { !options.as_stored } else { names_source };
        if object.is_copy {
            record.show_source_date(&mut object.headers);
        }
        if object.is_copy && shows_source_etag {
            record.show_source_etag(&mut object.headers);
        }
        object.record = Some(Box::new(record));
        Ok(())
    }

    pub(super) async fn holds_copy(&self, key: &Key) -> Result<bool, Fault> {
        let head = &ReadOptions::head();
        let Answer::Hit(mut object) = self.ask_provider(&self.stored_key(key.as_str()), head).await? else {
            return Ok(false);
        };
        self.recognise(key, &mut object, head).await.map(|()| object.is_copy)
    }

    /// Whether the copy's receipt holds the ETag that the copy has now. Returns `None` if there is no receipt.
    async fn matches_receipt(&self, key: &Key, record: &CopyRecord) -> Result<Option<bool>, Fault> {
        let name = self.stored_key(CopyRecord::receipt_name(key, record.etag.as_ref()).as_str());
        let subject = &[&name, or_empty(record.stored_etag.as_ref())].concat();
        if self.is_noted(subject) {
            return Ok(Some(true));
        }
        let Answer::Hit(receipt) = self.ask_provider(&name, &ReadOptions::default()).await? else { return Ok(None) };
        let written = receipt.headers.text(RECEIPT_ETAG).and_then(ETag::parse);
        let matches = same_bytes(written.as_ref(), record.stored_etag.as_ref());
        if matches {
            self.note(subject, RECEIPT_LIFETIME);
        }
        Ok(Some(matches))
    }
}

/// Whether the headers, as a provider has sent them, have a record of either kind.
pub fn is_workers_write(headers: &HeaderMap) -> bool {
    headers.contains_key(COPY) || headers.contains_key(MIRROR)
}
