//! Variables in, a validated `Config` out.

mod access;
mod audience;
mod bucket;
mod chain;
mod exposure;
mod mirror;
mod near_misses;
mod nesting;
mod origins;
mod provider;
mod remote;
mod route;
mod routes;
mod sharing;
mod site;
mod values;
mod variables;
mod writing;

use std::time::Duration;

pub use access::{Access, ClientKey};
pub use audience::Audience;
pub use bucket::{BucketConfig, CREDENTIAL_PARTS, Location, YEAR};
pub use chain::{Chain, RouteMatch};
use http::HeaderMap;
pub use nesting::{Nesting, are_known_to_overlap};
pub use origins::Origins;
pub use provider::Provider;
pub use remote::{Remote, TENANT};
pub use route::Route;
pub use routes::Routes;
use serde_json::{Map, Value};
pub use site::Site;
pub use values::without_quotes;
use values::{Fix, duration, number};
use variables::Reader;
pub use variables::{Environment, Problem, Problems};
use writing::Writing;

use crate::protocol::key::Key;

const IMMUTABLE: &str = "public, max-age=31536000, immutable";
const DEFAULT_TIMEOUT_MS: u32 = 10_000;
const MAX_TIMEOUT_MS: u32 = 600_000;
/// The Free plan's limit on subrequests in one invocation, which is the lowest of any plan.
const FREE_SUBREQUESTS: u32 = 50;

#[expect(clippy::struct_excessive_bools, reason = "they are independent settings")]
pub struct Config {
    pub routes: Routes,
    /// The host whose routes serve a request to a loopback host.
    local_host: Option<String>,
    pub access: Access,
    pub writing: Writing,
    /// The origins in `CORS_ORIGINS`. When this is unset, the buckets' own CORS headers pass through.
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
    pub has_usage: bool,
    pub guesses_content_type: bool,
    /// The folders that a public URL may have before its key, decoded and without slashes around them.
    pub strip_path: Option<String>,
    pub index_file: Option<Key>,
    pub not_found_file: Option<Key>,
    /// Variables that look like the Worker's own, and are not read.
    pub ignored: Problems,
    /// The variables that are set, without their secrets.
    pub shown: Map<String, Value>,
}

impl Config {
    pub fn parse(environment: &Environment) -> Result<Self, Problems> {
        Self::read(&mut Reader::new(environment))
    }

    /// Returns the names of the variables that are supplied by a binding, such as a Secrets Store binding.
    #[cfg(target_arch = "wasm32")]
    pub fn bound_variables(environment: &Environment) -> Vec<String> {
        let mut reader = Reader::new(environment);
        let _ = Self::read(&mut reader);
        reader.bound
    }

    fn read(reader: &mut Reader) -> Result<Self, Problems> {
        let skip_fallback = reader.is_on("SKIP_FALLBACK");
        let bucket_name = reader.read("S3_BUCKET_NAME", route::s3_bucket_name);
        let strip_path = reader.read("STRIP_PATH", url_path).flatten();
        let mut routes = Routes::read(reader, skip_fallback, bucket_name.as_deref());
        routes.read_mirror(reader);
        routes.nestings = Nesting::among(&routes);
        let timeout_ms = reader.read("TIMEOUT_MS", |value| duration(value, 1, 1..=MAX_TIMEOUT_MS));
        let limit = reader.read("SUBREQUEST_LIMIT", |value| number(value, FREE_SUBREQUESTS..=10_000_000, "requests"));
        let access = Access::read(reader, &routes, bucket_name.as_deref(), strip_path.as_deref());
        let config = Self {
            writing: Writing::read(reader, &routes, &access, bucket_name),
            access,
            routes,
            local_host: reader.read("LOCAL_HOST", route::host_name),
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
            has_usage: reader.may_be_bound("USAGE"),
            guesses_content_type: reader.is_on("GUESS_CONTENT_TYPE"),
            strip_path,
            index_file: reader.read("INDEX_FILE", key),
            not_found_file: reader.read("NOT_FOUND_FILE", key),
            ignored: Problems::default(),
            shown: std::mem::take(&mut reader.shown),
        };
        config.writing.check_mirror(reader);
        for shared in config.shared_storage().iter().filter(|shared| shared.is_main()) {
            reader.complain("ROUTES", &shared.describe());
        }
        let ignored = near_misses::find(reader, &config.routes);
        reader.finish(&ignored).map(|()| Self { ignored, ..config })
    }

