//! `CompleteMultipartUpload`.

use http::HeaderMap;
use http::header::ETAG;
use md5::{Digest, Md5};

use super::document::read_xml;
use super::multipart::{PARTS, name, upload_id};
use super::object;
use super::replies::{malformed_xml, xml_reply};
use super::request::S3Request;
use super::verifier::bad_digest;
use crate::backend::{ProxyBackend, Reply, digest_of};
use crate::bucket::{Part, ReadOptions, Writer};
use crate::config::Chain;
use crate::protocol::api_error::ApiError;
use crate::protocol::checksum::{self, Checksum, TYPE};
use crate::protocol::etag::{ETag, same_bytes};
use crate::protocol::hash::hex;
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::key::Key;

const SIZE: &str = "x-amz-mp-object-size";

pub async fn serve<B: ProxyBackend>(request: &S3Request<'_, B>, body: Option<B::Body>) -> Result<Reply<B>, ApiError> {
    let (key, chain) = &request.object_to_write()?;
    let id = upload_id(request)?;
    let writer = &request.writer(chain).await?;
    let document = read_xml(request, body, "CompleteMultipartUpload").await?;
    let parts = document.root.all("Part").map(|part| Part::read(part).filter(|part| PARTS.contains(&part.number)));
    let parts = parts.collect::<Option<Vec<_>>>().filter(|parts| !parts.is_empty()).ok_or_else(malformed_xml)?;
    if !parts.is_sorted_by(|a, b| a.number < b.number) {
        return Err(ApiError::bad_request("InvalidPartOrder", "List the parts in ascending order."));
    }
    let write = async {
        match complete(request, writer, (key, chain), id, parts.clone()).await {
            Err(error) if error.code == "NoSuchUpload" => completed_before(writer, key, &parts).await?.ok_or(error),
            completed => completed,
        }
    };
    let completed = request.commit(writer, chain, key, write).await?;
    // The object is already stored, so a failure to delete the upload's notes must not fail the request.
    let _ = writer.forget_upload(key, id).await;
    Ok(xml_reply("CompleteMultipartUploadResult", |xml| {
        name(xml, request, key)
            .text("Location", &request.url_of(key))
            .text("ETag", completed.text(ETAG).unwrap_or_default());
        if let Some((algorithm, digest)) = checksum::in_headers(&completed) {
            xml.text(&algorithm.element(), &digest);
        }
        completed.text(TYPE).iter().for_each(|kind| _ = xml.text("ChecksumType", kind));
    }))
}

/// Completes the upload in main. Returns the object's ETag and any checksum, as headers.
async fn complete<B: ProxyBackend>(
    request: &S3Request<'_, B>,
    writer: &Writer<'_, B>,
    (key, chain): (&Key, &Chain<'_>),
    id: &str,
    mut parts: Vec<Part>,
) -> Result<HeaderMap, ApiError> {
    writer.require_upload(key, id).await?;
    let whole = checksum::in_headers(&request.headers);
    let is_kept = match whole.iter().chain(parts.iter().flat_map(|part| &part.checksum)).next() {
        Some((algorithm, _)) => writer.keeps_checksum(*algorithm).await?,
        None => false,
    };
    if writer.gives_part_tokens() || request.headers.contains_key(SIZE) || (whole.is_some() && !is_kept) {
        parts = as_held(parts, &writer.parts(key, id).await?)?;
    }
    if request
        .headers
        .text(SIZE)
        .is_some_and(|stated| stated.parse() != Ok(parts.iter().map(|part| part.size).sum::<u64>()))
    {
        return Err(ApiError::bad_request("InvalidRequest", "The parts do not add up to x-amz-mp-object-size."));
    }
    let mut passed_on = HeaderMap::new();
    let mut verified = HeaderMap::new();
    if is_kept {
        passed_on = header_map(request.headers.texts().filter(|(name, _)| name.starts_with("x-amz-checksum-")));
    } else {
        if let Some(whole) = &whole {
            verified = verify_whole(&*request.context.backend, whole, &parts).await?;
        }
        for part in &mut parts {
            part.checksum = None;
        }
    }
    let precondition = &object::precondition(request, writer, chain, key).await?;
    let mut completed = writer.complete_with(key, id, &parts, passed_on, precondition).await?;
    completed.set_all(&verified);
    Ok(completed)
}

/// The parts that the client has listed, with what main knows of them.
fn as_held(listed: Vec<Part>, held: &[Part]) -> Result<Vec<Part>, ApiError> {
    let find = |listed: Part| {
        let held = held.get(held.binary_search_by_key(&listed.number, |part| part.number).ok()?)?;
        let is_same = same_bytes(held.parsed_etag().as_ref(), listed.parsed_etag().as_ref())
            && held.checksum.as_ref().zip(listed.checksum.as_ref()).is_none_or(|(held, listed)| held == listed);
        let checksum = listed.checksum.or_else(|| held.token.as_ref().and(held.checksum.clone()));
        is_same.then(|| Part { checksum, ..held.clone() })
    };
    let parts = listed.into_iter().map(find).collect::<Option<_>>();
    parts.ok_or_else(|| ApiError::bad_request("InvalidPart", "A part is missing, or has another ETag or checksum."))
}

/// Verifies the checksum of the whole object. The object never passes through the Worker in one piece, so the checksum
/// is computed from those of its parts.
async fn verify_whole(
    backend: &impl ProxyBackend,
    (algorithm, stated): &Checksum,
    parts: &[Part],
) -> Result<HeaderMap, ApiError> {
    let digests =
        parts.iter().map(|part| Some(part.checksum.as_ref().filter(|(used, _)| used == algorithm)?.1.as_str()));
    let digests: Vec<_> = digests.collect::<Option<_>>().ok_or_else(|| {
        ApiError::bad_request("InvalidRequest", "A checksum of the whole needs one of the same kind on each part.")
    })?;
    let joined: Vec<_> = digests.iter().filter_map(|digest| algorithm.decode(digest)).flatten().collect();
    let composite = digest_of(backend, &joined, algorithm.digest).await.unwrap_or_default();
    let counted = format!("{composite}-{}", parts.len());
    if [&composite, &counted].contains(&stated) {
        Ok(header_map([(algorithm.header, &*counted), (TYPE, "COMPOSITE")]))
    } else if algorithm.combine(digests.into_iter().zip(parts.iter().map(|part| part.size))).as_ref() == Some(stated) {
        Ok(header_map([(algorithm.header, &**stated), (TYPE, "FULL_OBJECT")]))
    } else {
        Err(bad_digest(algorithm.header))
    }
}

/// Recognises a retry of a completion whose response was lost. Returns the ETag header if main's object has the ETag
/// that these parts would produce.
async fn completed_before<B: ProxyBackend>(
    writer: &Writer<'_, B>,
    key: &Key,
    parts: &[Part],
) -> Result<Option<HeaderMap>, ApiError> {
    let md5 = |part: &Part| part.parsed_etag()?.md5();
    let Some(md5s) = parts.iter().map(md5).collect::<Option<Vec<_>>>() else { return Ok(None) };
    let expected = format!("\"{}-{}\"", hex(&Md5::digest(md5s.concat())), parts.len());
    let object = writer.bucket.find(key, &ReadOptions::head_as_stored()).await?.filter(|object| !object.is_copy);
    let is_same =
        object.is_some_and(|object| same_bytes(object.stored_etag().as_ref(), ETag::parse(&expected).as_ref()));
    Ok(is_same.then(|| header_map([(ETAG, &*expected)])))
}
