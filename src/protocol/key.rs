//! Object keys: decoded once from a path, and encoded once for a bucket.

use std::borrow::Cow;
use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// S3's limit, in bytes of UTF-8.
pub const MAX_KEY_BYTES: usize = 1024;

/// The folder that the Worker keeps for itself.
const RESERVED_FOLDER: &str = ".fallback";

/// Each run of `selftest` has a scratch folder in here, whose name is 16 hex digits.
pub const SCRATCH_ROOT: &str = "bucket-fallback-selftest/";

/// Put after a prefix, this sorts after every key that starts with it.
pub const LAST_CHARACTER: char = char::MAX;

/// Several servers read a backslash as a slash, so every safety check does too.
const SEPARATORS: [char; 2] = ['/', '\\'];

/// Everything but RFC 3986's unreserved characters.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const ESCAPED_IN_PATH: &AsciiSet = &ESCAPED.remove(b'/');

/// A name that addresses one object and cannot leave its bucket.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Key(String);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyError {
    /// The key is empty or has only slashes, so a bucket would answer with its listing.
    Root,
    DotSegment,
    NotUtf8,
    Nul,
    TooLong,
}

impl Key {
    /// `path` is percent-encoded. A `+` is a plus, and a `%` that starts no escape is a percent sign.
    pub fn from_path(path: &str) -> Result<Self, KeyError> {
        Self::new(percent_decode_str(path).decode_utf8().map_err(|_| KeyError::NotUtf8)?.into_owned())
    }

    pub fn new(name: String) -> Result<Self, KeyError> {
        if name.len() > MAX_KEY_BYTES {
            Err(KeyError::TooLong)
        } else if name.contains('\0') {
            Err(KeyError::Nul)
        } else if segments(&name).any(|segment| segment == "." || segment == "..") {
            Err(KeyError::DotSegment)
        } else if segments(&name).next().is_none() {
            Err(KeyError::Root)
        } else {
            Ok(Self(name))
        }
    }

    /// Makes a key without validation. Use it only for a key that the Worker has made up, or has built from a valid
    /// key.
    pub fn unchecked(name: String) -> Self {
        Self(name)
    }

    /// A name in the Worker's own folder.
    pub fn reserved(name: &str) -> Self {
        Self([RESERVED_FOLDER, "/", name].concat())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_reserved(&self) -> bool {
        segments(&self.0).next() == Some(RESERVED_FOLDER)
    }

    /// Whether the key is in one of `selftest`'s scratch folders.
    pub fn is_scratch(&self) -> bool {
        let folder = self.0.strip_prefix(SCRATCH_ROOT).and_then(|rest| rest.split_once('/'));
        folder.is_some_and(|(name, _)| name.len() == 16 && name.bytes().all(|byte| byte.is_ascii_hexdigit()))
    }
}

/// The one encoding of a key, for every URL and signature.
pub fn encode_path(text: &str) -> Cow<'_, str> {
    utf8_percent_encode(text, ESCAPED_IN_PATH).into()
}

/// Percent-encodes a name or a value for a query string.
pub fn encode_component(text: &str) -> String {
    utf8_percent_encode(text, ESCAPED).to_string()
}

/// Returns the query string with its parameters encoded and sorted, as a signature requires.
pub fn canonical_query<'a>(parameters: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let mut pairs: Vec<_> =
        parameters.into_iter().map(|(name, value)| (encode_component(name), encode_component(value))).collect();
    pairs.sort();
    pairs.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join("&")
}

/// A name that sorts before `name`, and after any real key that sorts before it. A listing that starts after this one
/// begins with `name`.
pub fn just_before(name: &str) -> String {
    let mut before = name.to_owned();
    if let Some(previous) = before.pop().and_then(|last| char::from_u32(u32::from(last).checked_sub(1)?)) {
        before.extend([previous, LAST_CHARACTER]);
    }
    before
}

/// The name as a server that merges slashes would read it, so that extra ones cannot dodge a prefix.
pub fn tidy_slashes(name: &str) -> String {
    let mut tidy = segments(name).collect::<Vec<_>>().join("/");
    if name.ends_with(SEPARATORS) && !tidy.is_empty() {
        tidy.push('/');
    }
    tidy
}

fn segments(name: &str) -> impl Iterator<Item = &str> {
    name.split(SEPARATORS).filter(|segment| !segment.is_empty())
}

impl fmt::Display for KeyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Root => "the key is empty",
            Self::DotSegment => "the key has a \".\" or \"..\" segment",
            Self::NotUtf8 => "the key is not UTF-8",
            Self::Nul => "the key has a NUL character",
            Self::TooLong => "the key is longer than 1,024 bytes",
        })
    }
}
