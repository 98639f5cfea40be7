//! The `R2Bucket` trait, implemented on the `worker` crate's `Bucket`.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderMap;
use http::header::{IF_MATCH, IF_NONE_MATCH};
use wasm_bindgen::{JsCast, JsValue};
use worker::{Bucket, Conditional, Data, Include, Range, ResponseBody, UploadedPart};

use super::body::Body;
use super::calls::Calls;
use super::glue::with_storage_class;
use super::r2_metadata::{custom_metadata, describe, http_metadata};
use crate::backend::{R2Bucket, R2Error, R2Object, R2Page, R2Query, Upload};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::range::ByteRange;

pub struct Binding<'a> {
    pub calls: &'a Calls,
    pub bucket: Bucket,
    pub timeout: Duration,
}

impl Binding<'_> {
    /// The call owns all that it uses, since it may outlive its caller.
    async fn call<T: 'static, F: Future<Output = worker::Result<T>> + 'static>(
        &self,
        key: &str,
        call: impl FnOnce(Bucket, String) -> F,
    ) -> Result<T, R2Error> {
        let outcome = self.calls.within(self.timeout, call(self.bucket.clone(), key.to_owned())).await;
        outcome.map_err(|_| R2Error::TimedOut)?.map_err(|error| R2Error::Code(code_in(&error.to_string()).unwrap_or(0)))
    }
}

impl R2Bucket<Body> for Binding<'_> {
    async fn head(&self, key: &str) -> Result<Option<R2Object>, R2Error> {
        self.call(key, async |bucket, key| Ok(bucket.head(key).await?.map(|object| describe(&object, true)))).await
    }

    async fn get(&self, key: &str, range: Option<ByteRange>) -> Result<Option<(R2Object, Body)>, R2Error> {
        self.call(key, async move |bucket, key| {
            let get = range.map(r2_range).into_iter().fold(bucket.get(key), worker::GetOptionsBuilder::range);
            let Some(object) = get.execute().await? else { return Ok(None) };
            let stream = match object.body().map(worker::ObjectBody::response_body).transpose()? {
                Some(ResponseBody::Stream(stream)) => Some(stream),
                _ => None,
            };
            Ok(Some((describe(&object, true), Body::new(stream))))
        })
        .await
    }

    async fn list(&self, query: &R2Query) -> Result<R2Page, R2Error> {
        let R2Query { prefix, by_folder, after, cursor, limit, with_headers } = query.clone();
        self.call(&prefix, async move |bucket, prefix| {
            let mut list = bucket.list().prefix(prefix).limit(limit.try_into().unwrap_or(u32::MAX));
            list = match (cursor, after) {
                (Some(cursor), _) => list.cursor(cursor),
                (None, Some(after)) => list.start_after(after),
                (None, None) => list,
            };
            if by_folder {
                list = list.delimiter("/");
            }
            if with_headers {
                list = list.include(vec![Include::HttpMetadata, Include::CustomMetadata]);
            }
            let page = list.execute().await?;
            Ok(R2Page {
                objects: page.objects().iter().map(|object| describe(object, with_headers)).collect(),
                folders: page.delimited_prefixes(),
                cursor: page.cursor().filter(|_| page.truncated()),
            })
        })
        .await
    }

    async fn put(&self, key: &str, headers: &HeaderMap, upload: Upload<Body>) -> Result<Option<String>, R2Error> {
        let content = upload.outgoing();
        let headers = headers.clone();
        self.call(key, async move |bucket, key| {
            let bucket = in_class(bucket, &headers);
            let mut put = (bucket.put(key, data(content.await?)))
                .http_metadata(http_metadata(&headers))
                .custom_metadata(custom_metadata(&headers))
                .only_if(Conditional {
                    // The binding throws on a quoted ETag.
                    etag_matches: headers.text(IF_MATCH).map(|etag| etag.replace('"', "")),
                    etag_does_not_match: headers.text(IF_NONE_MATCH).map(str::to_owned),
                    ..Conditional::default()
                });
            // R2 takes one checksum, and the last one counts.
            for name in ["content-md5", "x-amz-checksum-sha1", "x-amz-checksum-sha256"] {
                put = match (name, headers.text(name).and_then(|digest| STANDARD.decode(digest).ok())) {
                    (_, None) => put,
                    ("content-md5", Some(digest)) => put.md5(digest),
                    ("x-amz-checksum-sha1", Some(digest)) => put.sha1(digest),
                    (_, Some(digest)) => put.sha256(digest),
                };
            }
            Ok(put.execute().await?.map(|object| object.http_etag()))
        })
        .await
    }

    async fn delete(&self, keys: &[String]) -> Result<(), R2Error> {
        let keys = keys.to_vec();
        self.call("", async |bucket, _| bucket.delete_multiple(keys).await).await
    }

    async fn begin(&self, key: &str, headers: &HeaderMap) -> Result<String, R2Error> {
        let headers = headers.clone();
        self.call(key, async move |bucket, key| {
            let bucket = in_class(bucket, &headers);
            let http = http_metadata(&headers);
            let custom = custom_metadata(&headers);
            let upload = bucket.create_multipart_upload(key).http_metadata(http).custom_metadata(custom);
            Ok(upload.execute().await?.upload_id().await)
        })
        .await
    }

    async fn put_part(&self, key: &str, id: &str, number: u16, upload: Upload<Body>) -> Result<String, R2Error> {
        let content = upload.outgoing();
        let id = id.to_owned();
        self.call(key, async move |bucket, key| {
            Ok(bucket.resume_multipart_upload(key, id)?.upload_part(number, data(content.await?)).await?.etag())
        })
        .await
    }

    async fn complete(&self, key: &str, id: &str, parts: Vec<(u16, String)>) -> Result<String, R2Error> {
        let parts = parts.into_iter().map(|(number, etag)| UploadedPart::new(number, etag));
        let id = id.to_owned();
        self.call(key, async |bucket, key| {
            Ok(bucket.resume_multipart_upload(key, id)?.complete(parts).await?.http_etag())
        })
        .await
    }

    async fn abort(&self, key: &str, id: &str) -> Result<(), R2Error> {
        let id = id.to_owned();
        self.call(key, async |bucket, key| bucket.resume_multipart_upload(key, id)?.abort().await).await
    }
}

fn in_class(bucket: Bucket, headers: &HeaderMap) -> Bucket {
    match headers.text("x-amz-storage-class") {
        Some("STANDARD_IA") => with_storage_class(bucket.as_ref(), "InfrequentAccess").unchecked_into(),
        Some(_) => with_storage_class(bucket.as_ref(), "Standard").unchecked_into(),
        None => bucket,
    }
}

fn data(content: JsValue) -> Data {
    content.dyn_into().map_or_else(|text| Data::Text(text.as_string().unwrap_or_default()), Data::ReadableStream)
}

fn r2_range(range: ByteRange) -> Range {
    match range {
        // The crate panics on a number that JavaScript cannot hold exactly.
        ByteRange::Closed { first, last } => {
            Range::OffsetWithLength { offset: first, length: (last - first + 1).min(ByteRange::MAX_OFFSET) }
        }
        ByteRange::From(offset) => Range::OffsetToEnd { offset },
        ByteRange::Suffix(suffix) => Range::Suffix { suffix },
    }
}

/// The binding's messages end in their code: `get: The requested range is not satisfiable (10039)`.
fn code_in(message: &str) -> Option<u32> {
    message.rsplit('(').find_map(|rest| rest.split_once(')')?.0.parse().ok())
}
