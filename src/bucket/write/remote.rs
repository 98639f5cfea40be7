//! Writing over HTTP.

use http::header::{CONTENT_TYPE, ETAG, IF_MATCH};
use http::{HeaderMap, Method, Request, Response, StatusCode};

use super::{COMPLETION_TIMEOUT, Part, Writer};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::diagnosis::fault_of;
use crate::bucket::providers::google;
use crate::config::Remote;
use crate::protocol::checksum;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::xml::Xml;

impl<B: ProxyBackend> Writer<'_, B> {
    pub(super) async fn put_remote(
        &self,
        remote: &Remote,
        key: &str,
        query: &[(&str, &str)],
        mut headers: HeaderMap,
        upload: Upload<B::Body>,
    ) -> Result<String, Fault> {
        if self.is_google() && headers.contains_key(IF_MATCH) {
            let head = self.bucket.request(remote, Method::HEAD, key, &[], HeaderMap::new())?;
            if !google::pin_generation(
                &mut headers,
                self.bucket.send(remote, head, self.bucket.timeout()).await?.headers(),
            ) {
                return Err(Fault { status: Some(StatusCode::PRECONDITION_FAILED), ..FaultKind::Refused.into() });
            }
        }
        let upload = self.with_checksum(remote, &mut headers, upload).await?;
        let request = self.bucket.request(remote, Method::PUT, key, query, headers)?.map(|_| upload);
        Ok(self.send(remote, request).await?.headers().text(ETAG).unwrap_or_default().to_owned())
    }

    pub(super) async fn delete_remote(&self, remote: &Remote, key: &str, query: &[(&str, &str)]) -> Result<(), Fault> {
        let delete = || async {
            self.send(remote, self.bucket.request(remote, Method::DELETE, key, query, HeaderMap::new())?).await
        };
        match self.bucket.with_retry(delete).await {
            // Google answers `NoSuchKey` to the delete of an absent key, where S3 reports success.
            Err(fault) if fault.code.as_deref() == Some("NoSuchKey") => Ok(()),
            deleted => deleted.map(drop),
        }
    }

    pub(super) async fn begin_remote(&self, remote: &Remote, key: &str, headers: HeaderMap) -> Result<String, Fault> {
        let response =
            self.send(remote, self.bucket.request(remote, Method::POST, key, &[("uploads", "")], headers)?).await?;
        let root = "InitiateMultipartUploadResult";
        let (result, _) = self.bucket.read_document(response, root, self.bucket.timeout()).await?;
        Ok(result.get("UploadId").ok_or(Fault::from(FaultKind::InvalidResponse))?.to_owned())
    }

    pub(super) async fn complete_remote(
        &self,
        remote: &Remote,
        key: &str,
        id: &str,
        parts: &[Part],
        mut headers: HeaderMap,
    ) -> Result<HeaderMap, Fault> {
        let list = Xml::document("CompleteMultipartUpload", |xml| {
            for part in parts {
                xml.group("Part", |xml| part.describe(xml));
            }
        });
        // Google has no conditions for a completion.
        if self.is_google() {
            headers.clear();
        }
        headers.set(CONTENT_TYPE, "application/xml");
        let request =
            self.bucket.request(remote, Method::POST, key, &[("uploadId", id)], headers)?.map(|_| Upload::text(list));
        let response = self.send_paced(remote, request, COMPLETION_TIMEOUT).await?;
        let root = "CompleteMultipartUploadResult";
        let (result, _) = self.bucket.read_document(response, root, COMPLETION_TIMEOUT).await.map_err(mark_race)?;
        let fields = [("etag", "ETag"), (checksum::TYPE, "ChecksumType")];
        let mut completed =
            header_map(fields.into_iter().filter_map(|(name, element)| Some((name, result.get(element)?))));
        if let Some((algorithm, digest)) = checksum::in_element(&result) {
            completed.set(algorithm.header, &digest);
        }
        Ok(completed)
    }

    pub(super) async fn send(
        &self,
        remote: &Remote,
        request: Request<Upload<B::Body>>,
    ) -> Result<Response<B::Body>, Fault> {
        let timeout = self.bucket.context.timeout_for(request.body().length);
        let response = self.send_paced(remote, request, timeout).await?;
        if response.status().is_success() {
            return Ok(response);
        }
        let (head, body) = response.into_parts();
        let fault = fault_of(head.status, &head.headers, self.bucket.read_error(body).await.unwrap_or_default());
        Err(mark_race(fault))
    }
}

/// When two writes to one key meet, S3 wants one of them tried again. A completion may say so after a status of 200.
fn mark_race(fault: Fault) -> Fault {
    match fault.code.as_deref() {
        Some("ConditionalRequestConflict" | "OperationAborted") => {
            Fault { kind: FaultKind::ServerError, status: Some(StatusCode::CONFLICT), ..fault }
        }
        _ => fault,
    }
}
