//! `GetObject`, `HeadObject` and `PutObject`.

use futures_util::TryFutureExt;
use futures_util::future::try_join;
use http::StatusCode;

use super::intake::{Intake, LARGEST_UPLOAD};
use super::{Call, as_xml, refusal, stored};
use crate::api::{Chores, present, public};
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::{Answer, Precondition, Question, Writer, is_copy, without_copy_record};
use crate::config::Chain;
use crate::overlay::{Found, Overlay};
use crate::protocol::conditions::{Conditions, Verdict};
use crate::protocol::headers::{
    CONTENT_ENCODING, CONTENT_RANGE, CONTENT_TYPE, ETAG, Headers, IF_MATCH, IF_NONE_MATCH, is_stored, split_list,
};
use crate::protocol::key::Key;
use crate::protocol::refusal::Refusal;

/// S3's own limit.
const MOST_METADATA_BYTES: usize = 2048;

pub async fn get<B: ProxyBackend>(
    call: &Call<'_, B>,
    overlay: &mut Overlay<'_, B>,
    chores: &mut Chores<B::Body>,
) -> Result<Reply<B>, Refusal> {
    let (config, key) = (overlay.context.config(), call.admit(Key::from_path(call.visit.key_path)?)?);
    let requested = present::requested_headers(&call.visit.target)?;
    let question = &Question { as_stored: true, origin: None, ..public::question(config, call.visit.request) };
    let (mut reply, source) =
        match overlay.read(&config.routes.find(&call.visit.host, &key), &key, question, None).await {
            Found::Object(reply, source) => (reply, source),
            Found::Nothing(_) => return Err(Refusal::not_found()),
            Found::Failure(bucket, fault) => return Err((bucket, fault).into()),
        };
    if let Err(refusal) = judged::<B>(&reply) {
        let mut error = as_xml(&refusal, overlay.context.backend.now());
        reply.headers.keep_only(|name| name == CONTENT_RANGE);
        error.headers.set_all(&reply.headers);
        return Ok(error);
    }
    chores.plan_copy(overlay, call.visit, &key, &reply, source);
    reply.headers.set_all(&requested);
    present::name_source(&mut reply.headers, source);
    Ok(reply)
}

/// S3 gives these two an error document.
pub fn judged<B: ProxyBackend>(reply: &Reply<B>) -> Result<(), Refusal> {
    match reply.status {
        StatusCode::PRECONDITION_FAILED => Err(Refusal::precondition_failed()),
        status @ StatusCode::RANGE_NOT_SATISFIABLE => {
            Err(Refusal::new(status, "InvalidRange", "The range is beyond the object."))
        }
        _ => Ok(()),
    }
}

pub async fn put<B: ProxyBackend>(call: &Call<'_, B>, body: Option<B::Body>) -> Result<Reply<B>, Refusal> {
    let (key, chain) = &call.object()?;
    let (writer, headers) = (&call.writer(chain)?, headers_to_store(&call.headers)?);
    let (upload, intake) = Intake::start(call, body, LARGEST_UPLOAD).await?;
    let precondition = &precondition(call, writer, chain, key).await?;
    let (checksums, etag) =
        try_join(intake.finish(), writer.put(key, headers, upload, precondition).map_err(refusal(writer))).await?;
    writer.bucket.evict(key).await;
    Ok(stored(&etag, checksums))
}

pub fn headers_to_store(given: &Headers) -> Result<Headers, Refusal> {
    let mut headers = given.clone();
    headers.keep_only(is_stored);
    without_copy_record(&mut headers);
    let metadata =
        headers.iter().filter_map(|(name, value)| Some(name.strip_prefix("x-amz-meta-")?.len() + value.len()));
    if metadata.sum::<usize>() > MOST_METADATA_BYTES {
        return Err(Refusal::bad_request("MetadataTooLarge", "The metadata is over 2 KiB."));
    }
    if let Some(encodings) = given.get(CONTENT_ENCODING).filter(|encodings| encodings.contains("aws-chunked")) {
        match split_list(encodings).filter(|encoding| *encoding != "aws-chunked").collect::<Vec<_>>().join(", ") {
            rest if rest.is_empty() => headers.remove(CONTENT_ENCODING),
            rest => headers.set(CONTENT_ENCODING, &rest),
        }
    }
    if !headers.contains(CONTENT_TYPE) {
        headers.set(CONTENT_TYPE, "binary/octet-stream");
    }
    Ok(headers)
}

/// Judges `If-Match` and `If-None-Match` against the merged view. What it gives keeps main as it was just seen.
pub async fn precondition<B: ProxyBackend>(
    call: &Call<'_, B>,
    writer: &Writer<'_, B>,
    chain: &Chain<'_>,
    key: &Key,
) -> Result<Precondition, Refusal> {
    match (call.headers.get(IF_NONE_MATCH), call.headers.contains(IF_MATCH)) {
        (None, false) => return Ok(Precondition::None),
        (None | Some("*"), _) => {}
        (Some(_), _) => return Err(Refusal::not_implemented("If-None-Match on a write with anything but *")),
    }
    let mut asked = call.headers.clone();
    asked.keep_only(|name| name == IF_MATCH || name == IF_NONE_MATCH);
    let head = &Question { as_stored: true, ..Question::head() };
    let in_main = match Overlay::read_for_certain(call.context, chain, key, head).await? {
        Some((reply, _)) if Conditions::of(&asked).judge(&reply.headers) != Verdict::Proceed => {
            return Err(Refusal::precondition_failed());
        }
        Some((reply, source)) => source.is_main.then_some(reply),
        None if asked.contains(IF_MATCH) => return Err(Refusal::not_found()),
        // Main may hold a copy that a delete marker hides.
        None => match writer.bucket.read(key, head).await.map_err(|fault| (writer.bucket.config, fault))? {
            Answer::Hit(reply) if is_copy(&reply) => Some(reply),
            Answer::Hit(_) => return Err(Refusal::precondition_failed()),
            Answer::Miss(_) => None,
        },
    };
    if !writer.honours_conditions().await.map_err(refusal(writer))? {
        return Ok(Precondition::None);
    }
    Ok(in_main.map_or(Precondition::Absent, |reply| {
        Precondition::Matches(reply.headers.get(ETAG).unwrap_or_default().into())
    }))
}
