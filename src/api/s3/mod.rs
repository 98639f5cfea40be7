//! The S3 endpoint: the chain as one bucket, under `S3_BUCKET_NAME`.

mod attributes;
mod bucket;
mod call;
mod checksums;
mod commit;
mod complete;
mod copy;
mod delete;
mod document;
mod form;
mod headers;
mod intake;
mod list;
mod multipart;
mod object;
mod operation;
mod replies;
mod room;
mod tagging;

use call::Call;
use http::header::AUTHORIZATION;
use http::{Method, StatusCode};
use operation::Operation;

use super::access;
use super::visit::Visit;
use crate::backend::{ProxyBackend, Reply};
use crate::config::Config;
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message::bodiless;

/// Takes the bucket's name out of a path-style or a virtual-hosted request.
pub fn find_bucket(config: &Config, visit: &mut Visit) {
    let Some(name) = &config.writing.bucket_name else { return };
    let (first, rest) = visit.key_path.split_once('/').unwrap_or((visit.key_path, ""));
    let endpoint = visit.host.strip_prefix(name).and_then(|rest| rest.strip_prefix('.'));
    visit.names_bucket = first == name || endpoint.is_some();
    // `media.example.com/media/a` is path-style, unless the routes show that the endpoint is `example.com`.
    match endpoint.filter(|_| !config.routes.names_host(&visit.host)) {
        Some(endpoint) if first != name || config.routes.names_host(endpoint) => visit.host = endpoint.to_owned(),
        _ if first == name => visit.key_path = rest,
        _ => {}
    }
}

/// Unsigned reads and plain presigned ones are for browsers, and count as public URLs.
pub fn is_for_endpoint(config: &Config, visit: &Visit) -> bool {
    config.writing.bucket_name.is_some()
        && match visit.request.method {
            Method::OPTIONS => false,
            Method::GET | Method::HEAD if is_link(config, visit) => {
                visit.key_path.is_empty() || !operation::is_plain_read(&visit.target)
            }
            Method::GET | Method::HEAD => {
                let is_listing = visit.key_path.is_empty()
                    && (!visit.target.path.is_empty() || visit.target.parameter("list-type").is_some());
                is_listing || visit.request.headers.text(AUTHORIZATION).is_some_and(|value| value.starts_with("AWS"))
            }
            _ => true,
        }
}

/// Whether the request is a presigned URL of the endpoint.
pub fn is_link(config: &Config, visit: &Visit) -> bool {
    config.writing.bucket_name.is_some() && visit.target.parameter("X-Amz-Signature").is_some()
}

pub async fn serve<B: ProxyBackend>(
    context: &Context<B>,
    visit: &Visit<'_>,
    body: Option<B::Body>,
) -> Result<Reply<B>, ApiError> {
    intake::outwait_expectation(&*context.backend, &visit.request.headers).await;
    if let Some(delimiter) = form::delimiter_of(visit) {
        return form::serve(context, visit, body, delimiter).await;
    }
    let signer = access::identify(context, visit)?.ok_or_else(|| access::unsigned(visit))?;
    let headers = headers::of(visit, &signer)?;
    let operation = Operation::of(visit, &headers)?;
    if operation.needs_writer(&visit.request.method) {
        signer.check_writer()?;
    }
    let call = &Call::new(context, visit, signer, headers);
    match operation {
        Operation::ListBuckets => Ok(bucket::list_buckets(call)),
        Operation::HeadBucket => Ok(bodiless(StatusCode::OK, [])),
        Operation::CreateBucket => {
            Err(ApiError::new(StatusCode::CONFLICT, "BucketAlreadyOwnedByYou", "The bucket exists."))
        }
        Operation::GetBucketLocation => Ok(replies::xml_reply("LocationConstraint", |_| {})),
        Operation::ListObjects | Operation::ListObjectsV2 => {
            list::objects(call, operation == Operation::ListObjectsV2).await
        }
        Operation::ListMultipartUploads => multipart::list_uploads(call).await,
        Operation::DeleteObjects => delete::many(call, body).await,
        Operation::GetObject => object::get(call).await,
        Operation::PutObject => object::put(call, body).await,
        Operation::CopyObject => copy::object(call).await,
        Operation::DeleteObject => delete::one(call).await,
        Operation::GetObjectAcl | Operation::PutObjectAcl => bucket::acl(call).await,
        Operation::GetObjectAttributes => attributes::get(call).await,
        Operation::GetObjectTagging => tagging::get(call).await,
        Operation::PutObjectTagging => tagging::put(call, body).await,
        Operation::DeleteObjectTagging => tagging::delete(call).await,
        Operation::CreateMultipartUpload => multipart::begin(call).await,
        Operation::UploadPart => multipart::put_part(call, body).await,
        Operation::UploadPartCopy => copy::part(call).await,
        Operation::CompleteMultipartUpload => complete::serve(call, body).await,
        Operation::AbortMultipartUpload => multipart::abort(call).await,
        Operation::ListParts => multipart::list_parts(call).await,
    }
}
