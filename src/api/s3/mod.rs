//! The S3 endpoint: the chain as one bucket, under `S3_BUCKET_NAME`.

mod attributes;
mod bucket;
mod checksums;
mod commit;
mod complete;
mod copy;
mod delete;
mod document;
mod form;
mod headers;
mod list;
mod multipart;
mod object;
mod operation;
mod replies;
mod request;
mod room;
mod tagging;
mod verifier;

use http::header::AUTHORIZATION;
use http::{Method, StatusCode};
use operation::Operation;
use request::S3Request;

use super::access;
use super::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::config::Config;
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message::bodiless;

/// Takes the bucket's name out of a path-style or a virtual-hosted request.
pub fn find_bucket(config: &Config, info: &mut RequestInfo) {
    let Some(name) = &config.writing.bucket_name else { return };
    let (first, rest) = info.key_path.split_once('/').unwrap_or((info.key_path, ""));
    let endpoint = info.host.strip_prefix(name).and_then(|rest| rest.strip_prefix('.'));
    info.names_bucket = first == name || endpoint.is_some();
    // The host keeps the bucket's name unless the routes show that it is not part of it. So `media.example.com/a` and
    // `media.example.com/media/a` have one host, and share their cache entries.
    match endpoint.filter(|endpoint| !config.routes.names_host(&info.host) && config.routes.names_host(endpoint)) {
        Some(endpoint) => info.host = endpoint.to_owned(),
        None if first == name => info.key_path = rest,
        None => {}
    }
}

/// Returns whether the S3 endpoint handles the request. Unsigned reads and plain presigned reads are for browsers, so
/// they are served as public URLs instead.
pub fn is_for_endpoint(config: &Config, info: &RequestInfo) -> bool {
    config.writing.bucket_name.is_some()
        && match info.head.method {
            Method::OPTIONS => false,
            Method::GET | Method::HEAD if is_link(config, info) => {
                info.key_path.is_empty() || !operation::is_plain_read(&info.target)
            }
            Method::GET | Method::HEAD => {
                let is_listing = info.key_path.is_empty()
                    && (!info.target.path.is_empty() || info.target.parameter("list-type").is_some());
                is_listing || info.head.headers.text(AUTHORIZATION).is_some_and(|value| value.starts_with("AWS"))
            }
            _ => true,
        }
}

/// Whether the request is a presigned URL of the endpoint.
pub fn is_link(config: &Config, info: &RequestInfo) -> bool {
    config.writing.bucket_name.is_some() && info.target.parameter("X-Amz-Signature").is_some()
}

pub async fn serve<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    body: Option<B::Body>,
) -> Result<Reply<B>, ApiError> {
    verifier::outwait_expectation(&*context.backend, &info.head.headers).await;
    if let Some(delimiter) = form::delimiter_of(info) {
        return form::serve(context, info, body, delimiter).await;
    }
    let signer = access::identify(context, info)?.ok_or_else(|| access::unsigned(info))?;
    let headers = headers::of(info, &signer)?;
    let operation = Operation::of(info, &headers)?;
    if operation.needs_writer(&info.head.method) {
        signer.check_writer()?;
    }
    let request = &S3Request::new(context, info, signer, headers);
    match operation {
        Operation::ListBuckets => Ok(bucket::list_buckets(request)),
        Operation::HeadBucket => Ok(bodiless(StatusCode::OK, [])),
        Operation::CreateBucket => {
            Err(ApiError::new(StatusCode::CONFLICT, "BucketAlreadyOwnedByYou", "The bucket exists."))
        }
        Operation::GetBucketLocation => Ok(replies::xml_reply("LocationConstraint", |_| {})),
        Operation::ListObjects | Operation::ListObjectsV2 => {
            list::objects(request, operation == Operation::ListObjectsV2).await
        }
        Operation::ListMultipartUploads => multipart::list_uploads(request).await,
        Operation::DeleteObjects => delete::many(request, body).await,
        Operation::GetObject => object::get(request).await,
        Operation::PutObject => object::put(request, body).await,
        Operation::CopyObject => copy::object(request).await,
        Operation::DeleteObject => delete::one(request).await,
        Operation::GetObjectAcl | Operation::PutObjectAcl => bucket::acl(request).await,
        Operation::GetObjectAttributes => attributes::get(request).await,
        Operation::GetObjectTagging => tagging::get(request).await,
        Operation::PutObjectTagging => tagging::put(request, body).await,
        Operation::DeleteObjectTagging => tagging::delete(request).await,
        Operation::CreateMultipartUpload => multipart::begin(request).await,
        Operation::UploadPart => multipart::put_part(request, body).await,
        Operation::UploadPartCopy => copy::part(request).await,
        Operation::CompleteMultipartUpload => complete::serve(request, body).await,
        Operation::AbortMultipartUpload => multipart::abort(request).await,
        Operation::ListParts => multipart::list_parts(request).await,
    }
}
