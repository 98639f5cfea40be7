//! What SDKs ask about the bucket and about permissions. There is one owner, and `ACCESS` alone decides who may read.

use http::{Method, StatusCode};

use super::replies::xml_reply;
use super::request::S3Request;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::ReadOptions;
use crate::overlay;
use crate::protocol::api_error::ApiError;
use crate::protocol::message::bodiless;
use crate::protocol::xml::Xml;

const OWNER: &str = "bucket-fallback";
const EVERYONE: &str = "http://acs.amazonaws.com/groups/global/AllUsers";

pub fn owner(xml: &mut Xml) {
    xml.text("ID", OWNER).text("DisplayName", OWNER);
}

pub fn list_buckets<B: ProxyBackend>(request: &S3Request<B>) -> Reply<B> {
    xml_reply("ListAllMyBucketsResult", |xml| {
        xml.group("Owner", owner).group("Buckets", |xml| {
            xml.group("Bucket", |xml| {
                _ = xml.text("Name", request.bucket_name).text("CreationDate", "1970-01-01T00:00:00.000Z");
            });
        });
    })
}

/// A canned ACL is accepted and changes nothing. The ACL that is read tells the truth.
pub async fn acl<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let is_put = request.info.head.method == Method::PUT;
    if is_put && !request.headers.contains_key("x-amz-acl") {
        return Err(ApiError::not_implemented("ACLs other than canned ones"));
    }
    let (key, chain) = &request.object_to_read()?;
    let head = &ReadOptions::head_as_stored();
    overlay::find(request.context, chain, key, head).await?.ok_or_else(ApiError::not_found)?;
    if is_put {
        return Ok(bodiless(StatusCode::OK, []));
    }
    Ok(xml_reply("AccessControlPolicy", |xml| {
        xml.group("Owner", owner).group("AccessControlList", |xml| {
            grant(xml, "CanonicalUser", owner, "FULL_CONTROL");
            if !request.context.config().access.is_signed {
                grant(xml, "Group", |xml| _ = xml.text("URI", EVERYONE), "READ");
            }
        });
    }))
}

fn grant(xml: &mut Xml, kind: &str, grantee: fn(&mut Xml), permission: &str) {
    let tag = format!("Grantee xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\" xsi:type=\"{kind}\"");
    xml.group("Grant", |xml| _ = xml.group(&tag, grantee).text("Permission", permission));
}
