//! The S3 endpoint: the chain as one bucket, under `S3_BUCKET_NAME`.

mod bucket;
mod copy;
mod delete;
mod intake;
mod list;
mod multipart;
mod object;
mod operation;

use std::time::Duration;

use http::{Method, StatusCode};
use operation::Operation;

use super::access::{self, Signer};
use super::{Chores, Visit, admin, errors};
use crate::backend::{Payload, ProxyBackend, Reply};
use crate::bucket::{Context, WriteError, Writer};
use crate::config::{Chain, Config};
use crate::overlay::Overlay;
use crate::protocol::headers::{AUTHORIZATION, Headers};
use crate::protocol::key::Key;
use crate::protocol::refusal::Refusal;
use crate::protocol::response::Response;
use crate::protocol::time::millis;
use crate::protocol::xml::Xml;

/// A request that is signed and within its key's rights.
struct Call<'a, B> {
    context: &'a Context<'a, B>,
    visit: &'a Visit<'a>,
    signer: Signer<'a>,
    bucket_name: &'a str,
    /// With the `x-amz-*` that a presigned URL carries in its query.
    headers: Headers,
}

/// Takes the bucket's name out of a path-style or a virtual-hosted request.
pub fn find_bucket(config: &Config, visit: &mut Visit) {
    let Some(name) = &config.writing.bucket_name else { return };
    let (first, rest) = visit.key_path.split_once('/').unwrap_or((visit.key_path, ""));
    if first == name {
        (visit.key_path, visit.names_bucket) = (rest, true);
    } else if let Some(endpoint) = visit.host.strip_prefix(name).and_then(|rest| rest.strip_prefix('.')) {
        visit.names_bucket = true;
        if !config.routes.names_host(&visit.host) {
            visit.host = endpoint.to_owned();
        }
    }
}

/// Unsigned reads and plain presigned ones are for browsers, and go through the public door.
pub fn is_for_endpoint(config: &Config, visit: &Visit) -> bool {
    config.writing.bucket_name.is_some()
        && match visit.request.method {
            Method::OPTIONS => false,
            Method::GET | Method::HEAD if is_presigned(visit) => {
                visit.key_path.is_empty() || !operation::is_plain_read(&visit.target)
            }
            Method::GET | Method::HEAD => {
                let is_listing = visit.key_path.is_empty()
                    && (!visit.target.path.is_empty() || visit.target.parameter("list-type").is_some());
                is_listing || visit.request.headers.get(AUTHORIZATION).is_some_and(|value| value.starts_with("AWS"))
            }
            _ => true,
        }
}

/// Whether errors are to be in S3's XML.
pub fn speaks_s3(config: &Config, visit: &Visit) -> bool {
    let is_link = config.writing.bucket_name.is_some() && is_presigned(visit);
    (is_link || is_for_endpoint(config, visit)) && admin::page_of(config, visit).is_none()
}

fn is_presigned(visit: &Visit) -> bool {
    visit.target.parameter("X-Amz-Signature").is_some()
}

/// The request's id is its time, by which it can be found in the log.
pub fn as_xml<Body>(refusal: &Refusal, now: Duration) -> Response<Payload<Body>> {
    let id = &millis(now).to_string();
    let document = Xml::document("Error", |xml| {
        xml.text("Code", refusal.code).text("Message", &refusal.message).text("RequestId", id);
    });
    let mut reply = errors::refusal_as(refusal, "application/xml", document);
    reply.headers.set("x-amz-request-id", id);
    reply
}

