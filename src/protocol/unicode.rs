//! The spellings of a key that Unicode counts as equal. For example, `é` is one character, or an `e` and an accent.
//!
//! S3 keeps such keys apart. R2 *folds* them into one, and lists it as it was last uploaded:
//! <https://developers.cloudflare.com/r2/reference/unicode-interoperability/>.

use unicode_normalization::{UnicodeNormalization, is_nfc};

/// The form NFC, in which R2 compares keys.
pub fn composed(text: &str) -> String {
    text.nfc().collect()
}

/// The form NFD, which macOS often gives to the names of files.
pub fn decomposed(text: &str) -> String {
    text.nfd().collect()
}

pub fn is_composed(text: &str) -> bool {
    text.is_ascii() || is_nfc(text)
}
