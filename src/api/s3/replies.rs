//! The answers that several operations give.

use std::rc::Rc;

use http::header::ETAG;
use http::{HeaderMap, Response, StatusCode};

use super::headers::encryption_of;
use crate::api::replies::document;
use crate::backend::{Payload, ProxyBackend};
use crate::bucket::{Failure, WriteError, Writer};
use crate::config::BucketConfig;
use crate::protocol::fault::Fault;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message::response;
use crate::protocol::refusal::Refusal;
use crate::protocol::xml::Xml;

/// Turns the errors of one writer into answers.
pub fn refusal<'a, B: ProxyBackend>(writer: &'a Writer<B>) -> impl Fn(WriteError) -> Refusal + 'a {
    |error| refusal_of(error, Some(writer.bucket.config))
}

pub fn refusal_of(error: WriteError, main: Option<&Rc<BucketConfig>>) -> Refusal {
    match (error, main) {
        (WriteError::Rejected(refusal), _) => refusal,
        (WriteError::Fault(Fault { status: Some(status @ StatusCode::CONFLICT), code, .. }), _) => {
            let is_race = code.as_deref() == Some("ConditionalRequestConflict");
            let code = if is_race { "ConditionalRequestConflict" } else { "OperationAborted" };
            Refusal::new(status, code, "Another write to the main bucket got in the way. Start the upload again.")
        }
        (WriteError::Fault(Fault { status: Some(StatusCode::NOT_IMPLEMENTED), .. }), _) => {
            Refusal::not_implemented("a part of this request, because the main bucket does not")
        }
        (WriteError::Fault(fault), Some(main)) => Failure { bucket: Rc::clone(main), fault }.into(),
        _ => Refusal::precondition_failed(),
    }
}

pub fn xml_reply<Body>(root: &str, fill: impl FnOnce(&mut Xml)) -> Response<Payload<Body>> {
    document(StatusCode::OK, "application/xml", Xml::document(root, fill))
}

/// The answer to an upload: its ETag, the checksums that were verified, and the encryption that was `asked` for.
pub fn stored<Body>(etag: &str, mut checksums: HeaderMap, asked: &HeaderMap) -> Response<Payload<Body>> {
    checksums.set(ETAG, etag);
    checksums.set_all(&encryption_of(asked));
    response(StatusCode::OK, checksums, Payload::Empty)
}

pub fn malformed_xml() -> Refusal {
    Refusal::bad_request(
        "MalformedXML",
        "The XML is not well formed, is nested too deeply, or is not what this request takes.",
    )
}
