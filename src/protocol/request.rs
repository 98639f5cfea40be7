//! A request, and the parts of its URL exactly as they arrived.

use std::borrow::Cow;

use http::Method;

use super::headers::Headers;
use super::key::canonical_query;

/// The head of a request, from a visitor or to a bucket.
///
/// The URL stays text: `http::Uri` refuses characters that browsers send unescaped, and a WHATWG parser would resolve
/// `%2e%2e` and `\` before a key could be refused for them.
#[derive(Clone)]
pub struct Request {
    pub method: Method,
    pub url: String,
    pub headers: Headers,
}

impl Request {
    pub fn with_query(mut self, query: &[(&str, &str)]) -> Self {
        if !query.is_empty() {
            self.url.extend(["?", &canonical_query(query.iter().copied())]);
        }
        self
    }
}

pub struct Target<'a> {
    /// The host, with its port if it has one.
    pub authority: &'a str,
    /// Still percent-encoded, without the slash that starts it.
    pub path: &'a str,
    /// Decoded, in the order given.
    query: Vec<(Cow<'a, str>, Cow<'a, str>)>,
}

impl<'a> Target<'a> {
    pub fn split(url: &'a str) -> Self {
        let (url, query) = url.split_once('?').unwrap_or((url, ""));
        let url = url.split_once('/').map_or(url, |(_scheme, rest)| rest.trim_start_matches('/'));
        let (authority, path) = url.split_once('/').unwrap_or((url, ""));
        Self { authority, path, query: url::form_urlencoded::parse(query.as_bytes()).collect() }
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters().find(|(given, _)| *given == name).map(|(_, value)| value)
    }

    pub fn parameters(&self) -> impl Iterator<Item = (&str, &str)> {
        self.query.iter().map(|(name, value)| (name.as_ref(), value.as_ref()))
    }
}

/// One spelling for a host, so that capitals, a port or a final dot cannot dodge a route.
pub fn plain_host(authority: &str) -> String {
    let host = authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).map_or(authority, |(host, _)| host);
    host.trim_end_matches('.').to_ascii_lowercase()
}
