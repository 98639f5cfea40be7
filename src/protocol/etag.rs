//! Entity tags: <https://www.rfc-editor.org/rfc/rfc9110#section-8.8.3>.

use serde::{Deserialize, Serialize};

use super::hash::hex;

pub type Md5 = [u8; 16];

/// An `ETag` as its server has spelled it, since that is how the server wants it back.
///
/// `==` compares the spelling. Listings and headers differ on quotes, so use `same_bytes` to compare two objects.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ETag(String);

impl ETag {
    /// Returns `None` for an empty tag. The quotes may be missing, as S3 allows.
    pub fn parse(text: &str) -> Option<Self> {
        Some(Self(text.to_owned())).filter(|etag| !etag.opaque().is_empty())
    }

    /// The ETag that S3 gives to bytes which are uploaded in one piece.
    pub fn of_md5(md5: Md5) -> Self {
        Self(format!("\"{}\"", hex(&md5)))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The tag without its quotes and without `W/`.
    pub fn opaque(&self) -> &str {
        self.0.strip_prefix("W/").unwrap_or(&self.0).trim_matches('"')
    }

    /// A weak tag may stay the same when the bytes change.
    pub fn is_strong(&self) -> bool {
        !self.0.starts_with("W/")
    }

    pub fn weakly_equals(&self, other: &Self) -> bool {
        self.opaque() == other.opaque()
    }

    pub fn strongly_equals(&self, other: &Self) -> bool {
        self.is_strong() && other.is_strong() && self.weakly_equals(other)
    }

    /// The digest, if the tag looks like an MD5. The tag of a multipart upload does not.
    pub fn md5(&self) -> Option<Md5> {
        let digits = self.opaque();
        let is_md5 = self.is_strong() && digits.len() == 32 && digits.bytes().all(|byte| byte.is_ascii_hexdigit());
        u128::from_str_radix(digits, 16).ok().filter(|_| is_md5).map(u128::to_be_bytes)
    }
}

/// Whether two ETags prove that their objects have the same bytes. A missing or a weak one proves nothing.
pub fn same_bytes(a: Option<&ETag>, b: Option<&ETag>) -> bool {
    a.zip(b).is_some_and(|(a, b)| a.strongly_equals(b))
}

/// The text for an XML document or a stored name, where a missing ETag is left empty.
pub fn or_empty(etag: Option<&ETag>) -> &str {
    etag.map_or("", ETag::as_str)
}

#[cfg(test)]
mod tests {
    use super::{ETag, same_bytes};

    #[test]
    fn only_two_strong_tags_prove_the_same_bytes() {
        for (a, b, is_proof) in [
            ("\"x\"", "\"x\"", true),
            ("\"x\"", "x", true),
            ("\"x\"", "\"y\"", false),
            ("W/\"x\"", "W/\"x\"", false),
            ("\"\"", "\"\"", false),
            ("", "", false),
        ] {
            assert_eq!(same_bytes(ETag::parse(a).as_ref(), ETag::parse(b).as_ref()), is_proof, "{a} {b}");
        }
    }

    #[test]
    fn only_32_hex_digits_are_an_md5() {
        let md5_in = |text: &str| ETag::parse(text).and_then(|etag| etag.md5());
        assert_eq!(ETag::of_md5([7; 16]).md5(), Some([7; 16]));
        for text in [format!("{:032}-2", 0), format!("W/\"{:032}\"", 0), format!("+{:031}", 0)] {
            assert_eq!(md5_in(&text), None, "{text}");
        }
    }
}
