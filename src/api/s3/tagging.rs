//! `GetObjectTagging`, `PutObjectTagging` and `DeleteObjectTagging`.

use http::StatusCode;

use super::document::read_xml;
use super::headers::require_tags;
use super::replies::malformed_xml;
use super::request::S3Request;
use crate::api::replies::document;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::{Bucket, ReadOptions};
use crate::config::Chain;
use crate::copy::{Copier, CopyError};
use crate::protocol::api_error::ApiError;
use crate::protocol::key::Key;
use crate::protocol::message::bodiless;
use crate::protocol::tags::Tags;
use crate::{cache, overlay};

pub async fn get<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    let (key, chain) = &request.object_to_read()?;
    Ok(document(StatusCode::OK, "application/xml", read(request, key, chain).await?.0.to_xml()))
}

pub async fn put<B: ProxyBackend>(request: &S3Request<'_, B>, body: Option<B::Body>) -> Result<Reply<B>, ApiError> {
    let tags = Tags::from_xml(&read_xml(request, body, "Tagging").await?.root).ok_or_else(malformed_xml)?;
    set(request, &tags.within_limits()?).await.map(|()| bodiless(StatusCode::OK, []))
}

pub async fn delete<B: ProxyBackend>(request: &S3Request<'_, B>) -> Result<Reply<B>, ApiError> {
    set(request, &Tags::default()).await.map(|()| bodiless(StatusCode::NO_CONTENT, []))
}

/// The tags, and whether the object is in main.
async fn read<B: ProxyBackend>(
    request: &S3Request<'_, B>,
    key: &Key,
    chain: &Chain<'_>,
) -> Result<(Tags, bool), ApiError> {
    let head = &ReadOptions::head_as_stored();
    let (object, source) = overlay::find(request.context, chain, key, head).await?.ok_or_else(ApiError::not_found)?;
    Ok((Bucket::of(request.context, chain, &source.bucket).tags(key, &object.headers).await?, source.is_main))
}

async fn set<B: ProxyBackend>(request: &S3Request<'_, B>, tags: &Tags) -> Result<(), ApiError> {
    let (key, chain) = &request.object_to_read()?;
    let (present, is_in_main) = read(request, key, chain).await?;
    if present.0.is_empty() && tags.0.is_empty() {
        return Ok(());
    }
    let writer = &request.writer(chain).await?;
    writer.allow_replacing(key).await?;
    if !tags.0.is_empty() {
        require_tags(writer).await?;
    }
    if !is_in_main {
        let copier = Copier::new(request.context, chain, key).await.map_err(not_copied)?;
        copier.copy_at_once().await.map_err(not_copied)?;
        // If another write has come first, the cache must forget main's miss all the same.
        cache::evict(&writer.bucket, &request.info.to.site.host, key).await;
    }
    if writer.keeps_tags().await? {
        writer.set_tags(key, tags).await?;
    }
    Ok(())
}

fn not_copied(CopyError { reason, is_transient, .. }: CopyError) -> ApiError {
    let message = format!("The object must be copied into main to be tagged, and that has failed. {reason}");
    if is_transient {
        ApiError::new(StatusCode::BAD_GATEWAY, "InternalError", message)
    } else {
        ApiError::bad_request("InvalidRequest", message)
    }
}
