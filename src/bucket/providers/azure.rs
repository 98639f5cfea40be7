//! Azure Blob Storage, as a fallback. A blob is read as an S3 object is, and the listing is Azure's own:
//! <https://learn.microsoft.com/rest/api/storageservices/list-blobs>.

use http::HeaderMap;

use crate::bucket::entry::{Clock, Entry, Query, RawPage};
use crate::config::{Provider, Remote};
use crate::protocol::etag::ETag;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::range::{ByteRange, Selection};
use crate::protocol::time::{iso_date, parse_http_date};
use crate::protocol::xml::Element;

pub const LISTING: &str = "EnumerationResults";

/// Returns the API version to request. Without one, Azure's ETags have no quotes and open ranges do not work. Both
/// versions support `startFrom`. An emulator gets the older one, because it refuses a version newer than itself.
pub fn version(remote: &Remote) -> &'static str {
    if remote.is_hosted_by_azure() { "2026-02-06" } else { "2023-08-03" }
}

/// With a SAS token, Azure ignores `x-ms-version`, and uses the token's own `sv` unless the query has this parameter.
pub fn version_parameter(remote: &Remote) -> Option<(&'static str, &'static str)> {
    let token = remote.query.as_deref().filter(|_| remote.provider == Provider::Azure)?;
    let has_own = token.split('&').any(|parameter| parameter.starts_with("api-version="));
    (!has_own).then_some(("api-version", version(remote)))
}

/// Azure has no suffix ranges, so one is spelt out from the size that a HEAD gives.
pub fn without_suffix(suffix: ByteRange, head: &HeaderMap) -> Option<ByteRange> {
    match suffix.select(head.content_length()?) {
        Selection::Part { first, last } => Some(ByteRange::Closed { first, last }),
        _ => None,
    }
}

pub fn listing_parameters<'a>(query: Query<'a>, marker: Option<&'a str>) -> Vec<(&'a str, &'a str)> {
    let optional = [
        ("prefix", Some(query.prefix).filter(|prefix| !prefix.is_empty())),
        ("delimiter", query.by_folder.then_some("/")),
        ("startFrom", query.after.filter(|_| marker.is_none())),
        ("marker", marker),
        // The page may have to pass over everything before `after`.
        ("maxresults", Some(if query.after.is_some() || query.limit > 50 { "1000" } else { "50" })),
    ];
    let given = optional.into_iter().filter_map(|(name, value)| Some((name, value?)));
    given.chain([("restype", "container"), ("comp", "list")]).collect()
}

pub fn read_page(document: &Element, clock: Clock) -> Option<RawPage> {
    let blobs = document.all("Blobs").next()?;
    let mut page = RawPage::default();
    for blob in blobs.all("Blob") {
        let properties = blob.all("Properties").next()?;
        // An account with real directories lists them too.
        if properties.get("ResourceType") != Some("directory") {
            page.objects.push(Entry {
                name: blob.get("Name")?.to_owned(),
                size: properties.get("Content-Length")?.parse().ok()?,
                etag: ETag::parse(&format!("\"{}\"", properties.get("Etag")?.trim_matches('"'))),
                modified: iso_date(parse_http_date(properties.get("Last-Modified")?)?),
                storage_class: None,
                clock,
            });
        }
    }
    for folder in blobs.all("BlobPrefix") {
        page.folders.push(Entry::folder(folder.get("Name")?.to_owned()));
    }
    page.token = document.get("NextMarker").filter(|marker| !marker.is_empty()).map(str::to_owned);
    Some(page)
}
