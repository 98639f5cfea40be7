//! Reading and writing headers without a way to panic, and which of a bucket's headers a visitor may see.

use http::header::{AsHeaderName, CONTENT_LENGTH, VARY};
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};

pub trait Headers {
    /// Unlike `HeaderValue::to_str`, this takes any UTF-8: file names in `Content-Disposition` often are.
    fn text(&self, name: impl AsHeaderName) -> Option<&str>;

    /// Sets nothing if `value` has a control character, which could start another header.
    fn set(&mut self, name: HeaderName, value: &str);

    /// For the Worker's own words, which need no copy.
    fn set_static(&mut self, name: HeaderName, value: &'static str);

    fn keep_only(&mut self, keep: impl Fn(&str) -> bool);

    fn content_length(&self) -> Option<u64> {
        self.text(CONTENT_LENGTH)?.parse().ok()
    }

    fn vary_on(&mut self, name: &'static str);
}

impl Headers for HeaderMap {
    fn text(&self, name: impl AsHeaderName) -> Option<&str> {
        str::from_utf8(self.get(name)?.as_bytes()).ok()
    }

    fn set(&mut self, name: HeaderName, value: &str) {
        if let Ok(value) = HeaderValue::from_bytes(value.as_bytes()) {
            self.insert(name, value);
        }
    }

    fn set_static(&mut self, name: HeaderName, value: &'static str) {
        self.insert(name, HeaderValue::from_static(value));
    }

    fn keep_only(&mut self, keep: impl Fn(&str) -> bool) {
        // With room for the headers that the Worker adds.
        let all = std::mem::replace(self, Self::with_capacity(24));
        for (name, value) in all.iter().filter(|(name, _)| keep(name.as_str())) {
            self.append(name, value.clone());
        }
    }

    fn vary_on(&mut self, name: &'static str) {
        match self.text(VARY) {
            None => self.set_static(VARY, name),
            Some(list) if split_list(list).any(|listed| listed.eq_ignore_ascii_case(name)) => {}
            Some(list) => self.set(VARY, &format!("{list}, {name}")),
        }
    }
}

pub fn with_status<Body>(status: StatusCode, body: Body) -> Response<Body> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response
}

/// The items of a comma-separated header. A comma inside quotes belongs to its item.
pub fn split_list(list: &str) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let is_separator = move |character| {
        quoted ^= character == '"';
        character == ',' && !quoted
    };
    list.split(is_separator).map(str::trim).filter(|item| !item.is_empty())
}

/// A header of the object itself, as opposed to one of its provider's.
pub fn describes_object(name: &str) -> bool {
    // `Content-Location` is the bucket's own address.
    (name.starts_with("content-") && name != "content-location")
        || name.starts_with("x-amz-meta-")
        || survives_not_modified(name)
}

/// What a 304 repeats of the 200 that it stands for.
pub fn survives_not_modified(name: &str) -> bool {
    matches!(name, "etag" | "last-modified" | "cache-control" | "expires") || is_cors(name)
}

pub fn is_cors(name: &str) -> bool {
    name.starts_with("access-control-") || name == "vary"
}

/// What a bucket stores with an object when it is written.
pub fn is_stored(name: &str) -> bool {
    matches!(
        name,
        "content-type" | "content-encoding" | "content-disposition" | "content-language" | "cache-control" | "expires"
    ) || name.starts_with("x-amz-meta-")
}
