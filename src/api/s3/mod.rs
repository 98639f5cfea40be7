//! The S3 endpoint: each chain as a bucket, under `S3_BUCKET_NAME` or the `s3_bucket` of its route.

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
use super::destination::Form;
use super::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::config::Config;
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message::bodiless;

/// Returns whether the S3 endpoint handles the request. Unsigned reads and plain presigned reads are for browsers, so
/// they are served as public URLs instead.
pub fn is_for_endpoint(config: &Config, info: &RequestInfo) -> bool {
    config.writing.bucket_name.is_some()
        && !matches!(info.to.form, Form::Token(_))
        && match info.head.method {
            Method::OPTIONS => false,
            Method::GET | Method::HEAD if is_link(config, info) => {
                info.to.key_path.is_empty() || !operation::is_plain_read(&info.target)
            }
            Method::GET | Method::HEAD => {
                let is_listing = info.to.key_path.is_empty()
                    && (info.to.is_path_style() || info.target.parameter("list-type").is_some());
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
    if info.to.form == Form::Ambiguous {
        let message = "The host starts with one bucket's name, and the path with another's. Use path-style addressing on a \
                       host that starts with neither, or give a route the endpoint's host.";
        return Err(ApiError::bad_request("InvalidRequest", message));
    }
    if let Some(delimiter) = form::delimiter_of(info) {
        return form::serve(context, info, body, delimiter).await;
    }
    let config = context.config();
    let signer = access::signer_of(config, info, context.backend.now())?.ok_or_else(|| access::unsigned(info))?;
    if info.to.names_bucket() {
        access::check_site(config, signer.key, &info.to.site)?;
    }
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
