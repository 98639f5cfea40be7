//! `GetObjectAttributes`.

use http::header::{ETAG, LAST_MODIFIED};

use super::headers::STORAGE_CLASS;
use super::replies::xml_reply;
use super::request::S3Request;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::ReadOptions;
use crate::overlay;
use crate::protocol::api_error::ApiError;
use crate::protocol::checksum::{self, TYPE};
use crate::protocol::headers::{HeaderMapExt, split_list};

const ATTRIBUTES: [&str; 5] = ["ETag", "Checksum", "ObjectParts", "StorageClass", "ObjectSize"];

pub async fn get<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let wanted: Vec<_> = split_list(request.headers.text("x-amz-object-attributes").unwrap_or_default()).collect();
    if wanted.is_empty() || wanted.iter().any(|name| !ATTRIBUTES.contains(name)) {
        return Err(ApiError::invalid(format!("x-amz-object-attributes must list some of {}.", ATTRIBUTES.join(", "))));
    }
    let (key, chain) = &request.object_to_read()?;
    let options = &ReadOptions { wants_checksum: wanted.contains(&"Checksum"), ..ReadOptions::head_as_stored() };
    let (object, _) = overlay::find(request.context, chain, key, options).await?.ok_or_else(ApiError::not_found)?;
    let headers = &object.headers;
    let etag = headers.text(ETAG).unwrap_or_default().trim_matches('"');
    let part_count = etag.split_once('-').map(|(_, count)| count).filter(|count| count.parse::<u16>().is_ok());

    let mut reply = xml_reply("GetObjectAttributesResponse", |xml| {
        for name in ATTRIBUTES.into_iter().filter(|name| wanted.contains(name)) {
            match (name, checksum::in_headers(headers), part_count) {
                ("ETag", ..) => xml.text(name, etag),
                ("Checksum", Some((algorithm, digest)), _) => xml.group(name, |xml| {
                    // Here S3 leaves out the count of the parts.
                    xml.text(&algorithm.element(), digest.split('-').next().unwrap_or_default());
                    headers.text(TYPE).iter().for_each(|kind| _ = xml.text("ChecksumType", kind));
                }),
                ("ObjectParts", _, Some(count)) => xml.group(name, |xml| _ = xml.text("PartsCount", count)),
                ("StorageClass", ..) => xml.text(name, headers.text(STORAGE_CLASS).unwrap_or("STANDARD")),
                ("ObjectSize", ..) => xml.text(name, &object.size().unwrap_or(0).to_string()),
                _ => xml,
            };
        }
    });
    headers.text(LAST_MODIFIED).iter().for_each(|date| reply.headers_mut().set(LAST_MODIFIED, date));
    Ok(reply)
}
