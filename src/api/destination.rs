//! From a URL to a site and a key. Everything here is a pure function of the request and the settings.

use http::header::AUTHORIZATION;
use http::request::Parts;
use percent_encoding::percent_decode_str;

use super::access::token;
use crate::config::{Config, Site};
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::{Key, encode_path};
use crate::protocol::url::{Target, plain_host};

pub struct Destination<'a> {
    pub site: Site,
    /// The part of the path that names the key, still percent-encoded.
    pub key_path: &'a str,
    pub form: Form<'a>,
    path: &'a str,
}

/// What the URL has beside the key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form<'a> {
    Plain,
    /// `STRIP_PATH` stands before the key.
    Stripped,
    /// The path starts with the name of one of the endpoint's buckets.
    PathStyle,
    /// The host starts with such a name.
    VirtualHosted,
    /// The host starts with the name of one bucket, and the path with that of another. The site is the path's.
    Ambiguous,
    /// `/.fallback/token/<JWT>/<key>`.
    Token(&'a str),
}

/// A bucket's name at the start of a host.
struct InHost {
    site: Site,
    /// Whether the routes show that the name is no part of the endpoint's own host.
    is_certain: bool,
    /// Whether the rest of the host looks like an endpoint, as `s3.example.com` does and `example.com` does not.
    is_likely: bool,
}

impl<'a> Destination<'a> {
    pub fn of(config: &Config, head: &Parts, target: &Target<'a>) -> Self {
        let host = &plain_host(target.authority);
        let path = target.path;
        if let Some(rest) = path.strip_prefix(token::PATH).filter(|_| !config.access.client_keys.is_empty()) {
            let (token, key_path) = rest.split_once('/').unwrap_or((rest, ""));
            let site = token::site_of(config, &config.routed_host(host), token);
            return Self { site, key_path, form: Form::Token(token), path };
        }
        let destination = Self::in_bucket(config, host, path);
        // A key that an SDK sends is the key that it means.
        let is_from_sdk = destination.names_bucket() && (!head.method.is_safe() || is_signed(head, target));
        match config.strip_path.as_deref().filter(|_| !is_from_sdk).and_then(|folders| strip(path, folders)) {
            Some(key_path) if destination.form == Form::VirtualHosted => {
                Self { key_path, form: Form::Stripped, ..destination }
            }
            Some(key_path) => Self { site: destination.site.with_bucket(None), key_path, form: Form::Stripped, path },
            None => destination,
        }
    }

    fn in_bucket(config: &Config, host: &str, path: &'a str) -> Self {
        let routed_host = config.routed_host(host);
        let (first, rest) = path.split_once('/').unwrap_or((path, ""));
        let (site, key_path, form) = match (in_host(config, host), config.site_named(&routed_host, first)) {
            (Some(InHost { site, is_certain: true, .. }), _) | (Some(InHost { site, .. }), None) => {
                (site, path, Form::VirtualHosted)
            }
            // An endpoint is often named after its default bucket, as `media.example.com` is.
            (Some(InHost { site: other, is_likely, .. }), Some(site))
                if (other.s3_bucket.is_some() || is_likely) && other != site && !config.routes.names_host(host) =>
            {
                (site, rest, Form::Ambiguous)
            }
            (_, Some(site)) => (site, rest, Form::PathStyle),
            (None, None) => (Site { host: routed_host, s3_bucket: None }, path, Form::Plain),
        };
        Self { site, key_path, form, path }
    }

    pub fn names_bucket(&self) -> bool {
        self.is_path_style() || self.form == Form::VirtualHosted
    }

    pub fn is_path_style(&self) -> bool {
        matches!(self.form, Form::PathStyle | Form::Ambiguous)
    }

    /// The key that the URL plainly names.
    pub fn key(&self, config: &Config) -> Result<Key, ApiError> {
        key_at(config, self.key_path)
    }

    /// The other keys that an unsigned URL may mean, in the order in which they are tried.
    pub fn other_keys(&self, config: &Config) -> Vec<Key> {
        // AWS's own links spell a space as a plus.
        let spaced = |path: &str| path.contains('+').then(|| path.replace('+', " "));
        // The first folder may have the name of the default bucket, as Django's `media/` does.
        let whole = Some(self.path).filter(|_| self.is_path_style() && self.site.s3_bucket.is_none());
        let paths = [spaced(self.key_path), whole.map(str::to_owned), whole.and_then(spaced)];
        paths.iter().flatten().filter_map(|path| key_at(config, path).ok()).collect()
    }

    /// Every key that the URL could mean with a slash after it.
    pub fn index_keys(&self, config: &Config) -> Vec<Key> {
        let [key_path, path] = &[self.key_path, self.path].map(|path| format!("{path}/"));
        let is_root = config.strip_path.as_deref().and_then(|folders| strip(path, folders)) == Some("");
        let key_path = if is_root { "" } else { key_path };
        let folder = Destination { site: self.site.clone(), key_path, form: self.form, path };
        folder.key(config).into_iter().chain(folder.other_keys(config)).collect()
    }
}

/// Returns the key for a path. With `INDEX_FILE`, a folder's path gives the key of the index file in that folder.
fn key_at(config: &Config, path: &str) -> Result<Key, ApiError> {
    match config.index_file.as_ref().filter(|_| path.is_empty() || path.ends_with('/')) {
        Some(index) => public_key(&[path, &encode_path(index.as_str())].concat()),
        None => public_key(path),
    }
}

/// The key that a public URL's path names.
pub fn public_key(path: &str) -> Result<Key, ApiError> {
    Some(Key::from_path(path)?).filter(|key| !key.is_reserved()).ok_or_else(ApiError::not_found)
}

/// The host keeps the bucket's name unless the routes show that it is not part of it. So `media.example.com/a` and
/// `media.example.com/media/a` have one host, and share their cache entries.
fn in_host(config: &Config, host: &str) -> Option<InHost> {
    let routes = &config.routes;
    config.writing.bucket_name.iter().chain(&routes.s3_buckets).find_map(|name| {
        let endpoint = host.strip_prefix(name)?.strip_prefix('.')?;
        let is_certain = !routes.names_host(host) && routes.names_host(endpoint);
        let site = config.site_named(&config.routed_host(if is_certain { endpoint } else { host }), name)?;
        let is_tenants_name = !is_certain && site.s3_bucket.is_some() && routes.tenant_of(&site).is_some();
        let label = endpoint.split('.').next().unwrap_or_default();
        let is_likely = matches!(label, "s3" | "localhost") || config.site_named(endpoint, label).is_some();
        (!is_tenants_name).then_some(InHost { site, is_certain, is_likely })
    })
}

/// What follows `folders` in a path, however the path has encoded them.
fn strip<'a>(path: &'a str, folders: &str) -> Option<&'a str> {
    folders.split('/').try_fold(path, |path, folder| {
        let (first, rest) = path.split_once('/')?;
        percent_decode_str(first).eq(folder.bytes()).then_some(rest)
    })
}

fn is_signed(head: &Parts, target: &Target) -> bool {
    target.parameter("X-Amz-Signature").is_some()
        || head.headers.text(AUTHORIZATION).is_some_and(|value| value.starts_with("AWS"))
}
