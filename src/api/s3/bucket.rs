//! What SDKs ask about buckets and about permissions. There is one owner, and the settings alone decide who may read.

use std::collections::BTreeSet;

use http::{Method, StatusCode};

use super::replies::xml_reply;
use super::request::S3Request;
use crate::api::access::check_site;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::ReadOptions;
use crate::config::Audience;
use crate::overlay;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::message::bodiless;
use crate::protocol::xml::Xml;

const OWNER: &str = "bucket-fallback";
const EVERYONE: &str = "http://acs.amazonaws.com/groups/global/AllUsers";
const CANNOT_HIDE: &str = "Anyone can read this file through the Worker, and an ACL cannot hide it. Keep private files in a \
    folder that is in PRIVATE_FOLDERS, or whose route has access = \"signed\". To have ACLs accepted and ignored, set \
    IGNORE_ACLS = true.";

pub fn owner(xml: &mut Xml) {
    xml.text("ID", OWNER).text("DisplayName", OWNER);
}

/// Lists the buckets that the client key may use on this host.
pub fn list_buckets<B: ProxyBackend>(request: &S3Request<B>) -> Reply<B> {
    let config = request.context.config();
    let sites = config.routes.sites_on(&request.info.to.site.host);
    let usable = sites.filter(|site| check_site(config, request.signer.key, site).is_ok());
    let names: BTreeSet<_> = usable.map(|site| config.s3_name(&site).to_owned()).collect();
    xml_reply("ListAllMyBucketsResult", |xml| {
        xml.group("Owner", owner).group("Buckets", |xml| {
            for name in &names {
                xml.group("Bucket", |xml| _ = xml.text("Name", name).text("CreationDate", "1970-01-01T00:00:00.000Z"));
            }
        });
    })
}

/// A canned ACL changes nothing, so one that would hide a public file is refused. The ACL that is read tells the truth.
pub async fn acl<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let is_put = request.info.head.method == Method::PUT;
    if is_put && !request.headers.contains_key("x-amz-acl") {
        return Err(ApiError::not_implemented("ACLs other than canned ones"));
    }
    let (key, chain) = &request.object_to_read()?;
    let head = &ReadOptions::head_as_stored();
    overlay::find(request.context, chain, key, head).await?.ok_or_else(ApiError::not_found)?;
    let config = request.context.config();
    let site = &request.info.to.site;
    if is_put {
        let hides = request.headers.text("x-amz-acl").is_some_and(|acl| !acl.starts_with("public-"));
        if hides && !config.writing.ignores_acls && config.is_public_anywhere(site, chain, key) {
            return Err(ApiError::bad_request("AccessControlListNotSupported", CANNOT_HIDE));
        }
        return Ok(bodiless(StatusCode::OK, []));
    }
    Ok(xml_reply("AccessControlPolicy", |xml| {
        xml.group("Owner", owner).group("AccessControlList", |xml| {
            grant(xml, "CanonicalUser", owner, "FULL_CONTROL");
            if config.audience(site, key) == Audience::Public {
                grant(xml, "Group", |xml| _ = xml.text("URI", EVERYONE), "READ");
            }
        });
    }))
}

fn grant(xml: &mut Xml, kind: &str, grantee: fn(&mut Xml), permission: &str) {
    let tag = format!("Grantee xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\" xsi:type=\"{kind}\"");
    xml.group("Grant", |xml| _ = xml.group(&tag, grantee).text("Permission", permission));
}
