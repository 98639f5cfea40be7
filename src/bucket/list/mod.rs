//! One page of a bucket's keys, in UTF-8 byte order whatever the provider's.

mod directory_order;

use http::header::{DATE, SERVER};
use percent_encoding::percent_decode_str;

use super::entry::{Clock, Entry, Query};
use super::providers::azure;
use super::{Bucket, Failure};
use crate::backend::{ProxyBackend, R2Bucket, R2Query};
use crate::config::{Location, Provider, Remote};
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::order::by_name;
use crate::protocol::time::iso_date;
use crate::protocol::xml::Element;

pub const PAGE_SIZE: usize = 1000;

/// A provider may send empty pages while it skips deleted keys. One that sends only those is broken.
const MAX_EMPTY_PAGES: usize = 200;

pub struct Page {
    pub entries: Vec<Entry>,
    /// Where the next page starts, if there is one. Every entry up to here has been given.
    pub horizon: Option<String>,
}

/// A page as the provider gave it.
#[derive(Default)]
struct RawPage {
    entries: Vec<Entry>,
    token: Option<String>,
    is_in_directory_order: bool,
}

impl<B: ProxyBackend> Bucket<'_, B> {
    /// Lists as if `folder` were the root.
    pub async fn list(&self, folder: &str, query: Query<'_>) -> Result<Page, Failure> {
        self.list_from(self.stored_key(folder), query).await
    }

    /// `root` is a name as the bucket knows it, so it may be above the bucket's prefix.
    pub async fn list_from(&self, root: String, query: Query<'_>) -> Result<Page, Failure> {
        self.page(root, query).await.map_err(|fault| self.failure(fault))
    }

    /// Whether the listing shows this very key.
    pub async fn lists(&self, key: &str) -> Result<bool, Failure> {
        Ok(self.entry(key).await?.is_some())
    }

    pub async fn entry(&self, key: &str) -> Result<Option<Entry>, Failure> {
        let page = self.list("", Query { prefix: key, by_folder: true, after: None, limit: 2 }).await?;
        Ok(page.entries.into_iter().find(|entry| entry.name == key))
    }

    async fn page(&self, root: String, query: Query<'_>) -> Result<Page, Fault> {
        let (prefix, after) = (root.clone() + query.prefix, query.after.map(|after| root.clone() + after));
        let query = Query { prefix: &prefix, after: after.as_deref().filter(|after| **after >= *prefix), ..query };

        let raw = self.raw_page(query).await.map_err(|fault| match fault.kind {
            FaultKind::Refused => Fault { kind: FaultKind::Unlistable, ..fault },
            _ => fault,
        })?;
        // Directories cannot hold such names, and their server lists others in their place.
        if raw.is_in_directory_order && (prefix.starts_with('/') || prefix.contains("//")) {
            return Ok(Page { entries: Vec::new(), horizon: None });
        }
        let mut page = if raw.is_in_directory_order {
            self.in_byte_order(query, raw).await?
        } else {
            let horizon = raw.token.and(raw.entries.iter().map(|entry| &entry.name).max().cloned());
            Page { entries: raw.entries, horizon }
        };
        page.entries.retain(|entry| Some(entry.name.as_str()) > query.after);
        page.entries = by_name(page.entries, |entry| &entry.name);
        for name in page.entries.iter_mut().map(|entry| &mut entry.name).chain(&mut page.horizon) {
            // A bucket that ignores the prefix must not show another tenant's keys.
            *name =
                name.strip_prefix(&root).filter(|_| name.starts_with(&prefix)).ok_or(FaultKind::Nonsense)?.to_owned();
        }
        Ok(page)
    }

    /// The first page that gets beyond `query.after`, or the last.
    async fn raw_page(&self, query: Query<'_>) -> Result<RawPage, Fault> {
        let mut pages = RawPage::default();
        for _ in 0..MAX_EMPTY_PAGES {
            let token = pages.token.as_deref();
            let page = match &self.config.location {
                Location::Remote(remote) if remote.provider == Provider::Azure => {
                    self.with_retry(|| self.list_azure(remote, query, token)).await?
                }
                Location::Remote(remote) => self.with_retry(|| self.list_remote(remote, query, token)).await?,
                Location::R2(binding) => self.with_retry(|| self.list_r2(binding, query, token)).await?,
            };
            let names = page.entries.iter().map(|entry| entry.name.as_str());
            let last = if page.is_in_directory_order {
                names.max_by(|a, b| directory_order::compare(a, b))
            } else {
                names.max()
            };
            let has_advanced = last > query.after;
            // Only the check of a directory order needs what lies before `after`.
            pages.entries.retain(|_| page.is_in_directory_order);
            pages = RawPage { entries: [pages.entries, page.entries].concat(), ..page };
            if has_advanced || pages.token.is_none() {
                return Ok(pages);
            }
        }
        Err(FaultKind::Nonsense.into())
    }

    async fn list_remote(&self, remote: &Remote, query: Query<'_>, token: Option<&str>) -> Result<RawPage, Fault> {
        let limit = query.limit.to_string();
        let mut parameters =
            vec![("list-type", "2"), ("encoding-type", "url"), ("prefix", query.prefix), ("max-keys", &limit)];
        parameters.extend(query.by_folder.then_some(("delimiter", "/")));
        parameters
            .extend(token.map(|token| ("continuation-token", token)).or(query.after.map(|key| ("start-after", key))));
        let asked = self.context.backend.now();
        let (document, headers) = self.get_document(remote, "", &parameters, "ListBucketResult").await?;
        let mut page = read_page(&document, Clock::measure(headers.text(DATE), asked, self.context.backend.now()))
            .ok_or(FaultKind::Nonsense)?;
        page.is_in_directory_order |= headers.text(SERVER).is_some_and(|server| server.starts_with("SeaweedFS"));
        Ok(page)
    }

    async fn list_azure(&self, remote: &Remote, query: Query<'_>, marker: Option<&str>) -> Result<RawPage, Fault> {
        let asked = self.context.backend.now();
        let (document, headers) =
            self.get_document(remote, "", &azure::listing_parameters(query, marker), azure::LISTING).await?;
        let clock = Clock::measure(headers.text(DATE), asked, self.context.backend.now());
        let (entries, token) = azure::read_page(&document, clock).ok_or(FaultKind::Nonsense)?;
        Ok(RawPage { entries, token, is_in_directory_order: false })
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
            etag: object.etag,
            modified: iso_date(object.uploaded),
            ..Entry::default()
        });
        let entries = objects.chain(page.folders.into_iter().map(Entry::folder)).collect();
        Ok(RawPage { entries, token: page.cursor, is_in_directory_order: false })
    }
}

fn read_page(document: &Element, clock: Clock) -> Option<RawPage> {
    let is_encoded = document.get("EncodingType") == Some("url");
    let decode = |name: &str| {
        if is_encoded {
            percent_decode_str(&name.replace('+', " ")).decode_utf8().ok().map(String::from)
        } else {
            Some(name.to_owned())
        }
    };
    let mut entries = Vec::new();
    for object in document.all("Contents") {
        let field = |name| object.get(name).unwrap_or_default().to_owned();
        let (name, size) = (decode(object.get("Key")?)?, object.get("Size")?.parse().ok()?);
        let storage_class = object.get("StorageClass").map(str::to_owned);
        entries.push(Entry { name, size, etag: field("ETag"), modified: field("LastModified"), storage_class, clock });
    }
    let is_in_directory_order = !entries.is_sorted_by_key(|entry| &entry.name);
    for folder in document.all("CommonPrefixes") {
        entries.push(Entry::folder(decode(folder.get("Prefix")?)?));
    }
    let token =
        if document.is_true("IsTruncated") { Some(document.get("NextContinuationToken")?.to_owned()) } else { None };
    Some(RawPage { entries, token, is_in_directory_order })
}
