//! Multipart uploads. They are main's own, so the Worker keeps nothing between requests.

use std::ops::RangeInclusive;

use futures_util::future::try_join;
use http::{HeaderMap, StatusCode};

use super::replies::{stored, xml_reply};
use super::request::S3Request;
use super::verifier::{LARGEST_UPLOAD, UploadVerifier};
use super::{bucket, checksums, headers};
use crate::backend::{ProxyBackend, Reply, Upload};
use crate::bucket::{OpenUpload, PAGE_SIZE, Part};
use crate::protocol::api_error::ApiError;
use crate::protocol::checksum::{Algorithm, CONTENT_MD5, TYPE};
use crate::protocol::hash::hex;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;
use crate::protocol::message::bodiless;
use crate::protocol::xml::Xml;

pub const PARTS: RangeInclusive<u16> = 1..=10_000;

pub async fn begin<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let (key, chain) = &request.object_to_write()?;
    let writer = &request.writer(chain).await?;
    let mut headers = headers::to_store(writer, &request.headers).await?;
    let mut checksum = request.headers.clone();
    checksum.keep_only(|name| name == checksums::ALGORITHM || name == TYPE);
    let algorithm = checksums::algorithm_of(&checksum);
    if checksum.text(TYPE) == Some("FULL_OBJECT") && !algorithm.is_some_and(Algorithm::is_crc) {
        return Err(ApiError::bad_request("InvalidRequest", "Only a CRC can be a checksum of the type FULL_OBJECT."));
    }
    let kept = match algorithm {
        Some(algorithm) => writer.keeps_checksum(algorithm).await?.then_some(algorithm),
        None => None,
    };
    if kept.is_some() {
        headers.set_all(&checksum);
    }
    let id = &writer.begin(key, headers).await?;
    writer.note_upload(key, id, kept).await?;
    let mut reply = xml_reply("InitiateMultipartUploadResult", |xml| _ = name(xml, request, key).text("UploadId", id));
    reply.headers_mut().set_all(&checksum);
    reply.headers_mut().set_all(&headers::encryption_of(&request.headers));
    Ok(reply)
}

pub async fn put_part<B: ProxyBackend>(
    request: &S3Request<'_, B>,
    body: Option<B::Body>,
) -> Result<Reply<B>, ApiError> {
    let (upload, checks) = UploadVerifier::start(request, body, LARGEST_UPLOAD).await?;
    let (checksums, part) = try_join(checks.finish(), store_part(request, upload, &request.headers, false)).await?;
    Ok(stored(&part.etag, checksums, &request.headers))
}

/// Stores one part in main. `given` holds the headers that name the part's checksum algorithm. With `needs_digest`, the
/// returned part includes that checksum.
pub async fn store_part<B: ProxyBackend>(
    request: &S3Request<'_, B>,
    upload: Upload<B::Body>,
    given: &HeaderMap,
    needs_digest: bool,
) -> Result<Part, ApiError> {
    let number = request
        .parameter("partNumber")
        .and_then(|number| number.trim().parse().ok())
        .filter(|number| PARTS.contains(number));
    let number = number.ok_or_else(|| ApiError::invalid("partNumber must be from 1 to 10000."))?;
    let (key, chain) = &request.object_to_write()?;
    let id = upload_id(request)?;
    let size = upload.length;
    let writer = &request.writer(chain).await?;
    let algorithm = checksums::algorithm_of(given).filter(|_| needs_digest || writer.gives_part_tokens());
    // Clients compare a part's ETag with its MD5, but an R2 binding returns an opaque token, so we compute the MD5.
    let wanted = [algorithm, writer.gives_part_tokens().then_some(CONTENT_MD5)];
    let wanted: Vec<_> = wanted.iter().flatten().map(|algorithm| algorithm.digest).collect();
    let storing = async {
        writer.require_upload(key, id).await?;
        let checksum = checksums::for_main(writer, given).await?;
        let put = async |upload| writer.put_part(key, id, number, checksum, upload).await;
        let (mut digests, etag) = checksums::digesting(writer, upload, &wanted, put).await?;
        let mut part = Part { size, ..Part::new(number, etag) };
        if let Some(md5) = digests.pop_if(|_| writer.gives_part_tokens()).and_then(|md5| CONTENT_MD5.decode(&md5)) {
            part.token = Some(std::mem::replace(&mut part.etag, format!("\"{}\"", hex(&md5))));
        }
        part.checksum = algorithm.zip(digests.pop());
        writer.note_part(key, id, &part).await.map(|()| part)
    };
    storing.await.map_err(ApiError::from)
}

