//! `CopyObject` and `UploadPartCopy`. The bytes stream through the Worker, so the source can be in any bucket.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use futures_util::TryFutureExt;
use http::HeaderMap;
use http::header::{IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_UNMODIFIED_SINCE};

use super::headers::{self, STORAGE_CLASS};
use super::operation::no_such_bucket;
use super::replies::xml_reply;
use super::request::S3Request;
use super::verifier::LARGEST_UPLOAD;
use super::{checksums, multipart, object};
use crate::backend::{ProxyBackend, Reply, Upload};
use crate::bucket::{Bucket, ENCRYPTION, Object, ReadOptions, ReadStatus, has_tags};
use crate::config::Site;
use crate::overlay;
use crate::protocol::api_error::ApiError;
use crate::protocol::checksum::{Checksum, TRAILER, TYPE, in_headers};
use crate::protocol::conditions::Conditions;
use crate::protocol::etag::or_empty;
use crate::protocol::fault::FaultKind;
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::key::Key;
use crate::protocol::range::ByteRange;
use crate::protocol::tags::{TAGGING, Tags};
use crate::protocol::time::iso_date;

pub async fn object<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let (key, chain) = &request.object_to_write()?;
    let source = source_of(request)?;
    let writer = &request.writer(chain).await?;
    if request.headers.contains_key("x-amz-copy-source-range") {
        return Err(ApiError::invalid("x-amz-copy-source-range is for UploadPartCopy."));
    }
    let replaces_headers = replaces(request, "metadata")?;
    let replaces_tags = replaces(request, "tagging")?;
    let mut given = request.headers.clone();
    given.keep_only(|name| replaces_tags || name != TAGGING);
    let changes = [STORAGE_CLASS, ENCRYPTION, checksums::ALGORITHM].iter().any(|name| given.contains_key(*name));
    if source.site == request.info.to.site && source.key == *key && !(replaces_headers || replaces_tags || changes) {
        let message = "An object can be copied onto itself only to change its metadata or the way it is stored.";
        return Err(ApiError::bad_request("InvalidRequest", message));
    }
    let options = headers::options(writer, &given).await?;
    let precondition = &object::precondition(request, writer, chain, key).await?;
    let Original { object: original, upload, tags } = read(request, source, None, !replaces_tags).await?;
    let mut headers = if replaces_headers {
        headers::of_object(&given)?
    } else {
        writer.fit(&original.headers, &HeaderMap::new()).await?
    };
    headers.set_all(&options);
    // The caller has not asked for these tags, so a main that keeps none is no reason to refuse.
    if !tags.0.is_empty() && writer.keeps_tags().await? {
        headers.set(TAGGING, &tags.to_header());
    }
    let algorithm = checksums::algorithm_of(&given);
    // The source's own checksum is valid for the copy too, unless it is a composite of the checksums of its parts.
    let known = in_headers(&original.headers)
        .filter(|(_, digest)| !digest.contains('-') && original.headers.text(TYPE) != Some("COMPOSITE"));
    let wanted = algorithm
        .map(|algorithm| (TRAILER, algorithm.header))
        .or(known.as_ref().map(|(stored, digest)| (stored.header, &**digest)));
    let checksum = checksums::for_main(writer, &header_map(wanted)).await?;
    if let Some(md5) = original.md5.filter(|_| checksum.is_empty() || writer.ignores_unknown_checksums()) {
        headers.set("content-md5", &STANDARD.encode(md5));
    }
    headers.set_all(&checksum);

    let digests: Vec<_> = algorithm.iter().map(|algorithm| algorithm.digest).collect();
    let put = async |upload| writer.put(key, headers, upload, precondition).await;
    let write = checksums::digesting(writer, upload, &digests, put).map_err(ApiError::from);
    let (mut digests, etag) = request.commit(writer, chain, key, write).await?;
    Ok(result(request, "CopyObjectResult", or_empty(etag.as_ref()), algorithm.zip(digests.pop())))
}

fn replaces<B>(request: &S3Request<B>, what: &str) -> Result<bool, ApiError> {
    match request.headers.text(format!("x-amz-{what}-directive")) {
        Some("REPLACE") => Ok(true),
        Some("COPY") | None => Ok(false),
        Some(_) => Err(ApiError::invalid(format!("x-amz-{what}-directive must be COPY or REPLACE."))),
    }
}

