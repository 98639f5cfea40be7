//! Finding multipart uploads and their parts.
//!
//! An R2 binding can list neither, so the Worker records each upload and part in an empty object, called a *note*. For
//! other buckets, a note records only the upload's checksum algorithm, because not every server reports it. See
//! docs/formats.md.

use http::HeaderMap;
use percent_encoding::percent_decode_str;

use super::{Part, Precondition, WriteError, Writer};
use crate::backend::{ProxyBackend, R2Bucket, R2Object, R2Query, Upload};
use crate::bucket::{PAGE_SIZE, ReadOptions};
use crate::config::{Location, Remote};
use crate::protocol::checksum::Algorithm;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::hash::fingerprint;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::{Key, encode_component};
use crate::protocol::time::iso_date;
use crate::protocol::xml::Element;

/// Enough for 10,000 parts, even in the short pages that R2 gives with metadata.
const MOST_PAGES: usize = 200;

pub struct OpenUpload {
    pub key: String,
    pub id: String,
    pub started: String,
}

impl<B: ProxyBackend> Writer<'_, B> {
    /// Writes the note for a new upload, if it needs one. `algorithm` names the checksum that the bucket will want with
    /// each part.
    pub async fn note_upload(&self, key: &Key, id: &str, algorithm: Option<Algorithm>) -> Result<(), WriteError> {
        match algorithm {
            Some(algorithm) => self.note(&upload_note(key, id), &[("algorithm", algorithm.header)]).await,
            None if self.is_r2() => self.note(&upload_note(key, id), &[("key", key.as_str()), ("id", id)]).await,
            None => Ok(()),
        }
    }

    pub async fn note_part(&self, key: &Key, id: &str, part: &Part) -> Result<(), WriteError> {
        if !self.is_r2() {
            return Ok(());
        }
        let name = Key::unchecked(format!("{}{:05}", part_notes(key, id).as_str(), part.number));
        let size = part.size.to_string();
        let mut fields = vec![("etag", part.token()), ("md5", &part.etag), ("size", &size)];
        fields.extend(
            part.checksum
                .iter()
                .flat_map(|(algorithm, digest)| [("algorithm", algorithm.header), ("checksum", digest)]),
        );
        self.note(&name, &fields).await
    }

    /// The checksum that the bucket wants with each part of an upload, if it wants one.
    pub async fn algorithm_of(&self, key: &Key, id: &str) -> Result<Option<Algorithm>, WriteError> {
        let note = self.bucket.find(&upload_note(key, id), &ReadOptions::default()).await?;
        Ok(note.and_then(|note| Algorithm::named(note.headers.text("x-amz-meta-algorithm")?)))
    }

    /// Fails with `NoSuchUpload` if an upload to an R2 binding has no note. R2's own error for a missing upload is
    /// unclear.
    pub async fn require_upload(&self, key: &Key, id: &str) -> Result<(), WriteError> {
        if !self.is_r2() {
            return Ok(());
        }
        let note = self.bucket.find(&upload_note(key, id), &ReadOptions::head()).await?;
        note.map(drop)
            .ok_or_else(|| self.error(Fault { code: Some("NoSuchUpload".into()), ..FaultKind::Refused.into() }))
    }

    pub async fn forget_upload(&self, key: &Key, id: &str) -> Result<(), WriteError> {
        let Location::R2(binding) = &self.bucket.config.location else {
            // In a versioned bucket, even the delete of an absent key leaves something behind.
            return if self.algorithm_of(key, id).await?.is_some() {
                self.delete_own(&upload_note(key, id)).await
            } else {
                Ok(())
            };
        };
        let mut names: Vec<_> =
            self.notes(binding, &part_notes(key, id)).await?.into_iter().map(|note| note.key).collect();
        names.push(self.stored_key(&upload_note(key, id))?);
        for batch in names.chunks(PAGE_SIZE) {
            self.bucket.r2(binding).delete(batch).await.map_err(|fault| self.error(fault))?;
        }
        Ok(())
    }

    /// Returns the parts that have been uploaded, in order of their numbers.
    pub async fn parts(&self, key: &Key, id: &str) -> Result<Vec<Part>, WriteError> {
        let parts: Option<Vec<Part>> = match &self.bucket.config.location {
            Location::R2(binding) => self.notes(binding, &part_notes(key, id)).await?.iter().map(noted_part).collect(),
            Location::Remote(remote) => {
                let markers = [("part-number-marker", "NextPartNumberMarker")];
                let pages = self
                    .pages(remote, &self.stored_key(key)?, &[("uploadId", id)], "ListPartsResult", &markers)
                    .await?;
                pages.iter().flat_map(|page| page.all("Part")).map(Part::read).collect()
            }
        };
        parts.ok_or_else(|| self.error(FaultKind::InvalidResponse))
    }

    pub async fn open_uploads(&self) -> Result<Vec<OpenUpload>, WriteError> {
        Ok(match &self.bucket.config.location {
            Location::R2(binding) => (self.notes(binding, &Key::reserved("uploads/")).await?.iter())
                .filter_map(|note| {
                    Some(OpenUpload {
                        key: field(note, "key")?,
                        id: field(note, "id")?,
                        started: iso_date(note.uploaded),
                    })
                })
                .collect(),
            Location::Remote(remote) => {
                let root = &self.bucket.stored_key("");
                let markers = [("key-marker", "NextKeyMarker"), ("upload-id-marker", "NextUploadIdMarker")];
                let pages = self
                    .pages(remote, "", &[("uploads", ""), ("prefix", root)], "ListMultipartUploadsResult", &markers)
                    .await?;
                (pages.iter().flat_map(|page| page.all("Upload")))
                    .filter_map(|upload| {
                        let key = upload.get("Key")?.strip_prefix(root)?.into();
                        let id = upload.get("UploadId")?.into();
                        Some(OpenUpload { key, id, started: upload.get("Initiated").unwrap_or_default().into() })
                    })
                    .collect()
            }
        })
    }

    async fn note(&self, name: &Key, fields: &[(&str, &str)]) -> Result<(), WriteError> {
        let mut headers = HeaderMap::new();
        for (name, value) in fields {
            headers.set(format!("x-amz-meta-{name}"), &encode_component(value));
        }
        self.put(name, headers, Upload::empty(), &Precondition::None).await.map(drop)
    }

    async fn notes(&self, binding: &str, folder: &Key) -> Result<Vec<R2Object>, WriteError> {
        let prefix = self.bucket.stored_key(folder.as_str());
        let mut query = R2Query { prefix, limit: PAGE_SIZE, with_headers: true, ..R2Query::default() };
        let mut notes = Vec::new();
        for _ in 0..MOST_PAGES {
            let page = self.bucket.r2(binding).list(&query).await.map_err(|fault| self.error(fault))?;
            notes.extend(page.objects);
            query.cursor = page.cursor;
            if query.cursor.is_none() {
                return Ok(notes);
            }
        }
        Err(self.error(FaultKind::InvalidResponse))
    }

    /// Fetches every page of a listing. `markers` pairs each parameter that asks for the next page with the element
    /// that holds its value.
    async fn pages(
        &self,
        remote: &Remote,
        key: &str,
        query: &[(&str, &str)],
        root: &str,
        markers: &[(&str, &str)],
    ) -> Result<Vec<Element>, WriteError> {
        let mut pages: Vec<Element> = Vec::new();
        while pages.last().is_none_or(|page| page.is_true("IsTruncated")) {
            if pages.len() == MOST_PAGES {
                return Err(self.error(FaultKind::InvalidResponse));
            }
            let next =
                markers.iter().filter_map(|(parameter, element)| Some((*parameter, pages.last()?.get(element)?)));
            let query: Vec<_> = query.iter().copied().chain(next).collect();
            pages.push(self.bucket.get_document(remote, key, &query, root).await.map_err(|fault| self.error(fault))?.0);
        }
        Ok(pages)
    }
}

fn upload_note(key: &Key, id: &str) -> Key {
    Key::reserved(&format!("uploads/{}", fingerprint(&[key.as_str(), id])))
}

fn part_notes(key: &Key, id: &str) -> Key {
    Key::reserved(&format!("parts/{}/", fingerprint(&[key.as_str(), id])))
}

fn noted_part(note: &R2Object) -> Option<Part> {
    let token = field(note, "etag")?;
    Some(Part {
        number: note.key.rsplit('/').next()?.parse().ok()?,
        etag: field(note, "md5").unwrap_or_else(|| token.clone()),
        token: Some(token),
        checksum: field(note, "algorithm").and_then(|name| Algorithm::named(&name)).zip(field(note, "checksum")),
        size: field(note, "size")?.parse().ok()?,
        modified: iso_date(note.uploaded),
    })
}

fn field(note: &R2Object, name: &str) -> Option<String> {
    let value = note.headers.text(format!("x-amz-meta-{name}"))?;
    Some(percent_decode_str(value).decode_utf8().ok()?.into_owned())
}
