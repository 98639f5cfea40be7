//! Multipart uploads. They are main's own, so the Worker keeps nothing between requests.

use futures_util::future::try_join;
use http::StatusCode;

use super::call::Call;
use super::intake::{Intake, LARGEST_UPLOAD, read_xml};
use super::replies::{malformed_xml, refusal, stored, xml_reply};
use super::{bucket, object};
use crate::backend::{ProxyBackend, Reply, Upload};
use crate::bucket::{OpenUpload, PAGE_SIZE, Part};
use crate::cache;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::{Key, encode_path};
use crate::protocol::message::bodiless;
use crate::protocol::refusal::Refusal;
use crate::protocol::xml::Xml;

const MOST_PARTS: u16 = 10_000;

pub async fn begin<B: ProxyBackend>(call: &Call<'_, B>) -> Result<Reply<B>, Refusal> {
    let (key, chain) = &call.object()?;
    let writer = &call.writer(chain).await?;
    let id = &writer.begin(key, object::headers_to_store(&call.headers)?).await.map_err(refusal(writer))?;
    writer.note_upload(key, id).await.map_err(refusal(writer))?;
    Ok(xml_reply("InitiateMultipartUploadResult", |xml| _ = name(xml, call, key).text("UploadId", id)))
}

pub async fn put_part<B: ProxyBackend>(call: &Call<'_, B>, body: Option<B::Body>) -> Result<Reply<B>, Refusal> {
    let (upload, intake) = Intake::start(call, body, LARGEST_UPLOAD).await?;
    let (checksums, etag) = try_join(intake.finish(), store_part(call, upload)).await?;
    Ok(stored(&etag, checksums))
}

pub async fn store_part<B: ProxyBackend>(call: &Call<'_, B>, upload: Upload<B::Body>) -> Result<String, Refusal> {
    let number = part_number(call.parameter("partNumber"))
        .ok_or_else(|| Refusal::invalid("partNumber must be from 1 to 10000."))?;
    let ((key, chain), id, size) = (&call.object()?, upload_id(call)?, upload.length);
    let writer = &call.writer(chain).await?;
    let storing = async {
        writer.require_upload(key, id).await?;
        let etag = writer.put_part(key, id, number, upload).await?;
        writer.note_part(key, id, number, &etag, size).await.map(|()| etag)
    };
    storing.await.map_err(refusal(writer))
}

pub async fn complete<B: ProxyBackend>(call: &Call<'_, B>, body: Option<B::Body>) -> Result<Reply<B>, Refusal> {
    let ((key, chain), id) = (&call.object()?, upload_id(call)?);
    let writer = &call.writer(chain).await?;
    // Here these are of the whole object, which never passes the Worker in one piece.
    if call
        .headers
        .texts()
        .any(|(name, _)| ["x-amz-checksum-crc", "x-amz-checksum-sha"].iter().any(|start| name.starts_with(start)))
    {
        return Err(Refusal::not_implemented("a checksum of a whole multipart upload"));
    }
    let request = read_xml(call, body, "CompleteMultipartUpload").await?;
    let parts: Option<Vec<_>> = (request.all("Part"))
        .map(|part| Some((part_number(part.get("PartNumber"))?, part.get("ETag")?.trim().to_owned())))
        .collect();
    let parts = parts.filter(|parts| !parts.is_empty()).ok_or_else(malformed_xml)?;
    if !parts.is_sorted_by(|a, b| a.0 < b.0) {
        return Err(Refusal::bad_request("InvalidPartOrder", "List the parts in ascending order."));
    }
    writer.require_upload(key, id).await.map_err(refusal(writer))?;
    if let Some(stated) = call.headers.text("x-amz-mp-object-size") {
        let held = writer.parts(key, id).await.map_err(refusal(writer))?;
        let listed = held.iter().filter(|part| parts.binary_search_by_key(&part.number, |(number, _)| *number).is_ok());
        if stated.parse() != Ok(listed.map(|part| part.size).sum::<u64>()) {
            return Err(Refusal::bad_request("InvalidRequest", "The parts do not add up to x-amz-mp-object-size."));
        }
    }
    let precondition = &object::precondition(call, writer, chain, key).await?;
    let etag = &writer.complete(key, id, &parts, precondition).await.map_err(refusal(writer))?;
    cache::evict(&writer.bucket, &call.visit.host, key).await;
    // The object is stored, and notes that stay behind are no reason to say otherwise.
    let _ = writer.forget_upload(key, id).await;
    let origin =
        format!("{}://{}", call.visit.request.uri.scheme_str().unwrap_or("https"), call.visit.target.authority);
    let location = [&origin, call.bucket_name, &encode_path(key.as_str())].join("/");
    Ok(xml_reply("CompleteMultipartUploadResult", |xml| {
        _ = name(xml, call, key).text("Location", &location).text("ETag", etag);
    }))
}