pub async fn part<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let range = request.headers.text("x-amz-copy-source-range").map(|range| {
        let closed = ByteRange::parse(range).filter(|range| matches!(range, ByteRange::Closed { .. }));
        closed.ok_or_else(|| ApiError::invalid("x-amz-copy-source-range must be bytes=first-last."))
    });
    let (key, chain) = &request.object_to_write()?;
    let id = multipart::upload_id(request)?;
    let writer = &request.writer(chain).await?;
    let algorithm = writer.algorithm_of(key, id).await?;
    let wanted = &header_map(algorithm.map(|algorithm| (TRAILER, algorithm.header)));
    let upload = read(request, source_of(request)?, range.transpose()?, false).await?.upload;
    let part = multipart::store_part(request, upload, wanted, true).await?;
    Ok(result(request, "CopyPartResult", &part.etag, part.checksum))
}

struct CopySource {
    site: Site,
    key: Key,
}

fn source_of<B: ProxyBackend>(request: &S3Request<B>) -> Result<CopySource, ApiError> {
    let source = request.headers.text("x-amz-copy-source").unwrap_or_default();
    let source = source.strip_suffix("?versionId=null").unwrap_or(source);
    if source.contains("?versionId=") {
        return Err(ApiError::not_implemented("versions"));
    }
    // Some SDKs encode the slashes too.
    let source = source.replace("%2F", "/").replace("%2f", "/");
    let parts = source.strip_prefix('/').unwrap_or(&source).split_once('/');
    let (bucket, path) = parts.ok_or_else(|| ApiError::invalid("x-amz-copy-source must be bucket/key."))?;
    let site = request.context.config().site_named(&request.info.to.site.host, bucket).ok_or_else(no_such_bucket)?;
    Ok(CopySource { site, key: Key::from_path(path)? })
}

struct Original<Body> {
    object: Object<Body>,
    upload: Upload<Body>,
    tags: Tags,
}

async fn read<B: ProxyBackend>(
    request: &S3Request<'_, B>,
    CopySource { site, key }: CopySource,
    range: Option<ByteRange>,
    wants_tags: bool,
) -> Result<Original<B::Body>, ApiError> {
    let (key, chain) = &request.locate_to_read(&site, key)?;
    let mut asked = HeaderMap::new();
    for name in [IF_MATCH, IF_NONE_MATCH, IF_MODIFIED_SINCE, IF_UNMODIFIED_SINCE] {
        if let Some(value) = request.headers.text(format!("x-amz-copy-source-{name}")) {
            asked.set(name, value);
        }
    }
    let options = &ReadOptions {
        range,
        conditions: Conditions::of(&asked),
        as_stored: true,
        wants_checksum: range.is_none(),
        ..ReadOptions::default()
    };
    let (mut object, source) =
        overlay::find(request.context, chain, key, options).await?.ok_or_else(ApiError::not_found)?;
    if object.status == ReadStatus::NotModified {
        return Err(ApiError::precondition_failed());
    }
    object::refuse_error(object.status)?;
    let bucket = Bucket::of(request.context, chain, &source.bucket);
    if range.is_none() {
        object = bucket.as_stored(key, object, None).await?;
    }
    let tags = if wants_tags && has_tags(&object.headers) {
        bucket.tags(key, &object.headers).await
    } else {
        Ok(Tags::default())
    };
    // Tags that the Worker may not read do not stop a copy.
    let tags =
        tags.or_else(|failure| if failure.fault.may_be_temporary() { Err(failure) } else { Ok(Tags::default()) })?;
    let length = object.headers.content_length().filter(|_| range.is_none() || object.status == ReadStatus::Partial);
    match (length.ok_or_else(|| bucket.failure(FaultKind::InvalidResponse))?, range) {
        (length, Some(ByteRange::Closed { first, last })) if length != last - first + 1 => {
            Err(ApiError::bad_request("InvalidRange", "The range is beyond the source object."))
        }
        (length, _) if length > LARGEST_UPLOAD => {
            Err(ApiError::bad_request("InvalidRequest", "Copy an object over 5 GiB in parts."))
        }
        (length, _) => {
            let payload = object.body.take().into();
            Ok(Original { object, upload: Upload { payload, length }, tags })
        }
    }
}

fn result<B: ProxyBackend>(request: &S3Request<B>, root: &str, etag: &str, checksum: Option<Checksum>) -> Reply<B> {
    let mut reply = xml_reply(root, |xml| {
        xml.text("LastModified", &iso_date(request.context.backend.now())).text("ETag", etag);
        if let Some((algorithm, digest)) = checksum {
            xml.text(&algorithm.element(), &digest);
        }
    });
    reply.headers_mut().set_all(&headers::encryption_of(&request.headers));
    reply
}