pub async fn serve<B: ProxyBackend>(
    overlay: &mut Overlay<'_, B>,
    visit: &Visit<'_>,
    body: Option<B::Body>,
    chores: &mut Chores<B::Body>,
) -> Result<Reply<B>, Refusal> {
    let (context, config) = (overlay.context, overlay.context.config());
    intake::outwait_expectation(context.backend, visit.request).await;
    let signer = access::identify(&config.access, visit, context.backend)?.ok_or_else(|| access::unsigned(visit))?;
    let headers = operation::headers_of(visit, &signer)?;
    let operation = Operation::of(visit, &headers)?;
    if operation.writes() && !signer.key.can_write {
        return Err(Refusal::forbidden("AccessDenied", "The access key may only read."));
    }
    let call = &Call {
        context,
        visit,
        signer,
        headers,
        bucket_name: config.writing.bucket_name.as_deref().unwrap_or_default(),
    };
    match operation {
        Operation::ListBuckets => Ok(bucket::list_buckets(call)),
        Operation::HeadBucket => Ok(Response::new(StatusCode::OK, Payload::Empty)),
        Operation::CreateBucket => {
            Err(Refusal::new(StatusCode::CONFLICT, "BucketAlreadyOwnedByYou", "The bucket exists."))
        }
        Operation::GetBucketLocation => Ok(xml_reply("LocationConstraint", |_| {})),
        Operation::ListObjects | Operation::ListObjectsV2 => {
            list::objects(call, operation == Operation::ListObjectsV2).await
        }
        Operation::ListMultipartUploads => multipart::list_uploads(call).await,
        Operation::DeleteObjects => delete::many(call, body).await,
        Operation::GetObject => object::get(call, overlay, chores).await,
        Operation::PutObject => object::put(call, body).await,
        Operation::CopyObject => copy::object(call).await,
        Operation::DeleteObject => delete::one(call).await,
        Operation::GetObjectAcl | Operation::PutObjectAcl => bucket::acl(call).await,
        Operation::CreateMultipartUpload => multipart::begin(call).await,
        Operation::UploadPart => multipart::put_part(call, body).await,
        Operation::UploadPartCopy => copy::part(call).await,
        Operation::CompleteMultipartUpload => multipart::complete(call, body).await,
        Operation::AbortMultipartUpload => multipart::abort(call).await,
        Operation::ListParts => multipart::list_parts(call).await,
    }
}

impl<'a, B: ProxyBackend> Call<'a, B> {
    /// The request's own key, and its chain.
    fn object(&self) -> Result<(Key, Chain<'a>), Refusal> {
        self.locate(Key::from_path(self.visit.key_path)?)
    }

    fn locate(&self, key: Key) -> Result<(Key, Chain<'a>), Refusal> {
        let key = self.admit(key)?;
        let chain = self.context.config().routes.find(&self.visit.host, &key);
        Ok((key, chain))
    }

    /// The key, if this call may touch it.
    fn admit(&self, key: Key) -> Result<Key, Refusal> {
        self.signer.check_scope(key.as_str())?;
        match self.visit.request.method {
            _ if !key.is_reserved() => Ok(key),
            Method::GET | Method::HEAD => Err(Refusal::not_found()),
            _ => Err(Refusal::forbidden("AccessDenied", "Keys under .fallback/ are reserved.")),
        }
    }

    fn writer<'c>(&'c self, chain: &'c Chain<'a>) -> Result<Writer<'c, B>, Refusal> {
        self.context
            .writer(chain)
            .ok_or_else(|| Refusal::forbidden("AccessDenied", "That key's route has no bucket to write to."))
    }

    fn parameter(&self, name: &str) -> Option<&'a str> {
        self.visit.target.parameter(name)
    }

    /// A page size or a marker, of at most `most`.
    fn number(&self, name: &str, default: usize, most: usize) -> Result<usize, Refusal> {
        let Some(text) = self.parameter(name) else { return Ok(default) };
        let number = text.parse::<i32>().ok().and_then(|number| usize::try_from(number).ok());
        Ok(number
            .ok_or_else(|| Refusal::invalid(format!("{name} must be a whole number from 0 to 2147483647.")))?
            .min(most))
    }
}

/// Turns the errors of one writer into answers.
fn refusal<'a, B>(writer: &'a Writer<B>) -> impl Fn(WriteError) -> Refusal + 'a {
    |error| match error {
        WriteError::Conflict => Refusal::precondition_failed(),
        WriteError::Rejected(refusal) => refusal,
        WriteError::Fault(fault) => errors::bucket_failed(writer.bucket.config, &fault),
    }
}

fn xml_reply<Body>(root: &str, fill: impl FnOnce(&mut Xml)) -> Response<Payload<Body>> {
    errors::document(StatusCode::OK, "application/xml", Xml::document(root, fill))
}

/// The answer to an upload: its ETag, and the checksums that were verified.
fn stored<Body>(etag: &str, checksums: Headers) -> Response<Payload<Body>> {
    let mut reply = Response::new(StatusCode::OK, Payload::Empty);
    reply.headers = checksums;
    reply.headers.set("etag", etag);
    reply
}

fn malformed_xml() -> Refusal {
    Refusal::bad_request(
        "MalformedXML",
        "The XML is not well formed, is nested too deeply, or is not what this request takes.",
    )
}
