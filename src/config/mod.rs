//! Variables in, a validated `Config` out.

mod access;
mod bucket;
mod origins;
mod provider;
mod routes;
mod sharing;
mod variables;
mod writing;

use std::time::Duration;

pub use access::{Access, ClientKey};
pub use bucket::{BucketConfig, Location, Remote, TENANT, YEAR};
use http::{HeaderMap, HeaderName};
pub use origins::Origins;
pub use routes::{Chain, Routes};
use serde_json::Value;
pub use variables::{Environment, Problems};
use variables::{Fix, Reader, header_text, number, table};
use writing::Writing;

use crate::protocol::headers::HeaderMapExt;

const IMMUTABLE: &str = "public, max-age=31536000, immutable";
const DEFAULT_TIMEOUT_MS: u32 = 10_000;
const MAX_TIMEOUT_MS: u32 = 600_000;
/// The least that any plan allows an invocation.
const FREE_SUBREQUESTS: u32 = 50;

#[expect(clippy::struct_excessive_bools, reason = "they are independent settings")]
pub struct Config {
    pub routes: Routes,
    pub access: Access,
    pub writing: Writing,
    /// `None` lets the buckets' own CORS pass through.
    pub cors_origins: Option<Origins>,
    pub response_headers: HeaderMap,
    pub timeout: Duration,
    pub subrequest_limit: usize,
    cache_fallback: bool,
    pub failover: bool,
    pub parallel_lookup: bool,
    pub log_requests: bool,
    pub has_rate_limiter: bool,
    pub has_analytics: bool,
}

impl Config {
    pub fn parse(environment: &Environment) -> Result<Self, Problems> {
        let reader = &mut Reader::new(environment);
        let skip_fallback = reader.is_on("SKIP_FALLBACK");
        let routes = Routes::read(reader, skip_fallback);
        let timeout_ms = reader.read("TIMEOUT_MS", |value| number(value, 1..=MAX_TIMEOUT_MS, "milliseconds"));
        let limit = reader.read("SUBREQUEST_LIMIT", |value| number(value, FREE_SUBREQUESTS..=10_000_000, "requests"));
        let access = Access::read(reader, &routes);
        let config = Self {
            writing: Writing::read(reader, &routes, &access),
            access,
            routes,
            cors_origins: reader.read("CORS_ORIGINS", Origins::parse),
            response_headers: reader.read("RESPONSE_HEADERS", response_headers).unwrap_or_default(),
            timeout: Duration::from_millis(timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS).into()),
            subrequest_limit: limit.unwrap_or(FREE_SUBREQUESTS) as usize,
            cache_fallback: reader.is_on("CACHE_FALLBACK"),
            failover: reader.is_on("FAILOVER"),
            parallel_lookup: reader.is_on("PARALLEL_LOOKUP"),
            log_requests: reader.is_on("LOG_REQUESTS"),
            has_rate_limiter: reader.is_bound("RATE_LIMITER"),
            has_analytics: reader.is_bound("ANALYTICS"),
        };
        reader.finish().map(|()| config)
    }

    /// What replaces the `Cache-Control` of a bucket's objects, if anything does.
    pub fn cache_control<'a>(&self, bucket: &'a BucketConfig, is_main: bool) -> Option<&'a str> {
        bucket.cache_control.as_deref().or((self.cache_fallback && !is_main).then_some(IMMUTABLE))
    }

    /// `CORS_ORIGINS` alone, so that a script can read the 500 about some other variable.
    pub fn cors_origins_of(environment: &Environment) -> Option<Origins> {
        Reader::new(environment).read("CORS_ORIGINS", Origins::parse)
    }
}

fn response_headers(value: &Value) -> Result<HeaderMap, Fix> {
    const MAX_HEADERS: usize = 100;
    const COMPUTED: [&str; 7] = [
        "connection",
        "content-encoding",
        "content-length",
        "content-range",
        "etag",
        "last-modified",
        "transfer-encoding",
    ];
    let mut headers = HeaderMap::new();
    for (name, value) in table(value)? {
        let name = HeaderName::try_from(name.trim()).map_err(|_| "one of its keys is not a header's name")?;
        if COMPUTED.contains(&name.as_str()) {
            return Err(format!("take out {name}, which depends on the object"));
        }
        if headers.len() == MAX_HEADERS {
            return Err(format!("keep it to {MAX_HEADERS} headers"));
        }
        headers.set(name, &header_text(&value)?);
    }
    Ok(headers)
}
