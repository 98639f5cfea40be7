//! The parts of a visitor's URL, exactly as they arrived.
//!
//! A WHATWG parser would resolve `%2e%2e` and `\` before a key could be refused for them.

#[derive(Clone, Copy)]
pub struct Target<'a> {
    /// The host, with its port if it has one.
    pub authority: &'a str,
    /// Still percent-encoded, without the slash that starts it.
    pub path: &'a str,
}

impl<'a> Target<'a> {
    pub fn split(url: &'a str) -> Self {
        let (url, _query) = url.split_once('?').unwrap_or((url, ""));
        let url = url.split_once("://").map_or(url, |(_scheme, rest)| rest);
        let (authority, path) = url.split_once('/').unwrap_or((url, ""));
        Self { authority, path }
    }
}
