//! `DeleteObject` and `DeleteObjects`.

use futures_util::TryFutureExt;
use futures_util::future::join_all;
use http::StatusCode;

use super::document::read_xml;
use super::object;
use super::replies::{malformed_xml, xml_reply};
use super::request::S3Request;
use crate::backend::{ProxyBackend, Reply};
use crate::config::Chain;
use crate::context::costs;
use crate::overlay;
use crate::protocol::api_error::ApiError;
use crate::protocol::key::{Key, MAX_KEY_BYTES};
use crate::protocol::message::bodiless;
use crate::protocol::xml::Element;

const MOST_KEYS: usize = 1000;

/// A key of the request, and its place among the request's objects.
struct Target {
    index: usize,
    key: Key,
}

type Outcomes<'a> = Vec<(&'a str, Result<(), ApiError>)>;

pub async fn one<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let (key, chain) = &request.object_to_write()?;
    let writer = &request.writer(chain).await?;
    object::precondition(request, writer, chain, key).await?;
    let delete = overlay::delete(writer, chain, &request.info.to.site.host, key).map_err(ApiError::from);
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
    let deletes = async {
        let outcomes = delete_listed(request, &objects).await;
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

/// Returns whether one of the keys is a folder of the other. On a server with real directories, writing the markers of
/// `a` and `a/b` at once can lose one of them.
fn are_nested(a: &Key, b: &Key) -> bool {
    let is_inside = |inner: &Key, outer: &Key| {
        inner.as_str().strip_prefix(outer.as_str()).is_some_and(|rest| rest.starts_with('/'))
    };
    is_inside(a, b) || is_inside(b, a)
}

/// Returns one outcome for each of the objects, in order.
async fn delete_listed<B: ProxyBackend>(request: &S3Request<'_, B>, objects: &[&Element]) -> Vec<Result<(), ApiError>> {
    let mut outcomes = Vec::new();
    let mut by_route: Vec<(Chain, Vec<Target>)> = Vec::new();
    for (index, object) in objects.iter().enumerate() {
        let located = locate(request, object).map(|(key, chain)| {
            match by_route.iter_mut().find(|(other, _)| other.route.number == chain.route.number) {
                Some((_, targets)) => targets.push(Target { index, key }),
                None => by_route.push((chain, vec![Target { index, key }])),
            }
        });
        // A key keeps this error unless its turn comes.
        outcomes.push(located.and(Err(ApiError::out_of_subrequests())));
    }
    for (chain, targets) in &by_route {
        for (index, outcome) in delete_in(request, chain, targets).await {
            if let Some(slot) = outcomes.get_mut(index) {
                *slot = outcome;
            }
        }
    }
    outcomes
}

fn locate<'a, B: ProxyBackend>(request: &S3Request<'a, B>, object: &Element) -> Result<(Key, Chain<'a>), ApiError> {
    if ["VersionId", "ETag", "Size", "LastModifiedTime"]
        .iter()
        .any(|name| object.get(name).is_some_and(|text| text != "null"))
    {
        return Err(ApiError::not_implemented("versions or conditions in DeleteObjects"));
    }
    request.locate_to_write(Key::new(object.get("Key").unwrap_or_default().to_owned())?)
}

/// Deletes as many of one chain's keys as the subrequests allow. Each needs a request for its marker, and then all their
/// objects go in one batch.
async fn delete_in<'a, B: ProxyBackend>(
    request: &S3Request<'a, B>,
    chain: &Chain<'a>,
    targets: &[Target],
) -> Vec<(usize, Result<(), ApiError>)> {
    let context = request.context;
    if context.subrequests_left() < 2 * costs::DELETING {
        return Vec::new();
    }
    let writer = &match request.writer(chain).await {
        Ok(writer) => writer,
        Err(error) => return targets.iter().map(|target| (target.index, Err(error.clone()))).collect(),
    };
    let begin = async |target: &Target| {
        writer.allow_replacing(&target.key).await?;
        overlay::begin_delete(writer, chain, &target.key).await
    };
    let mut outcomes = Vec::new();
    let mut marked: Vec<&Target> = Vec::new();
    let mut waiting = targets.iter().peekable();
    loop {
        let mut cost =
            costs::DELETING + marked.iter().map(|target| overlay::cost_to_finish(writer, &target.key)).sum::<usize>();
        let mut wave: Vec<&Target> = Vec::new();
        while let Some(target) = waiting.next_if(|target| {
            // `allow_replacing` minds its own budget when it runs alone.
            cost += if wave.is_empty() { 0 } else { 2 * writer.cost_of_allowing() };
            cost += overlay::cost_to_begin(writer, chain, &target.key) + overlay::cost_to_finish(writer, &target.key);
            let is_apart = wave.iter().all(|other| !are_nested(&other.key, &target.key));
            wave.len() < costs::CONNECTIONS && is_apart && cost <= context.subrequests_left()
        }) {
            wave.push(target);
        }
        if wave.is_empty() {
            break;
        }
        for (target, result) in wave.iter().zip(join_all(wave.iter().copied().map(begin)).await) {
            match result {
                Ok(()) => marked.push(target),
                Err(error) => outcomes.push((target.index, Err(error.into()))),
            }
        }
    }
    let keys: Vec<_> = marked.iter().map(|target| target.key.clone()).collect();
    let results = overlay::finish_deletes(writer, chain, &request.info.to.site.host, &keys).await;
    outcomes.extend(marked.iter().zip(results).map(|(target, result)| (target.index, result.map_err(ApiError::from))));
    outcomes
}
