//! When a versioned main's own delete marker hides a fallback's object.
//!
//! A reset must undo such a marker. To remove it would bring back the version before it, and to remove those versions
//! would destroy them. So the reset leaves a note that this marker is to be ignored. See docs/formats.md.

use std::collections::BTreeMap;

use super::deletes::named_after;
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{
    Bucket, BucketError, PAGE_SIZE, Precondition, ProviderMarker, Query, ReadOptions, WriteError, Writer,
};
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::key::{Key, just_before};
use crate::protocol::time::parse_iso_date;

pub const IGNORED: &str = ".fallback/ignored/";
const VERSION: &str = "x-amz-meta-version";

/// `version` is the id of the marker that main has just answered with.
pub(super) async fn hides<B: ProxyBackend>(
    main: &Bucket<'_, B>,
    key: &Key,
    version: Option<&str>,
) -> Result<bool, BucketError> {
    // A lifecycle rule leaves the same marker, and with a mirror the expired file is to be served from the fallback.
    if main.context.config().routes.mirror.is_some() {
        return Ok(false);
    }
    let Some(note) = main.find(&named_after(IGNORED, main, key), &ReadOptions::default()).await? else {
        return Ok(true);
    };
    Ok(note.headers.text(VERSION).zip(version).is_some_and(|(ignored, latest)| ignored != latest))
}

pub async fn ignore<B: ProxyBackend>(writer: &Writer<'_, B>, marker: &ProviderMarker) -> Result<(), WriteError> {
    let metadata = header_map(marker.version.as_deref().map(|version| (VERSION, version)));
    let name = &named_after(IGNORED, &writer.bucket, &marker.key);
    writer.put(name, metadata, Upload::empty(), &Precondition::None).await.map(drop)
}

/// Leaves out the markers whose note is newer than they are. `markers` are in order.
pub async fn not_yet_ignored<B: ProxyBackend>(
    main: &Bucket<'_, B>,
    mut markers: Vec<ProviderMarker>,
) -> Result<Vec<ProviderMarker>, BucketError> {
    let Some(first) = markers.first() else { return Ok(markers) };
    let after = just_before(first.key.as_str());
    let page =
        main.list(IGNORED, Query { prefix: "", by_folder: false, after: Some(&after), limit: PAGE_SIZE }).await?;
    let noted: BTreeMap<_, _> =
        page.entries.iter().map(|note| (note.name.as_str(), parse_iso_date(&note.modified))).collect();
    markers.retain(|marker| marker.made.is_none() || noted.get(marker.key.as_str()).copied().flatten() <= marker.made);
    Ok(markers)
}
