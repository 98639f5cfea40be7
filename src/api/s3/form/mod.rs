//! A browser's form upload: <https://docs.aws.amazon.com/AmazonS3/latest/API/RESTObjectPOST.html>.

mod file;
mod reader;

use http::header::{CONTENT_TYPE, ETAG, LOCATION};
use http::{HeaderMap, Method, StatusCode};
use reader::Reader;
use url::Url;

use super::headers;
use super::operation::no_such_bucket;
use super::replies::{malformed_xml, xml_reply};
use super::request::S3Request;
use crate::api::access;
use crate::api::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::checksum::TRAILER;
use crate::protocol::etag::or_empty;
use crate::protocol::form_data;
use crate::protocol::headers::{HeaderMapExt, is_stored};
use crate::protocol::key::Key;
use crate::protocol::message::bodiless;
use crate::protocol::post_policy::{Fields, Policy};
use crate::protocol::tags::{TAGGING, Tags};
use crate::protocol::xml::Element;

/// Returns the delimiter between the form's parts, or `None` if the request is not a form upload to the bucket.
pub fn delimiter_of(info: &RequestInfo) -> Option<String> {
    let is_for_bucket = !info.to.key_path.contains('/') && (info.to.key_path.is_empty() || !info.to.names_bucket());
    let is_post = info.head.method == Method::POST && is_for_bucket && info.target.parameter("delete").is_none();
    form_data::delimiter(info.head.headers.text(CONTENT_TYPE).filter(|_| is_post)?)
}

pub async fn serve<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    body: Option<B::Body>,
    delimiter: String,
) -> Result<Reply<B>, ApiError> {
    if !info.to.names_bucket() {
        return Err(no_such_bucket());
    }
    let bucket_name = context.config().s3_name(&info.to.site).to_owned();
    let mut reader = Reader::new(context, body, delimiter, &info.head.headers)?;
    let mut fields = reader.fields().await?;
    fields.insert("bucket".into(), bucket_name);

    let signer = access::signer_of_form(context.config(), info, &fields)?;
    let policy = Policy::parse(fields.get("policy").map_or("", String::as_str))?;
    let key = fields
        .get("key")
        .filter(|key| !key.is_empty())
        .ok_or_else(|| ApiError::invalid("The form has no field key."))?;
    policy.check(&fields, context.backend.now())?;
    signer.check_writer()?;

    let request = &S3Request::new(context, info, signer, headers_of(&fields)?);
    let (key, chain) = &request.locate_to_write(
        Key::new(key.clone()).map_err(|reason| ApiError::invalid(format!("Bad request: {reason}.")))?,
    )?;
    let writer = &request.writer(chain).await?;
    writer.allow_replacing(key).await?;
    let headers = headers::to_store(writer, &request.headers).await?;
    let file = file::File { request, writer, key, lengths: policy.lengths };
    let etag = request.commit(writer, chain, key, file.store(reader, headers)).await?;
    Ok(success(request, &fields, key, or_empty(etag.as_ref())))
}

/// The fields as the headers that a `PutObject` would have.
fn headers_of(fields: &Fields) -> Result<HeaderMap, ApiError> {
    let mut headers = HeaderMap::new();
    for (name, value) in fields {
        match name.as_str() {
            "acl" => headers.set("x-amz-acl", value),
            "tagging" => {
                let tags = Element::parse(value).as_ref().and_then(Tags::from_xml).ok_or_else(malformed_xml)?;
                headers.set(TAGGING, &tags.to_header());
            }
            _ if is_stored(name) || name == "content-md5" || (name.starts_with("x-amz-") && name != TRAILER) => {
                headers.set(name, value.trim());
                if !headers.contains_key(name) {
                    return Err(ApiError::invalid(format!("The field {name} cannot stand in a header.")));
                }
            }
            _ => {}
        }
    }
    headers::checked(headers)
}

fn success<B: ProxyBackend>(request: &S3Request<B>, fields: &Fields, key: &Key, etag: &str) -> Reply<B> {
    let redirect =
        fields.get("success_action_redirect").or(fields.get("redirect")).and_then(|url| Url::parse(url).ok());
    let location = &request.url_of(key);
    let mut reply = match (redirect, fields.get("success_action_status").map(String::as_str)) {
        (Some(mut url), _) if matches!(url.scheme(), "http" | "https") => {
            url.query_pairs_mut().extend_pairs([
                ("bucket", request.bucket_name),
                ("key", key.as_str()),
                ("etag", etag),
            ]);
            return bodiless(StatusCode::SEE_OTHER, [(LOCATION, url.as_str()), (ETAG, etag)]);
        }
        (_, Some("200")) => bodiless(StatusCode::OK, []),
        (_, Some("201")) => {
            let mut reply = xml_reply("PostResponse", |xml| {
                xml.text("Location", location)
                    .text("Bucket", request.bucket_name)
                    .text("Key", key.as_str())
                    .text("ETag", etag);
            });
            *reply.status_mut() = StatusCode::CREATED;
            reply
        }
        _ => bodiless(StatusCode::NO_CONTENT, []),
    };
    reply.headers_mut().set(LOCATION, location);
    reply.headers_mut().set(ETAG, etag);
    reply
}
