//! AWS Signature Version 4, as S3 uses it:
//! <https://docs.aws.amazon.com/AmazonS3/latest/API/sig-v4-authenticating-requests.html>.
//!
//! Signing and verifying share one canonical form, so they cannot drift apart.

mod sign;
mod verify;

use std::cell::RefCell;

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
pub use sign::{AMAZON, Dialect, sign};
use subtle::ConstantTimeEq;
pub use verify::{SignatureChain, UnverifiedSignature};

use super::key::canonical_query;
use crate::protocol::hash::{fingerprint, hex};

const ALGORITHM: &str = "AWS4-HMAC-SHA256";
pub const UNSIGNED_PAYLOAD: &str = "UNSIGNED-PAYLOAD";

/// A secret string. It has no `Debug` or `Display`, so it cannot reach a log.
pub struct Secret(String);

impl Secret {
    pub fn new(text: String) -> Self {
        Self(text)
    }

    /// Compares `given` with the secret in constant time. Comparing digests hides the secret's length too.
    pub fn matches(&self, given: &str) -> bool {
        Sha256::digest(&self.0).as_slice().ct_eq(Sha256::digest(given).as_slice()).into()
    }

    /// The HMAC-SHA256 of a message, with the secret as its key.
    pub fn mac(&self, message: &str) -> Vec<u8> {
        keyed(self.0.as_bytes()).chain_update(message).finalize().into_bytes().to_vec()
    }

    /// Whether `given` is the `mac` of the message. The comparison takes constant time.
    pub fn has_signed(&self, message: &str, given: &[u8]) -> bool {
        self.mac(message).ct_eq(given).into()
    }
}

pub struct Credentials {
    pub id: String,
    pub secret: Secret,
    session_token: Option<Secret>,
    /// The last scope and the signing key derived for it. It is cached because the scope changes only once a day.
    derived: RefCell<Option<(String, Hmac<Sha256>)>>,
}

impl Credentials {
    /// A secret for one `purpose`, which changes with this credential and with `other`, and reveals neither.
    pub fn derive_secret(&self, other: &Secret, purpose: &str) -> String {
        fingerprint(&[&self.secret.0, &other.0, purpose])
    }

    pub fn new(id: String, secret: Secret, session_token: Option<Secret>) -> Self {
        Self { id, secret, session_token, derived: RefCell::default() }
    }

    /// `scope` is `day/region/s3/aws4_request`.
    fn signature(&self, scope: &str, string_to_sign: &str) -> String {
        let mut derived = self.derived.borrow_mut();
        let key = match &mut *derived {
            Some((known, key)) if known == scope => key,
            stale => &mut stale.insert((scope.to_owned(), self.derive(scope))).1,
        };
        hex(&key.clone().chain_update(string_to_sign).finalize().into_bytes())
    }

    fn derive(&self, scope: &str) -> Hmac<Sha256> {
        // The secret's prefix is `AWS4` or `GOOG4`, according to the scope's last word.
        let family = scope.rsplit('/').next().unwrap_or_default().trim_end_matches("_request").to_ascii_uppercase();
        let first = keyed((family + &self.secret.0).as_bytes());
        scope.split('/').fold(first, |key, part| keyed(&key.chain_update(part).finalize().into_bytes()))
    }
}

fn keyed(key: &[u8]) -> Hmac<Sha256> {
    // HMAC takes a key of any length, so the second arm is never reached.
    Hmac::new_from_slice(key).unwrap_or_else(|_| Hmac::new(&[0; 64].into()))
}

/// What a signature covers.
struct Canonical<'a> {
    method: &'a str,
    /// The percent-encoded path, without its leading slash.
    path: &'a str,
    query: &'a str,
    /// A `name:value` line for each signed header.
    headers: &'a str,
    signed_headers: &'a str,
    payload_hash: &'a str,
}

impl Canonical<'_> {
    fn signature(&self, algorithm: &str, credentials: &Credentials, amz_date: &str, scope: &str) -> String {
        let Self { method, path, query, headers, signed_headers, payload_hash } = *self;
        let request = [method, "\n/", path, "\n", query, "\n", headers, "\n", signed_headers, "\n", payload_hash];
        let hash = hex(&request.iter().fold(Sha256::new(), Digest::chain_update).finalize());
        credentials.signature(scope, &[algorithm, amz_date, scope, &hash].join("\n"))
    }
}

fn header_line(name: &str, value: &str) -> String {
    format!("{name}:{}\n", value.split_ascii_whitespace().collect::<Vec<_>>().join(" "))
}
