//! The responses that the Worker writes itself: errors, and the documents of its APIs.

use std::time::Duration;

use http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE, RETRY_AFTER, X_CONTENT_TYPE_OPTIONS};
use http::{Response, StatusCode};
use serde::Serialize;

use crate::backend::Payload;
use crate::context::LOOP_HEADER;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::message::response;
use crate::protocol::time::millis;
use crate::protocol::xml::Xml;

/// A document that no cache may keep and no browser may take for another type.
pub fn document<Body>(status: StatusCode, content_type: &str, text: String) -> Response<Payload<Body>> {
    let headers = [(CONTENT_TYPE, content_type), (X_CONTENT_TYPE_OPTIONS, "nosniff"), (CACHE_CONTROL, "no-store")];
    response(status, header_map(headers), Payload::Text(text))
}

pub fn json<Body>(value: &impl Serialize) -> Response<Payload<Body>> {
    document(StatusCode::OK, "application/json", serde_json::to_string(value).unwrap_or_default() + "\n")
}

pub fn as_text<Body>(error: &ApiError) -> Response<Payload<Body>> {
    error_as(error, "text/plain; charset=utf-8", format!("{}\n", error.message))
}

/// Returns the error as an S3 error document. The request ID is the request's time, which helps to find it in the log.
pub fn as_xml<Body>(error: &ApiError, now: Duration) -> Response<Payload<Body>> {
    let id = &millis(now).to_string();
    let document = Xml::document("Error", |xml| {
        xml.text("Code", error.code).text("Message", &error.message).text("RequestId", id);
    });
    let mut reply = error_as(error, "application/xml", document);
    reply.headers_mut().set("x-amz-request-id", id);
    reply
}

fn error_as<Body>(error: &ApiError, content_type: &str, text: String) -> Response<Payload<Body>> {
    let mut reply = document(error.status, content_type, text);
    if let Some(seconds) = error.retry_after {
        reply.headers_mut().set(RETRY_AFTER, &seconds.to_string());
    }
    reply
}

pub fn wrong_method<Body>(allowed: &str) -> Response<Payload<Body>> {
    let message = format!("Method not allowed. This address takes {allowed}.");
    let mut reply = as_text(&ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "MethodNotAllowed", message));
    reply.headers_mut().set(ALLOW, allowed);
    reply
}

/// Returns the 508 for a request that has looped. `LOOP_HEADER` distinguishes it from any other server's 508.
pub fn loop_detected<Body>() -> Response<Payload<Body>> {
    let message = "This request has been through this Worker before.";
    let mut reply = as_text(&ApiError::new(StatusCode::LOOP_DETECTED, "InternalError", message));
    reply.headers_mut().set(LOOP_HEADER, "detected");
    reply
}
