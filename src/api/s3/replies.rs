//! The answers that several operations give.

use http::header::ETAG;
use http::{HeaderMap, Response, StatusCode};

use super::headers::encryption_of;
use crate::api::replies::document;
use crate::backend::Payload;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message::response;
use crate::protocol::xml::Xml;

pub fn xml_reply<Body>(root: &str, fill: impl FnOnce(&mut Xml)) -> Response<Payload<Body>> {
    document(StatusCode::OK, "application/xml", Xml::document(root, fill))
}

/// The answer to an upload: its ETag, the checksums that were verified, and the encryption that was `asked` for.
pub fn stored<Body>(etag: &str, mut checksums: HeaderMap, asked: &HeaderMap) -> Response<Payload<Body>> {
    checksums.set(ETAG, etag);
    checksums.set_all(&encryption_of(asked));
    response(StatusCode::OK, checksums, Payload::Empty)
}

pub fn malformed_xml() -> ApiError {
    ApiError::bad_request(
        "MalformedXML",
        "The XML is not well formed, is nested too deeply, or is not what this request takes.",
    )
}
