//! A bucket or a website that is reached over HTTP, and the credentials that it is sent.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderMap;
use http::header::AUTHORIZATION;
use percent_encoding::percent_decode_str;
use serde_json::Value;
use url::{Position, Url};

use super::provider::{self, Provider};
use super::values::{self, Fix};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::encode_path;
use crate::protocol::sigv4::Credentials;

pub const TENANT: &str = "{tenant}";

/// Stands in for `{tenant}` while a URL is parsed, since braces are not valid there.
const TENANT_STAND_IN: &str = "0-tenant-stand-in-x";

pub struct Remote {
    /// The URL without its credentials and its trailing slash. It may hold `{tenant}`.
    pub root: String,
    /// The host, with its port if that is not the scheme's own.
    pub authority: String,
    pub provider: Provider,
    /// The same address in one spelling, if the host is a known provider's. It may hold `{tenant}`.
    pub canonical: Option<String>,
    pub region: String,
    pub credentials: Option<Credentials>,
    /// Extra headers for every request. Both these and `query` may hold secrets.
    pub headers: HeaderMap,
    pub query: Option<String>,
    /// The authorities that a redirect may lead to.
    pub redirects: Vec<String>,
}

impl Remote {
    pub(super) fn parse(text: &str) -> Result<Self, Fix> {
        let url = Url::parse(&without_tenant(text)?)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https") && !text.contains(char::is_whitespace))
            .ok_or("write the bucket's root as one ASCII URL that starts with https://, or as r2://BINDING")?;
        if url.fragment().is_some() {
            return Err("end the URL before its #".into());
        } else if url.query_pairs().any(|(name, _)| name == "X-Amz-Signature") {
            return Err("this is a signed link to one object; write the bucket's root, and give it a credential".into());
        }
        let host = url.host_str().unwrap_or_default();
        let path = percent_decode_str(url.path().trim_end_matches('/')).decode_utf8_lossy();
        if path.is_empty() && provider::is_shared_endpoint(host) {
            return Err("this is the provider's endpoint; add the bucket's name to the URL".into());
        }
        let mut headers = HeaderMap::new();
        if !url.username().is_empty() || url.password().is_some() {
            let login: Vec<_> =
                percent_decode_str(&[url.username(), url.password().unwrap_or_default()].join(":")).collect();
            headers.set(AUTHORIZATION, &format!("Basic {}", STANDARD.encode(login)));
        }
        let authority = &url[Position::BeforeHost..Position::AfterPort];
        Ok(Self {
            root: format!("{}://{authority}{}", url.scheme(), encode_path(&path)).replace(TENANT_STAND_IN, TENANT),
            authority: authority.to_owned(),
            provider: Provider::of(&url),
            canonical: provider::canonical_address(host, &path).map(|address| address.replace(TENANT_STAND_IN, TENANT)),
            region: provider::region_of(host).to_owned(),
            credentials: None,
            headers,
            query: url.query().filter(|query| !query.is_empty()).map(str::to_owned),
            redirects: Vec::new(),
        })
    }

    pub fn has_credentials(&self) -> bool {
        self.credentials.is_some() || !self.headers.is_empty() || self.query.is_some()
    }

    /// Returns text that tells one credential from another, for the cache's key. The text can contain secret headers
    /// and tokens, so it must never be logged or shown.
    pub fn reader(&self) -> String {
        let id = self.credentials.as_ref().map_or("", |credentials| &credentials.id);
        self.headers.texts().map(|(_, value)| value).chain([id]).chain(self.query.as_deref()).collect()
    }

    pub fn lists_in_byte_order(&self) -> bool {
        provider::lists_in_byte_order(&self.authority)
    }

    pub fn is_hosted_by_r2(&self) -> bool {
        self.authority.ends_with(provider::R2)
    }

    /// Whether it is Microsoft's own service, and not an emulator.
    pub fn is_hosted_by_azure(&self) -> bool {
        self.authority.ends_with(provider::AZURE)
    }
}

pub(super) fn without_tenant(text: &str) -> Result<String, Fix> {
    let text = text.replace(TENANT, TENANT_STAND_IN);
    if text.contains(['{', '}']) { Err("the only placeholder is {tenant}".into()) } else { Ok(text) }
}

pub(super) fn extra_headers(value: &Value) -> Result<HeaderMap, Fix> {
    const OWN: [&str; 10] = [
        "accept-encoding",
        "connection",
        "content-length",
        "host",
        "if-match",
        "if-modified-since",
        "if-none-match",
        "range",
        "transfer-encoding",
        "x-fallback-loop",
    ];
    values::headers(value, &OWN)
}

pub(super) fn redirect_hosts(value: &Value) -> Result<Vec<String>, Fix> {
    let authority = |given: &String| {
        let authority =
            given.split_once("://").map_or(&**given, |(_, rest)| rest).trim_end_matches('/').to_ascii_lowercase();
        let is_plain = authority.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte));
        let is_host =
            Url::parse(&format!("http://{authority}")).is_ok() && values::flag(&given.as_str().into()).is_err();
        (is_plain && is_host).then_some(authority)
    };
    let hosts = values::list(value)?.iter().map(authority).collect::<Option<_>>();
    hosts.ok_or_else(|| {
        "list the hosts that a redirect may lead to, such as \"cdn.example.com, example.com:8443\"".into()
    })
}
