//! Reading a request's XML body, within a budget of memory that all such requests share.

use futures_util::TryFutureExt;
use futures_util::future::try_join;

use super::replies::malformed_xml;
use super::request::S3Request;
use super::room::wait_for_room;
use super::verifier::{UploadVerifier, cut};
use crate::backend::{Payload, ProxyBackend};
use crate::context::Reservation;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::xml::Element;

/// Room for 1,000 of the longest keys, or 10,000 parts.
const LARGEST: usize = 4 << 20;
/// A body up to this size never waits, so that large ones cannot hold up the usual requests.
const SMALL: u64 = 64 << 10;
/// How many times its length a document reserves. It is in memory as bytes, as text and as a tree.
const COPIES: u64 = 3;

pub struct Document {
    pub root: Element,
    /// The memory goes back to the budget when the document is dropped.
    _reservation: Option<Reservation>,
}

pub async fn read_xml<B: ProxyBackend>(
    request: &S3Request<'_, B>,
    body: Option<B::Body>,
    root_name: &str,
) -> Result<Document, ApiError> {
    let context = request.context;
    let length = request.headers.content_length().unwrap_or(u64::MAX).min(LARGEST as u64);
    let mut reservation = None;
    if length > SMALL && body.is_some() {
        reservation = Some(wait_for_room(&*context.backend, || context.reserve_for_document(COPIES * length)).await?);
    }
    let (upload, checks) = UploadVerifier::start(request, body, LARGEST as u64).await?;
    let Payload::Stream(body) = upload.payload else { return Err(malformed_xml()) };
    let reading = context.backend.read_start(body, LARGEST, context.config().timeout);
    let (_, text) = try_join(checks.finish(), reading.map_err(cut)).await?;
    let root = Element::parse(&text).filter(|root| root.name == root_name).ok_or_else(malformed_xml)?;
    Ok(Document { root, _reservation: reservation })
}
