//! Byte ranges: <https://www.rfc-editor.org/rfc/rfc9110#section-14>.

use std::fmt;

/// What a `Range` header asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ByteRange {
    Closed { first: u64, last: u64 },
    From(u64),
    Suffix(u64),
}

/// What a range amounts to once the object's size is known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selection {
    Part {
        first: u64,
        last: u64,
    },
    /// A suffix of an empty object: satisfiable, yet no `Content-Range` can express it.
    Whole,
    Unsatisfiable,
}

/// A `Content-Range` header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ContentRange {
    Part { first: u64, last: u64, size: u64 },
    Unsatisfied { size: u64 },
}

impl ByteRange {
    /// The largest integer that JavaScript holds exactly. No object is this large, and providers overflow not far above.
    pub(crate) const MAX_OFFSET: u64 = (1 << 53) - 1;

    /// Parses a `Range` header. Returns `None` for a malformed or multiple range, which is answered with the whole
    /// object.
    pub(crate) fn parse(header: &str) -> Option<Self> {
        let (unit, set) = header.split_once('=')?;
        let mut specs = set.split(',').map(str::trim).filter(|spec| !spec.is_empty());
        let spec = specs.next()?;
        if !unit.eq_ignore_ascii_case("bytes") || specs.next().is_some() {
            return None;
        }
        match spec.split_once('-')? {
            ("", length) => Some(Self::Suffix(offset(length)?)),
            (first, "") => Some(Self::From(offset(first)?)),
            (first, last) => {
                let first = offset(first)?;
                let last = offset(last)?;
                (first <= last).then_some(Self::Closed { first, last })
            }
        }
    }

    pub(crate) fn select(self, size: u64) -> Selection {
        let end = size.saturating_sub(1);
        match self {
            Self::Closed { first, last } if first < size => Selection::Part { first, last: last.min(end) },
            Self::From(first) if first < size => Selection::Part { first, last: end },
            Self::Closed { .. } | Self::From(_) | Self::Suffix(0) => Selection::Unsatisfiable,
            Self::Suffix(_) if size == 0 => Selection::Whole,
            Self::Suffix(length) => Selection::Part { first: size.saturating_sub(length), last: end },
        }
    }
}

/// Whether an object can have this size. A bucket that states another is broken, and the runtime refuses such a length.
pub fn is_possible_size(size: u64) -> bool {
    size < ByteRange::MAX_OFFSET
}

impl ContentRange {
    /// Returns `None` unless the header is well formed, is consistent, and states the size.
    pub fn parse(header: &str) -> Option<Self> {
        let (span, size) = header.strip_prefix("bytes ")?.split_once('/')?;
        let size = offset(size)?;
        if span == "*" {
            return Some(Self::Unsatisfied { size });
        }
        let (first, last) = span.split_once('-')?;
        let first = offset(first)?;
        let last = offset(last)?;
        (first <= last && last < size).then_some(Self::Part { first, last, size })
    }
}

/// Parses an offset. Only digits are accepted, although `u64::from_str` also takes a sign. A number that is too large
/// means "beyond any object", and is not an error.
fn offset(digits: &str) -> Option<u64> {
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| digits.parse().unwrap_or(u64::MAX).min(ByteRange::MAX_OFFSET))
}

impl fmt::Display for ByteRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Closed { first, last } => write!(f, "bytes={first}-{last}"),
            Self::From(first) => write!(f, "bytes={first}-"),
            Self::Suffix(length) => write!(f, "bytes=-{length}"),
        }
    }
}

impl fmt::Display for ContentRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Part { first, last, size } => write!(f, "bytes {first}-{last}/{size}"),
            Self::Unsatisfied { size } => write!(f, "bytes */{size}"),
        }
    }
}
