//! Asking a provider for one page of its listing, in the dialect that it speaks.

use http::header::DATE;
use percent_encoding::percent_decode_str;

use crate::backend::{ProxyBackend, R2Bucket, R2Query};
use crate::bucket::Bucket;
use crate::bucket::capability::{Capability, Observed};
use crate::bucket::entry::{Clock, Entry, Query, RawPage};
use crate::bucket::providers::azure;
use crate::config::{Location, Provider, Remote};
use crate::protocol::etag::ETag;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::LAST_CHARACTER;
use crate::protocol::range::is_possible_size;
use crate::protocol::time::iso_date;
use crate::protocol::unicode::composed;
use crate::protocol::xml::Element;

impl<B: ProxyBackend> Bucket<'_, B> {
    /// Fetches one page, in which every name starts with `query.prefix`. A `token` from the previous page takes
    /// precedence over `query.after`.
    pub(super) async fn raw_page(&self, query: Query<'_>, token: Option<&str>) -> Result<RawPage, Fault> {
        let page = match &self.config.location {
            Location::Remote(remote) if remote.provider == Provider::Azure => {
                self.with_retry(|| self.list_azure(remote, query, token)).await
            }
            Location::Remote(remote) => self.with_retry(|| self.list_s3(remote, query, token)).await,
            Location::R2(binding) => self.with_retry(|| self.list_r2(binding, query, token)).await,
        };
        match page {
            Ok(page) if page.objects.iter().all(|object| is_possible_size(object.size)) => {
                within_prefix(page, query.prefix)
            }
            Ok(_) => Err(FaultKind::InvalidResponse.into()),
            Err(fault) if fault.kind == FaultKind::Refused => Err(Fault { kind: FaultKind::Unlistable, ..fault }),
            Err(fault) => Err(fault),
        }
    }

    /// Some older servers ignore `list-type=2` and its parameters, and answer in the first version.
    async fn list_s3(&self, remote: &Remote, query: Query<'_>, token: Option<&str>) -> Result<RawPage, Fault> {
        if self.known(Capability::ListsByMarker).is_none() {
            let start =
                token.map(|token| ("continuation-token", token)).or(query.after.map(|key| ("start-after", key)));
            let (document, clock) = self.ask_s3(remote, query, [Some(("list-type", "2")), start]).await?;
            if !is_version_1(&document) {
                return Ok(read_version_2(&document, clock).ok_or(FaultKind::InvalidResponse)?);
            }
            self.observe(Capability::ListsByMarker, Observed::Lasting(true));
            if start.is_none() {
                return Ok(read_version_1(&document, clock).ok_or(FaultKind::InvalidResponse)?);
            }
        }
        let marker = token.or(query.after).map(|key| ("marker", key));
        let (document, clock) = self.ask_s3(remote, query, [None, marker]).await?;
        Ok(read_version_1(&document, clock).ok_or(FaultKind::InvalidResponse)?)
    }

    async fn ask_s3(
        &self,
        remote: &Remote,
        query: Query<'_>,
        paging: [Option<(&str, &str)>; 2],
    ) -> Result<(Element, Clock), Fault> {
        let limit = query.limit.to_string();
        let mut parameters = vec![("encoding-type", "url"), ("prefix", query.prefix), ("max-keys", &limit)];
        parameters.extend(query.by_folder.then_some(("delimiter", "/")));
        parameters.extend(paging.into_iter().flatten());
        self.get_listing(remote, &parameters, "ListBucketResult").await
    }

    async fn list_azure(&self, remote: &Remote, query: Query<'_>, marker: Option<&str>) -> Result<RawPage, Fault> {
        let parameters = azure::listing_parameters(query, marker);
        let (document, clock) = self.get_listing(remote, &parameters, azure::LISTING).await?;
        Ok(azure::read_page(&document, clock).ok_or(FaultKind::InvalidResponse)?)
    }

    /// Fetches a listing's document, and measures the skew of the clock that wrote its dates.
    async fn get_listing(
        &self,
        remote: &Remote,
        parameters: &[(&str, &str)],
        root: &str,
    ) -> Result<(Element, Clock), Fault> {
        let asked = self.context.backend.now();
        let (document, headers) = self.get_document(remote, "", parameters, root).await?;
        Ok((document, Clock::measure(headers.text(DATE), asked, self.context.backend.now())))
    }

    async fn list_r2(&self, binding: &str, query: Query<'_>, cursor: Option<&str>) -> Result<RawPage, Fault> {
        let query = R2Query {
            prefix: query.prefix.to_owned(),
            by_folder: query.by_folder,
            after: query.after.map(str::to_owned),
            cursor: cursor.map(str::to_owned),
            limit: query.limit,
            with_headers: false,
        };
        let page = self.r2(binding).list(&query).await?;
        let objects = page.objects.into_iter().map(|object| Entry {
            name: object.key,
            size: object.size,
            etag: ETag::parse(&object.etag),
            modified: iso_date(object.uploaded),
            ..Entry::default()
        });
        let folders = page.folders.into_iter().map(Entry::folder);
        Ok(RawPage { objects: objects.collect(), folders: folders.collect(), token: page.cursor })
    }
}