pub async fn abort<B: ProxyBackend>(call: &Call<'_, B>) -> Result<Reply<B>, Refusal> {
    let ((key, chain), id) = (&call.object()?, upload_id(call)?);
    let writer = &call.writer(chain).await?;
    let aborting = async {
        writer.require_upload(key, id).await?;
        // The notes go first, so that an upload which R2 has expired can still be cleared away.
        writer.forget_upload(key, id).await?;
        writer.abort(key, id).await
    };
    aborting.await.map_err(refusal(writer))?;
    Ok(bodiless(StatusCode::NO_CONTENT, []))
}

pub async fn list_parts<B: ProxyBackend>(call: &Call<'_, B>) -> Result<Reply<B>, Refusal> {
    let ((key, chain), id) = (&call.object()?, upload_id(call)?);
    let writer = &call.writer(chain).await?;
    let (after, most) =
        (call.number("part-number-marker", 0, usize::MAX)?, call.number("max-parts", PAGE_SIZE, PAGE_SIZE)?);
    writer.require_upload(key, id).await.map_err(refusal(writer))?;
    let mut parts = writer.parts(key, id).await.map_err(refusal(writer))?;
    parts.retain(|part| usize::from(part.number) > after);
    let is_truncated = parts.len() > most;
    parts.truncate(most);
    Ok(xml_reply("ListPartsResult", |xml| {
        name(xml, call, key).text("UploadId", id).text("PartNumberMarker", &after.to_string());
        xml.text("NextPartNumberMarker", &parts.last().map_or(0, |part| part.number).to_string());
        xml.text("MaxParts", &most.to_string()).text("IsTruncated", &is_truncated.to_string());
        for Part { number, etag, size, modified } in &parts {
            xml.group("Part", |xml| {
                xml.text("PartNumber", &number.to_string())
                    .text("LastModified", modified)
                    .text("ETag", etag)
                    .text("Size", &size.to_string());
            });
        }
    }))
}

pub async fn list_uploads<B: ProxyBackend>(call: &Call<'_, B>) -> Result<Reply<B>, Refusal> {
    let (prefix, most) =
        (call.parameter("prefix").unwrap_or_default(), call.number("max-uploads", PAGE_SIZE, PAGE_SIZE)?);
    call.signer.check_scope(prefix)?;
    let after = (
        call.parameter("key-marker").unwrap_or_default(),
        call.parameter("upload-id-marker").filter(|id| !id.is_empty()),
    );
    let mut uploads = Vec::new();
    for chain in &call.context.config().routes.covering(&call.visit.host, prefix) {
        let Ok(writer) = &call.writer(chain).await else { continue };
        let is_wanted = |OpenUpload { key, id, .. }: &OpenUpload| {
            let is_after = **key > *after.0 || (key == after.0 && after.1.is_some_and(|marker| **id > *marker));
            let own = Key::new(key.clone()).ok().and_then(|key| call.locate(key).ok());
            is_after && key.starts_with(prefix) && own.is_some_and(|(_, own)| own.route.number == chain.route.number)
        };
        uploads.extend(writer.open_uploads().await.map_err(refusal(writer))?.into_iter().filter(is_wanted));
    }
    uploads.sort_unstable_by(|a, b| (&a.key, &a.id).cmp(&(&b.key, &b.id)));
    let is_truncated = uploads.len() > most;
    uploads.truncate(most);
    Ok(xml_reply("ListMultipartUploadsResult", |xml| {
        xml.text("Bucket", call.bucket_name).text("Prefix", prefix).text("MaxUploads", &most.to_string());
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

fn name<'x, B>(xml: &'x mut Xml, call: &Call<B>, key: &Key) -> &'x mut Xml {
    xml.text("Bucket", call.bucket_name).text("Key", key.as_str())
}

/// To some providers, an empty one would make the request a plain write or delete.
fn upload_id<'a, B: ProxyBackend>(call: &Call<'a, B>) -> Result<&'a str, Refusal> {
    call.parameter("uploadId").filter(|id| !id.is_empty()).ok_or_else(|| Refusal::invalid("uploadId is empty."))
}

fn part_number(text: Option<&str>) -> Option<u16> {
    text?.trim().parse().ok().filter(|number| (1..=MOST_PARTS).contains(number))
}
