//! Writing over HTTP.

use http::{Method, StatusCode};

use super::{WriteError, Writer};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{COMPLETION_TIMEOUT, Fault, FaultKind};
use crate::config::Remote;
use crate::protocol::headers::{CONTENT_TYPE, ETAG, Headers};
use crate::protocol::request::Request;
use crate::protocol::response::Response;
use crate::protocol::xml::Xml;

impl<B: ProxyBackend> Writer<'_, B> {
    pub(super) async fn put_remote(
        &self,
        remote: &Remote,
        key: &str,
        query: &[(&str, &str)],
        headers: Headers,
        upload: Upload<B::Body>,
    ) -> Result<String, WriteError> {
        let response = self.send(&self.request(remote, Method::PUT, key, query, headers), upload).await?;
        Ok(response.headers.get(ETAG).unwrap_or_default().to_owned())
    }

    pub(super) async fn delete_remote(
        &self,
        remote: &Remote,
        key: &str,
        query: &[(&str, &str)],
    ) -> Result<(), WriteError> {
        let request = self.request(remote, Method::DELETE, key, query, Headers::new());
        match self.bucket.twice(|| self.send(&request, Upload::empty())).await {
            // Google says so where S3 says nothing.
            Err(fault) if fault.code.as_deref() == Some("NoSuchKey") => Ok(()),
            deleted => Ok(deleted.map(drop)?),
        }
    }

    pub(super) async fn begin_remote(
        &self,
        remote: &Remote,
        key: &str,
        headers: Headers,
    ) -> Result<String, WriteError> {
        let request = self.request(remote, Method::POST, key, &[("uploads", "")], headers);
        let response = self.send(&request, Upload::empty()).await?;
        let (result, _) =
            self.bucket.document(response, "InitiateMultipartUploadResult", self.bucket.timeout()).await?;
        Ok(result.get("UploadId").ok_or(Fault::from(FaultKind::Nonsense))?.to_owned())
    }

    pub(super) async fn complete_remote(
        &self,
        remote: &Remote,
        key: &str,
        id: &str,
        parts: &[(u16, String)],
        mut headers: Headers,
    ) -> Result<String, WriteError> {
        let list = Xml::document("CompleteMultipartUpload", |xml| {
            for (number, etag) in parts {
                xml.group("Part", |xml| _ = xml.text("PartNumber", &number.to_string()).text("ETag", etag));
            }
        });
        headers.set(CONTENT_TYPE, "application/xml");
        let request = self.request(remote, Method::POST, key, &[("uploadId", id)], headers);
        let response = self.bucket.context.spend().upload(&request, Upload::text(list), COMPLETION_TIMEOUT).await;
        let root = "CompleteMultipartUploadResult";
        let (result, _) = self.bucket.document(response.map_err(Fault::from)?, root, COMPLETION_TIMEOUT).await?;
        Ok(result.get("ETag").unwrap_or_default().to_owned())
    }

    fn request(&self, remote: &Remote, method: Method, key: &str, query: &[(&str, &str)], headers: Headers) -> Request {
        self.bucket.signed(remote, self.bucket.request(remote, method, key, headers).with_query(query))
    }

    async fn send(&self, request: &Request, upload: Upload<B::Body>) -> Result<Response<B::Body>, Fault> {
        let timeout = self.bucket.context.timeout_for(upload.length);
        let response = self.bucket.context.spend().upload(request, upload, timeout).await?;
        if response.status.is_success() {
            return Ok(response);
        }
        let (head, body) = response.split();
        let fault = Fault::of(head.status, &head.headers, self.bucket.read_error(body).await.unwrap_or_default());
        // Two conditional writes met, and S3 wants this one tried again.
        let is_race =
            head.status == StatusCode::CONFLICT && fault.code.as_deref() == Some("ConditionalRequestConflict");
        Err(if is_race { Fault { kind: FaultKind::ServerError, ..fault } } else { fault })
    }
}
