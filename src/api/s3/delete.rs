//! `DeleteObject` and `DeleteObjects`.

use futures_util::TryFutureExt;
use futures_util::future::join_all;
use http::StatusCode;

use super::document::read_xml;
use super::object;
use super::replies::{malformed_xml, xml_reply};
use super::request::S3Request;
use crate::backend::{ProxyBackend, Reply};
use crate::overlay;
use crate::protocol::api_error::ApiError;
use crate::protocol::key::{Key, MAX_KEY_BYTES};
use crate::protocol::message::bodiless;
use crate::protocol::xml::Element;

const MOST_KEYS: usize = 1000;

/// The platform lets six connections wait for headers.
const DELETES_AT_ONCE: usize = 6;

type Outcomes<'a> = Vec<(&'a str, Result<(), ApiError>)>;

pub async fn one<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let (key, chain) = &request.object_to_write()?;
    let writer = &request.writer(chain).await?;
    object::precondition(request, writer, chain, key).await?;
    let delete = overlay::delete(writer, chain, &request.info.host, key).map_err(ApiError::from);
    request.mirrored(std::slice::from_ref(key), delete, |(), _| false).await?;
    Ok(bodiless(StatusCode::NO_CONTENT, []))
}

pub async fn many<B: ProxyBackend>(request: &S3Request<'_, B>, body: Option<B::Body>) -> Result<Reply<B>, ApiError> {
    let document = read_xml(request, body, "Delete").await?;
    let objects: Vec<_> = document.root.all("Object").collect();
    if objects.len() > MOST_KEYS {
        return Err(ApiError::bad_request("MalformedXML", "One request deletes at most 1,000 keys."));
    }
    if objects.is_empty() || objects.iter().any(|object| object.get("Key").is_none()) {
        return Err(malformed_xml());
    }
    let keys = objects.iter().filter_map(|object| request.admit(Key::new(object.get("Key")?.into()).ok()?).ok());
    let keys: Vec<_> = keys.collect();
    // Opening a writer now proves main's identity once. Otherwise each delete of the first batch would do so.
    if let Some(Ok((_, chain))) = keys.first().map(|key| request.locate_to_write(key.clone())) {
        let _ = request.writer(&chain).await;
    }
    let deletes = async {
        let mut outcomes = Vec::new();
        let batches = objects.chunks(DELETES_AT_ONCE);
        for batch in batches.flat_map(|batch| batch.chunks(if is_nested(batch) { 1 } else { DELETES_AT_ONCE })) {
            outcomes.extend(join_all(batch.iter().map(|object| delete_listed(request, object))).await);
        }
        Ok(objects.iter().filter_map(|object| object.get("Key")).zip(outcomes).collect())
    };
    let outcomes = request.mirrored(&keys, deletes, has_failed).await?;
    Ok(xml_reply("DeleteResult", |xml| {
        for (key, outcome) in outcomes {
            match outcome {
                Ok(()) if document.root.is_true("Quiet") => {}
                Ok(()) => _ = xml.group("Deleted", |xml| _ = xml.text("Key", key)),
                Err(why) => {
                    // A refused key may be far over the length limit, and XML escaping would lengthen it, so it is cut.
                    let key = key.get(..key.floor_char_boundary(MAX_KEY_BYTES + 4)).unwrap_or_default();
                    xml.group("Error", |xml| {
                        _ = xml.text("Key", key).text("Code", why.code).text("Message", &why.message);
                    });
                }
            }
        }
    }))
}

fn has_failed(outcomes: &Outcomes, key: &Key) -> bool {
    outcomes.iter().any(|(name, outcome)| outcome.is_err() && *name == key.as_str())
}

/// Returns whether one of the keys is a folder of another. On a server with real directories, writing the markers of
/// `a` and `a/b` at once can lose one of them.
fn is_nested(objects: &[&Element]) -> bool {
    let keys = || objects.iter().filter_map(|object| object.get("Key"));
    keys().any(|outer| keys().any(|inner| inner.strip_prefix(outer).is_some_and(|rest| rest.starts_with('/'))))
}

async fn delete_listed<B: ProxyBackend>(request: &S3Request<'_, B>, object: &Element) -> Result<(), ApiError> {
    if ["VersionId", "ETag", "Size", "LastModifiedTime"]
        .iter()
        .any(|name| object.get(name).is_some_and(|text| text != "null"))
    {
        return Err(ApiError::not_implemented("versions or conditions in DeleteObjects"));
    }
    let (key, chain) = &request.locate_to_write(Key::new(object.get("Key").unwrap_or_default().to_owned())?)?;
    let writer = &request.writer(chain).await?;
    writer.allow_replacing(key).await?;
    overlay::delete(writer, chain, &request.info.host, key).await.map_err(ApiError::from)
}
