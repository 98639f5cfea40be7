//! `CopyObject` and `UploadPartCopy`. The bytes stream through the Worker, so the source can be in any bucket.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderMap;
use http::header::{IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_UNMODIFIED_SINCE};

use super::call::Call;
use super::intake::LARGEST_UPLOAD;
use super::operation::no_such_bucket;
use super::replies::{refusal, xml_reply};
use super::{multipart, object};
use crate::backend::{ProxyBackend, Reply, Upload};
use crate::bucket::{Bucket, Failure, Object, ReadOptions, ReadStatus};
use crate::protocol::conditions::Conditions;
use crate::protocol::fault::FaultKind;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;
use crate::protocol::range::ByteRange;
use crate::protocol::refusal::Refusal;
use crate::protocol::time::iso_date;
use crate::{cache, overlay};

pub async fn object<B: ProxyBackend>(call: &Call<'_, B>) -> Result<Reply<B>, Refusal> {
    let ((key, chain), source) = (&call.object()?, source_key(call)?);
    let writer = &call.writer(chain).await?;
    if call.headers.contains_key("x-amz-copy-source-range") {
        return Err(Refusal::invalid("x-amz-copy-source-range is for UploadPartCopy."));
    }
    let replaces_headers = match call.headers.text("x-amz-metadata-directive") {
        Some("REPLACE") => true,
        Some("COPY") | None if source != *key => false,
        Some("COPY") | None => {
            return Err(Refusal::bad_request(
                "InvalidRequest",
                "An object can be copied onto itself only to replace its metadata.",
            ));
        }
        Some(_) => return Err(Refusal::invalid("x-amz-metadata-directive must be COPY or REPLACE.")),
    };
    let precondition = &object::precondition(call, writer, chain, key).await?;
    let (original, upload) = read(call, source, None).await?;
    let mut headers = if replaces_headers {
        object::headers_to_store(&call.headers)?
    } else {
        writer.fit(&original.headers, &HeaderMap::new()).await.map_err(refusal(writer))?
    };
    original.md5.iter().for_each(|md5| headers.set("content-md5", &STANDARD.encode(md5)));
    let etag = writer.put(key, headers, upload, precondition).await.map_err(refusal(writer))?;
    cache::evict(&writer.bucket, &call.visit.host, key).await;
    Ok(result(call, "CopyObjectResult", &etag))
}

pub async fn part<B: ProxyBackend>(call: &Call<'_, B>) -> Result<Reply<B>, Refusal> {
    let range = call.headers.text("x-amz-copy-source-range").map(|range| {
        let closed = ByteRange::parse(range).filter(|range| matches!(range, ByteRange::Closed { .. }));
        closed.ok_or_else(|| Refusal::invalid("x-amz-copy-source-range must be bytes=first-last."))
    });
    let (_, upload) = read(call, source_key(call)?, range.transpose()?).await?;
    Ok(result(call, "CopyPartResult", &multipart::store_part(call, upload).await?))
}

fn source_key<B>(call: &Call<B>) -> Result<Key, Refusal> {
    let source = call.headers.text("x-amz-copy-source").unwrap_or_default();
    if source.contains("?versionId=") {
        return Err(Refusal::not_implemented("versions"));
    }
    // Some SDKs encode the slashes too.
    let source = source.replace("%2F", "/").replace("%2f", "/");
    match source.strip_prefix('/').unwrap_or(&source).split_once('/') {
        Some((bucket, path)) if bucket == call.bucket_name => Ok(Key::from_path(path)?),
        Some(_) => Err(no_such_bucket()),
        None => Err(Refusal::invalid("x-amz-copy-source must be bucket/key.")),
    }
}

async fn read<B: ProxyBackend>(
    call: &Call<'_, B>,
    key: Key,
    range: Option<ByteRange>,
) -> Result<(Object<B::Body>, Upload<B::Body>), Refusal> {
    let (key, chain) = &call.locate(key)?;
    let mut asked = HeaderMap::new();
    for name in [IF_MATCH, IF_NONE_MATCH, IF_MODIFIED_SINCE, IF_UNMODIFIED_SINCE] {
        if let Some(value) = call.headers.text(format!("x-amz-copy-source-{name}")) {
            asked.set(name, value);
        }
    }
    let options = &ReadOptions { range, conditions: Conditions::of(&asked), as_stored: true, ..ReadOptions::default() };
    let (mut object, source) =
        overlay::find(call.context, chain, key, options).await?.ok_or_else(Refusal::not_found)?;
    if object.status == ReadStatus::NotModified {
        return Err(Refusal::precondition_failed());
    }
    object::refuse_error(object.status)?;
    if range.is_none() {
        object = overlay::as_stored(&Bucket::of(call.context, chain, &source.bucket), key, object, None).await?;
    }
    let length = object.headers.content_length().filter(|_| range.is_none() || object.status == ReadStatus::Partial);
    match (length.ok_or(Failure { bucket: source.bucket, fault: FaultKind::Nonsense.into() })?, range) {
        (length, Some(ByteRange::Closed { first, last })) if length != last - first + 1 => {
            Err(Refusal::bad_request("InvalidRange", "The range is beyond the source object."))
        }
        (length, _) if length > LARGEST_UPLOAD => {
            Err(Refusal::bad_request("InvalidRequest", "Copy an object over 5 GiB in parts."))
        }
        (length, _) => {
            let payload = object.body.take().into();
            Ok((object, Upload { payload, length }))
        }
    }
}

fn result<B: ProxyBackend>(call: &Call<B>, root: &str, etag: &str) -> Reply<B> {
    xml_reply(root, |xml| _ = xml.text("LastModified", &iso_date(call.context.backend.now())).text("ETag", etag))
}
