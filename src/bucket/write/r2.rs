//! Writing through an R2 binding.

use super::{WriteError, Writer};
use crate::backend::{ProxyBackend, R2Call, Upload};
use crate::bucket::Fault;
use crate::protocol::headers::Headers;

impl<B: ProxyBackend> Writer<'_, B> {
    pub(super) async fn put_r2(
        &self,
        binding: &str,
        key: &str,
        headers: &Headers,
        upload: Upload<B::Body>,
    ) -> Result<String, WriteError> {
        self.call(binding, &R2Call::Put { key, headers: headers.iter().collect() }, Some(upload))
            .await?
            .ok_or(WriteError::Conflict)
    }

    pub(super) async fn delete_r2(&self, binding: &str, keys: &[String]) -> Result<(), WriteError> {
        self.call(binding, &R2Call::Delete { keys }, None).await.map(drop)
    }

    pub(super) async fn begin_r2(&self, binding: &str, key: &str, headers: &Headers) -> Result<String, WriteError> {
        Ok(self
            .call(binding, &R2Call::Begin { key, headers: headers.iter().collect() }, None)
            .await?
            .unwrap_or_default())
    }

    pub(super) async fn put_part_r2(
        &self,
        binding: &str,
        key: &str,
        id: &str,
        number: u16,
        upload: Upload<B::Body>,
    ) -> Result<String, WriteError> {
        let etag = self.call(binding, &R2Call::PutPart { key, id, number }, Some(upload)).await?;
        Ok(format!("\"{}\"", etag.unwrap_or_default()))
    }

    pub(super) async fn complete_r2(
        &self,
        binding: &str,
        key: &str,
        id: &str,
        parts: &[(u16, String)],
    ) -> Result<String, WriteError> {
        let parts: &Vec<_> = &parts.iter().map(|(number, etag)| (*number, etag.trim_matches('"').to_owned())).collect();
        Ok(self.call(binding, &R2Call::Complete { key, id, parts }, None).await?.unwrap_or_default())
    }

    pub(super) async fn abort_r2(&self, binding: &str, key: &str, id: &str) -> Result<(), WriteError> {
        self.call(binding, &R2Call::Abort { key, id }, None).await.map(drop)
    }

    async fn call(
        &self,
        binding: &str,
        call: &R2Call<'_>,
        upload: Option<Upload<B::Body>>,
    ) -> Result<Option<String>, WriteError> {
        Ok(self.bucket.call_r2(binding, call, upload).await.map_err(Fault::from)?.0)
    }
}
