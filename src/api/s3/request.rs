//! What every operation starts from.

use http::{HeaderMap, Method};

use crate::api::access::{Signer, check_site};
use crate::api::request_info::RequestInfo;
use crate::backend::ProxyBackend;
use crate::bucket::Writer;
use crate::config::{Chain, Site};
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::key::{Key, encode_path};
use crate::protocol::url::plain_host;

/// A request to the S3 endpoint whose signature has been verified.
pub struct S3Request<'a, B> {
    pub context: &'a Context<B>,
    pub info: &'a RequestInfo<'a>,
    pub signer: Signer<'a>,
    pub bucket_name: &'a str,
    /// The request's headers, including the `x-amz-*` ones that a presigned URL carries in its query.
    pub headers: HeaderMap,
}

impl<'a, B: ProxyBackend> S3Request<'a, B> {
    pub fn new(context: &'a Context<B>, info: &'a RequestInfo<'a>, signer: Signer<'a>, headers: HeaderMap) -> Self {
        Self { context, info, signer, headers, bucket_name: context.config().s3_name(&info.to.site) }
    }

    /// Returns the object's URL. The URL is path-style, unless `Destination` would take the bucket's name for a folder.
    pub fn url_of(&self, key: &Key) -> String {
        let scheme = self.info.head.uri.scheme_str().unwrap_or("https");
        let target = &self.info.target;
        let host = &self.info.to.site.host;
        let config = self.context.config();
        let is_virtual = config.routed_host(&plain_host(target.authority)) != *host && config.routes.names_host(host);
        let bucket = if is_virtual { "" } else { &format!("{}/", self.bucket_name) };
        format!("{scheme}://{}/{bucket}{}", target.authority, encode_path(key.as_str()))
    }

    /// The key in the request's path, and its chain.
    pub fn object_to_read(&self) -> Result<(Key, Chain<'a>), ApiError> {
        self.locate_to_read(&self.info.to.site, Key::from_path(self.info.to.key_path)?)
    }

    pub fn object_to_write(&self) -> Result<(Key, Chain<'a>), ApiError> {
        self.locate_to_write(Key::from_path(self.info.to.key_path)?)
    }

    /// The site differs from the request's for the source of a copy between buckets.
    pub fn locate_to_read(&self, site: &Site, key: Key) -> Result<(Key, Chain<'a>), ApiError> {
        check_site(self.context.config(), self.signer.key, site)?;
        self.locate(site, key)?.ok_or_else(ApiError::not_found)
    }

    pub fn locate_to_write(&self, key: Key) -> Result<(Key, Chain<'a>), ApiError> {
        self.locate(&self.info.to.site, key)?.ok_or_else(ApiError::no_bucket_to_write)
    }

    fn locate(&self, site: &Site, key: Key) -> Result<Option<(Key, Chain<'a>)>, ApiError> {
        let key = self.admit(key)?;
        Ok(self.context.config().routes.find(site, &key).map(|chain| (key, chain)))
    }

    /// The key, if this request may touch it.
    pub fn admit(&self, key: Key) -> Result<Key, ApiError> {
        self.signer.check_scope(key.as_str())?;
        match self.info.head.method {
            _ if !key.is_reserved() => Ok(key),
            Method::GET | Method::HEAD => Err(ApiError::not_found()),
            _ => Err(ApiError::forbidden("AccessDenied", "Keys under .fallback/ are reserved.")),
        }
    }

    pub async fn writer<'c>(&'c self, chain: &'c Chain<'a>) -> Result<Writer<'c, B>, ApiError> {
        self.signer.check_main(chain)?;
        Ok(Writer::open(self.context, chain).await?)
    }

    pub fn is_completion(&self) -> bool {
        self.info.head.method == Method::POST && self.parameter("uploadId").is_some()
    }

    pub fn parameter(&self, name: &str) -> Option<&'a str> {
        self.info.target.parameter(name)
    }

    /// Parses a numeric parameter, such as a page size or a marker, and caps it at `most`.
    pub fn number(&self, name: &str, default: usize, most: usize) -> Result<usize, ApiError> {
        let Some(text) = self.parameter(name) else { return Ok(default) };
        let number = text.parse::<i32>().ok().and_then(|number| usize::try_from(number).ok());
        Ok(number
            .ok_or_else(|| ApiError::invalid(format!("{name} must be a whole number from 0 to 2147483647.")))?
            .min(most))
    }
}
