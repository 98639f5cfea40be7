//! The parts of a URL exactly as they arrived.
//!
//! A WHATWG parser would resolve `%2e%2e` and `\` before a key could be refused for them, so `http::Uri` is used.

use std::borrow::Cow;

use http::Uri;
use http::uri::Authority;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

/// `Uri` refuses these, or takes them for the start of a fragment. Encoded, they name the same key.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');

/// Parses a URL. Returns `None` if it is over 64 KiB or has a malformed host.
pub fn parse_url(url: &str) -> Option<Uri> {
    Cow::from(utf8_percent_encode(url, ESCAPED)).parse().ok()
}

pub struct Target<'a> {
    /// The host, with its port if it has one.
    pub authority: &'a str,
    /// The path, still percent-encoded, without its leading slash.
    pub path: &'a str,
    /// The decoded parameters, in the order in which they were sent.
    query: Vec<(Cow<'a, str>, Cow<'a, str>)>,
}

impl<'a> Target<'a> {
    pub fn of(uri: &'a Uri) -> Self {
        Self {
            authority: uri.authority().map_or("", Authority::as_str),
            path: uri.path().strip_prefix('/').unwrap_or_default(),
            query: url::form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes()).collect(),
        }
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
