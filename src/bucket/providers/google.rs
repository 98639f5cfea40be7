//! Google Cloud Storage. It is read as S3 is. A conditional write needs an `x-goog-*` header, and Google refuses those
//! beside any `x-amz-*`, so writes go in its own dialect.

use http::HeaderMap;
use http::header::{CONTENT_ENCODING, IF_MATCH, IF_NONE_MATCH};

use crate::protocol::etag::{ETag, same_bytes};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::sigv4::Dialect;

pub const DIALECT: Dialect =
    Dialect { algorithm: "GOOG4-HMAC-SHA256", prefix: "x-goog-", scope_end: "storage/goog4_request" };

const IF_GENERATION: &str = "x-goog-if-generation-match";

/// Translates a write's headers into Google's dialect, and drops the other `x-amz-*` headers.
pub fn translate_write(headers: &mut HeaderMap) {
    for (name, value) in std::mem::take(headers).texts() {
        match name.strip_prefix("x-amz-") {
            Some(rest) if rest.starts_with("meta-") || rest == "storage-class" => {
                headers.set([DIALECT.prefix, rest].concat(), value);
            }
            Some(_) => {}
            // Google would ignore `If-None-Match`, and overwrite the object.
            None if name == IF_NONE_MATCH => headers.set(IF_GENERATION, "0"),
            None => headers.set(name, value),
        }
    }
}

/// Replaces `If-Match` with a condition on the generation, which is how Google identifies a version. Returns false if
/// the `current` object is not the one that `If-Match` names.
pub fn pin_generation(write: &mut HeaderMap, current: &HeaderMap) -> bool {
    let is_named = same_bytes(write.text(IF_MATCH).and_then(ETag::parse).as_ref(), current.etag().as_ref());
    let Some(generation) = current.text("x-goog-generation").filter(|_| is_named) else { return false };
    write.remove(IF_MATCH);
    write.set(IF_GENERATION, generation);
    true
}

/// Whether Google has decompressed an object that is stored gzipped. It does so unless the request accepts gzip, and
/// the response then has no length and no ranges.
pub fn was_unpacked(headers: &HeaderMap) -> bool {
    headers.text("x-goog-stored-content-encoding") == Some("gzip") && !headers.contains_key(CONTENT_ENCODING)
}