/// A bucket that ignores the prefix must not show another tenant's keys, so other names are an error. There are two
/// harmless cases, in which the server has read the prefix in its own way.
fn within_prefix(mut page: RawPage, prefix: &str) -> Result<RawPage, Fault> {
    if page.names().all(|name| name.starts_with(prefix)) {
        return Ok(page);
    }
    // Real directories cannot hold such names, and their server lists `a/b` for `a//b`.
    if prefix.starts_with('/') || prefix.contains("//") {
        return Ok(RawPage::default());
    }
    // R2 also lists the keys that spell an accent of the prefix in the other way.
    if !page.names().all(|name| name.starts_with(prefix) || composed(name).starts_with(&composed(prefix))) {
        return Err(FaultKind::InvalidResponse.into());
    }
    page.objects.retain(|object| object.name.starts_with(prefix));
    page.folders.retain(|folder| folder.name.starts_with(prefix));
    Ok(page)
}

fn is_version_1(document: &Element) -> bool {
    let has = |name| document.get(name).is_some();
    let has_token = document.get("NextContinuationToken").is_some_and(|token| !token.is_empty());
    !has_token && (document.is_true("IsTruncated") || (has("Marker") && !has("KeyCount") && !has("StartAfter")))
}

fn read_version_2(document: &Element, clock: Clock) -> Option<RawPage> {
    let is_last = document.get("IsTruncated").is_some() && !document.is_true("IsTruncated");
    let token = document.get("NextContinuationToken").filter(|token| !token.is_empty() && !is_last);
    Some(RawPage { token: token.map(str::to_owned), ..read_entries(document, clock)? })
}

/// The first version has no token. A client goes on from `NextMarker`, or where there is none from the last name.
fn read_version_1(document: &Element, clock: Clock) -> Option<RawPage> {
    let page = read_entries(document, clock)?;
    if !document.is_true("IsTruncated") {
        return Some(page);
    }
    let marker = if let Some(marker) = document.get("NextMarker").filter(|marker| !marker.is_empty()) {
        decode(document, marker)?
    } else {
        let past_last_folder = page.folders.last().map(|folder| format!("{}{LAST_CHARACTER}", folder.name));
        page.objects.last().map(|object| object.name.clone()).max(past_last_folder)?
    };
    Some(RawPage { token: Some(marker), ..page })
}

fn read_entries(document: &Element, clock: Clock) -> Option<RawPage> {
    let mut page = RawPage::default();
    for object in document.all("Contents") {
        page.objects.push(Entry {
            name: decode(document, object.get("Key")?)?,
            size: object.get("Size")?.parse().ok()?,
            etag: object.get("ETag").and_then(ETag::parse),
            modified: object.get("LastModified").unwrap_or_default().to_owned(),
            storage_class: object.get("StorageClass").map(str::to_owned),
            clock,
        });
    }
    for folder in document.all("CommonPrefixes") {
        page.folders.push(Entry::folder(decode(document, folder.get("Prefix")?)?));
    }
    Some(page)
}

pub fn decode(document: &Element, name: &str) -> Option<String> {
    if document.get("EncodingType") == Some("url") {
        percent_decode_str(&name.replace('+', " ")).decode_utf8().ok().map(String::from)
    } else {
        Some(name.to_owned())
    }
}
