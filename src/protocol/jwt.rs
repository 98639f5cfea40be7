//! JSON Web Tokens that are signed with HS256: <https://www.rfc-editor.org/rfc/rfc7519>. No other algorithm is accepted.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::sigv4::Secret;

/// A token whose signature has not been checked. Nothing in it is true until `is_signed_by` has said so.
pub struct Jwt<'a, Claims> {
    /// The header's `kid`.
    pub key_id: String,
    pub claims: Claims,
    /// The header and the claims as they were sent, which is what the signature covers.
    signed_text: &'a str,
    signature: Vec<u8>,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: String,
    crit: Option<Value>,
}

impl<'a, Claims: DeserializeOwned> Jwt<'a, Claims> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let (signed_text, signature) = text.rsplit_once('.')?;
        let (header, claims) = signed_text.split_once('.')?;
        // `crit` names extensions that must be understood, and none is.
        let header = decode::<Header>(header).filter(|header| header.alg == "HS256" && header.crit.is_none())?;
        let signature = URL_SAFE_NO_PAD.decode(signature).ok()?;
        Some(Self { key_id: header.kid, claims: decode(claims)?, signed_text, signature })
    }

    pub fn is_signed_by(&self, secret: &Secret) -> bool {
        secret.has_signed(self.signed_text, &self.signature)
    }
}

fn decode<T: DeserializeOwned>(part: &str) -> Option<T> {
    serde_json::from_slice(&URL_SAFE_NO_PAD.decode(part).ok()?).ok()
}