    /// The host by which a request is routed. A loopback host names no tenant, so `LOCAL_HOST` stands in for it.
    /// `host` is from `plain_host`.
    pub fn routed_host(&self, host: &str) -> String {
        let is_loopback = matches!(host, "localhost" | "127.0.0.1" | "[::1]");
        self.local_host.as_deref().filter(|_| is_loopback).unwrap_or(host).to_owned()
    }

    /// Who may read a key.
    pub fn audience(&self, site: &Site, key: &Key) -> Audience {
        self.access.rules.audience(&self.routes, site, key)
    }

    /// The name by which SDKs know the site's bucket. It is empty while the S3 endpoint is off.
    pub fn s3_name<'a>(&'a self, site: &'a Site) -> &'a str {
        site.s3_bucket.as_ref().or(self.writing.bucket_name.as_ref()).map_or("", String::as_str)
    }

    /// The site that an S3 bucket's name means on a host, if the host has such a bucket.
    pub fn site_named(&self, host: &str, name: &str) -> Option<Site> {
        if self.writing.bucket_name.as_deref() == Some(name) {
            return Some(Site::of_host(host));
        }
        let is_known = self.routes.s3_buckets.iter().any(|known| known == name);
        is_known.then(|| Site::new(host, Some(name))).filter(|site| self.routes.has_site(site))
    }

    /// What replaces the `Cache-Control` of a bucket's objects, if anything does.
    pub fn cache_control<'a>(&self, bucket: &'a BucketConfig, is_main: bool) -> Option<&'a str> {
        bucket.cache_control.as_deref().or((self.cache_fallback && !is_main).then_some(IMMUTABLE))
    }

    /// Whether a client or an operator can change main through this Worker.
    pub fn takes_writes(&self) -> bool {
        let has_write_key = self.access.client_keys.iter().any(|key| key.can_write);
        self.writing.allow_reset || (self.writing.bucket_name.is_some() && has_write_key)
    }

    /// Reads only `CORS_ORIGINS`, so that a browser script can read the 500 that reports a mistake in another variable.
    pub fn cors_origins_of(environment: &Environment) -> Option<Origins> {
        Reader::new(environment).read("CORS_ORIGINS", Origins::parse)
    }
}

fn response_headers(value: &Value) -> Result<HeaderMap, Fix> {
    const COMPUTED: [&str; 7] = [
        "connection",
        "content-encoding",
        "content-length",
        "content-range",
        "etag",
        "last-modified",
        "transfer-encoding",
    ];
    values::headers(value, &COMPUTED)
}

fn key(value: &Value) -> Result<Key, Fix> {
    let key = Key::new(values::text(value)?.trim_start_matches('/').to_owned()).ok().filter(|key| !key.is_reserved());
    key.ok_or_else(|| "write a file's key, such as index.html".into())
}

/// Returns `None` for `/`, which strips nothing.
fn url_path(value: &Value) -> Result<Option<String>, Fix> {
    let text = values::text(value)?;
    let path = text.trim_end_matches("/*").trim_matches('/');
    if path.is_empty() {
        return Ok(None);
    }
    let is_path = |folder: &Key| !folder.is_reserved() && !path.contains("//") && !path.contains(['*', '?', '#', '\\']);
    let folder = Key::from_path(path).ok().filter(is_path);
    Ok(Some(folder.ok_or("write the start of a URL's path, such as /wp-content/uploads")?.as_str().to_owned()))
}
