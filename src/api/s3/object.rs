//! `GetObject`, `HeadObject` and `PutObject`.

use futures_util::TryFutureExt;
use futures_util::future::try_join;
use http::StatusCode;
use http::header::{CONTENT_RANGE, IF_MATCH, IF_NONE_MATCH};

use super::replies::stored;
use super::request::S3Request;
use super::verifier::{LARGEST_UPLOAD, UploadVerifier};
use super::{checksums, headers};
use crate::api::{present, replies};
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::{Object, Precondition, ReadOptions, ReadStatus, Writer};
use crate::config::Chain;
use crate::overlay::{self, Found};
use crate::protocol::api_error::ApiError;
use crate::protocol::conditions::{Conditions, Verdict};
use crate::protocol::etag::or_empty;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

pub async fn get<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let context = request.context;
    let info = request.info;
    let key = request.admit(Key::from_path(info.to.key_path)?)?;
    let requested = present::requested_headers(&info.target)?;
    let wants_checksum = request.headers.text("x-amz-checksum-mode") == Some("ENABLED");
    let options = &ReadOptions { as_stored: true, origin: None, wants_checksum, ..info.read_options(context.config()) };
    let (mut object, source) = match info.read(context, &key, options, None).await {
        Found::Object(object, source) => (object, source),
        Found::Nothing(_) => return Err(ApiError::not_found()),
        Found::Failure(failure) => return Err(failure.into()),
    };
    if let Err(error) = refuse_error(object.status) {
        let mut reply = replies::as_xml(&error, context.backend.now());
        object.headers.keep_only(|name| name == CONTENT_RANGE);
        reply.headers_mut().set_all(&object.headers);
        return Ok(reply);
    }
    // A partial response gets no checksum, because an SDK would compare the range with the whole object's checksum.
    let shows_checksum = wants_checksum && object.status == ReadStatus::Whole;
    object.headers.keep_only(|name| shows_checksum || !name.starts_with("x-amz-checksum-"));
    let audience = context.config().audience(&info.to.site, &key);
    let delivery = &present::Delivery { key: &key, source: &source, audience, requested: &requested };
    present::set_sdk_headers(&mut object.headers, context.config(), delivery);
    Ok(object.into_response())
}

/// Turns a 412 or a 416 into an error, because S3 sends an error document with both.
pub fn refuse_error(status: ReadStatus) -> Result<(), ApiError> {
    match status {
        ReadStatus::PreconditionFailed => Err(ApiError::precondition_failed()),
        ReadStatus::RangeNotSatisfiable => {
            Err(ApiError::new(StatusCode::RANGE_NOT_SATISFIABLE, "InvalidRange", "The range is beyond the object."))
        }
        _ => Ok(()),
    }
}

pub async fn put<B: ProxyBackend>(request: &S3Request<'_, B>, body: Option<B::Body>) -> Result<Reply<B>, ApiError> {
    let (key, chain) = &request.object_to_write()?;
    request.signer.check_main(chain)?;
    let checksum = checksums::algorithm_of(&request.headers);
    let writer = &Writer::open_for_upload(request.context, chain, &request.headers, checksum).await?;
    let mut headers = headers::to_store(writer, &request.headers).await?;
    headers.set_all(&checksums::for_main(writer, &request.headers).await?);
    let (upload, checks) = UploadVerifier::start(request, body, LARGEST_UPLOAD).await?;
    let precondition = &precondition(request, writer, chain, key).await?;
    let write = try_join(checks.finish(), writer.put(key, headers, upload, precondition).map_err(ApiError::from));
    let (checksums, etag) = request.commit(writer, chain, key, write).await?;
    Ok(stored(or_empty(etag.as_ref()), checksums, &request.headers))
}

/// Checks `If-Match` and `If-None-Match` against the merged view of the chain. Returns the precondition that makes the
/// write fail if main changes after this check, or `Precondition::None` if main would not honour it.
pub async fn precondition<B: ProxyBackend>(
    request: &S3Request<'_, B>,
    writer: &Writer<'_, B>,
    chain: &Chain<'_>,
    key: &Key,
) -> Result<Precondition, ApiError> {
    writer.allow_replacing(key).await?;
    match (request.headers.text(IF_NONE_MATCH), request.headers.contains_key(IF_MATCH)) {
        (None, false) => return Ok(Precondition::None),
        (None | Some("*"), _) => {}
        (Some(_), _) => return Err(ApiError::not_implemented("If-None-Match on a write with anything but *")),
    }
    let mut asked = request.headers.clone();
    asked.keep_only(|name| name == IF_MATCH || name == IF_NONE_MATCH);
    let head = &ReadOptions::head_as_stored();
    let conditions = Conditions::of(&asked);
    // The key may have been copied into main since the caller read it.
    let names_source = |object: &Object<B::Body>| {
        let etag = object.record.as_ref().and_then(|record| record.etag.as_ref());
        object.is_copy && !asked.contains_key(IF_NONE_MATCH) && etag.is_some_and(|etag| conditions.names(etag))
    };
    let in_main = match overlay::find(request.context, chain, key, head).await? {
        Some((object, _)) if conditions.judge(&object.headers) != Verdict::Proceed && !names_source(&object) => {
            return Err(ApiError::precondition_failed());
        }
        Some((object, source)) => source.is_main.then_some(object),
        None if asked.contains_key(IF_MATCH) => return Err(ApiError::not_found()),
        // Main may hold a copy that a delete marker hides.
        None => match writer.bucket.find(key, head).await? {
            Some(object) if !object.is_copy => return Err(ApiError::precondition_failed()),
            hidden => hidden,
        },
    };
    let precondition = match in_main {
        Some(object) => object.headers.etag().map_or(Precondition::None, Precondition::Matches),
        None => Precondition::Absent,
    };
    Ok(if writer.honours(&precondition).await? { precondition } else { Precondition::None })
}