pub async fn abort<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let (key, chain) = &request.object_to_write()?;
    let id = upload_id(request)?;
    let writer = &request.writer(chain).await?;
    let aborting = async {
        writer.require_upload(key, id).await?;
        // The notes go first, so that an upload which R2 has expired can still be cleared away.
        writer.forget_upload(key, id).await?;
        writer.abort(key, id).await
    };
    aborting.await?;
    Ok(bodiless(StatusCode::NO_CONTENT, []))
}

pub async fn list_parts<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let (key, chain) = &request.object_to_write()?;
    let id = upload_id(request)?;
    let writer = &request.writer(chain).await?;
    let after = request.number("part-number-marker", 0, usize::MAX)?;
    let most = request.number("max-parts", PAGE_SIZE, PAGE_SIZE)?;
    writer.require_upload(key, id).await?;
    let mut parts = writer.parts(key, id).await?;
    parts.retain(|part| usize::from(part.number) > after);
    let is_truncated = parts.len() > most;
    parts.truncate(most);
    Ok(xml_reply("ListPartsResult", |xml| {
        name(xml, request, key).text("UploadId", id).text("PartNumberMarker", &after.to_string());
        xml.text("NextPartNumberMarker", &parts.last().map_or(0, |part| part.number).to_string());
        xml.text("MaxParts", &most.to_string()).text("IsTruncated", &is_truncated.to_string());
        for part in &parts {
            xml.group("Part", |xml| {
                part.describe(xml.text("LastModified", &part.modified).text("Size", &part.size.to_string()));
            });
        }
    }))
}

pub async fn list_uploads<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let prefix = request.parameter("prefix").unwrap_or_default();
    let most = request.number("max-uploads", PAGE_SIZE, PAGE_SIZE)?;
    request.signer.check_scope(prefix)?;
    let after = (
        request.parameter("key-marker").unwrap_or_default(),
        request.parameter("upload-id-marker").filter(|id| !id.is_empty()),
    );
    let mut uploads = Vec::new();
    for chain in &request.context.config().routes.chains_under(&request.info.to.site, prefix) {
        let Ok(writer) = &request.writer(chain).await else { continue };
        let is_wanted = |OpenUpload { key, id, .. }: &OpenUpload| {
            let is_after = **key > *after.0 || (key == after.0 && after.1.is_some_and(|marker| **id > *marker));
            let located = Key::new(key.clone()).ok().and_then(|key| request.locate_to_write(key).ok());
            is_after
                && key.starts_with(prefix)
                && located.is_some_and(|(_, serving)| serving.route.number == chain.route.number)
        };
        uploads.extend(writer.open_uploads().await?.into_iter().filter(is_wanted));
    }
    uploads.sort_by(|a, b| (&a.key, &a.id).cmp(&(&b.key, &b.id)));
    let is_truncated = uploads.len() > most;
    uploads.truncate(most);
    Ok(xml_reply("ListMultipartUploadsResult", |xml| {
        xml.text("Bucket", request.bucket_name).text("Prefix", prefix).text("MaxUploads", &most.to_string());
        xml.text("IsTruncated", &is_truncated.to_string());
        if let Some(last) = uploads.last() {
            xml.text("NextKeyMarker", &last.key).text("NextUploadIdMarker", &last.id);
        }
        for OpenUpload { key, id, started } in &uploads {
            xml.group("Upload", |xml| {
                xml.text("Key", key).text("UploadId", id).group("Owner", bucket::owner);
                if !started.is_empty() {
                    xml.text("Initiated", started);
                }
            });
        }
    }))
}

pub fn name<'x, B>(xml: &'x mut Xml, request: &S3Request<B>, key: &Key) -> &'x mut Xml {
    xml.text("Bucket", request.bucket_name).text("Key", key.as_str())
}

/// Returns the `uploadId` parameter. An empty ID is refused, because some providers would treat the request as a plain
/// write or delete.
pub fn upload_id<'a, B: ProxyBackend>(request: &S3Request<'a, B>) -> Result<&'a str, ApiError> {
    request.parameter("uploadId").filter(|id| !id.is_empty()).ok_or_else(|| ApiError::invalid("uploadId is empty."))
}
