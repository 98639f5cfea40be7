//! Verifying a visitor's signature, from a presigned URL or an `Authorization` header. The errors are S3's own.

use std::time::Duration;

use http::HeaderName;
use http::header::{AUTHORIZATION, DATE, HOST};
use http::request::Parts;
use percent_encoding::percent_decode_str;
use subtle::ConstantTimeEq;

use super::{ALGORITHM, Canonical, Credentials, UNSIGNED_PAYLOAD, canonical_query, header_line};
use crate::protocol::api_error::ApiError;
use crate::protocol::hash::hex;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::encode_path;
use crate::protocol::post_policy::Fields;
use crate::protocol::time::{amz_date, parse_amz_date, parse_http_date};
use crate::protocol::url::Target;

const MAX_SKEW: Duration = Duration::from_mins(15);
const MAX_LIFETIME: Duration = Duration::from_hours(7 * 24);
/// The most headers that a signature may cover, which is far more than a provider stores. The limit bounds the work
/// that an unauthenticated request can cause, because each header is looked up among all that were sent.
const MAX_SIGNED_HEADERS: usize = 1000;
const EMPTY_PAYLOAD: &str = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";

/// What a request says about who signed it. None of it is true until `verify` has passed.
pub struct UnverifiedSignature<'a> {
    pub key_id: &'a str,
    scope: &'a str,
    signed_at: Duration,
    /// The time for which a presigned URL is valid. A signature in a header has none.
    lifetime: Option<Duration>,
    signed_headers: &'a str,
    signature: &'a str,
    /// A SHA-256 in hex, or a word that says how else the body is sent.
    pub payload_hash: &'a str,
}

impl<'a> UnverifiedSignature<'a> {
    /// Reads the signature from the header or the URL. Returns `None` if the request does not claim to be signed.
    pub fn of(request: &'a Parts, target: &'a Target) -> Result<Option<Self>, ApiError> {
        let header = request.headers.text(AUTHORIZATION).and_then(|value| value.strip_prefix(ALGORITHM));
        let is_presigned = ["X-Amz-Algorithm", "X-Amz-Credential", "X-Amz-Signature"]
            .iter()
            .any(|name| target.parameter(name).is_some());
        match (header, is_presigned) {
            (None, false) => Ok(None),
            (Some(fields), false) => Self::from_header(request, fields).map(Some),
            (None, true) => Self::from_query(request, target).map(Some),
            (Some(_), true) => Err(ApiError::invalid("Sign by header or by URL, not both.")),
        }
    }

    /// Reads the signature of a browser's form, which covers the form's policy and nothing else.
    pub fn of_form(fields: &'a Fields) -> Result<Self, ApiError> {
        let field = |name| fields.get(name).ok_or_else(|| ApiError::invalid(format!("The form has no field {name}.")));
        let signed_at = parse_amz_date(field("x-amz-date")?)
            .ok_or_else(|| ApiError::invalid("x-amz-date must look like 20261221T100000Z."))?;
        if field("x-amz-algorithm")? != ALGORITHM {
            return Err(ApiError::invalid("x-amz-algorithm must be AWS4-HMAC-SHA256."));
        }
        let (key_id, scope) = split_credential(field("x-amz-credential")?, signed_at).map_err(ApiError::invalid)?;
        let signature = field("x-amz-signature")?;
        Ok(Self {
            key_id,
            scope,
            signed_at,
            lifetime: None,
            signed_headers: "",
            signature,
            payload_hash: UNSIGNED_PAYLOAD,
        })
    }

    pub fn verify_policy(&self, policy: &str, credentials: &Credentials) -> Result<(), ApiError> {
        if credentials.signature(self.scope, policy).as_bytes().ct_eq(self.signature.as_bytes()).into() {
            return Ok(());
        }
        Err(ApiError::forbidden("SignatureDoesNotMatch", "The signature does not match the form's policy."))
    }

    /// Whether the request has a signature of the older kind, which is not accepted.
    pub fn is_version_2(request: &Parts, target: &Target) -> bool {
        target.parameter("AWSAccessKeyId").is_some()
            || request.headers.text(AUTHORIZATION).is_some_and(|value| value.starts_with("AWS "))
    }

    fn from_query(request: &'a Parts, target: &'a Target) -> Result<Self, ApiError> {
        let malformed = |what: &str| ApiError::bad_request("AuthorizationQueryParametersError", format!("{what}."));
        let part = |name| target.parameter(name).ok_or_else(|| malformed(&format!("The link has no {name}")));
        if part("X-Amz-Algorithm")? != ALGORITHM {
            return Err(malformed("X-Amz-Algorithm must be AWS4-HMAC-SHA256"));
        }
        let signed_at = parse_amz_date(part("X-Amz-Date")?)
            .ok_or_else(|| malformed("X-Amz-Date must look like 20261221T100000Z"))?;
        let lifetime = (part("X-Amz-Expires")?.parse().ok().map(Duration::from_secs))
            .filter(|lifetime| *lifetime <= MAX_LIFETIME)
            .ok_or_else(|| malformed("X-Amz-Expires must be a number of seconds up to 604800"))?;
        let (key_id, scope) = split_credential(part("X-Amz-Credential")?, signed_at).map_err(malformed)?;
        Ok(Self {
            key_id,
            scope,
            signed_at,
            lifetime: Some(lifetime),
            signed_headers: part("X-Amz-SignedHeaders")?,
            signature: part("X-Amz-Signature")?,
            payload_hash: (request.headers.text("x-amz-content-sha256"))
                .or(target.parameter("X-Amz-Content-Sha256"))
                .unwrap_or(UNSIGNED_PAYLOAD),
        })
    }

    fn from_header(request: &'a Parts, fields: &'a str) -> Result<Self, ApiError> {
        let malformed = |what: &str| ApiError::bad_request("AuthorizationHeaderMalformed", format!("{what}."));
        let field = |name| {
            (fields.split(',').find_map(|field| field.trim().strip_prefix(name)?.strip_prefix('=')))
                .ok_or_else(|| malformed(&format!("The Authorization header has no {name}")))
        };
        let credential = field("Credential")?;
        let signed_at = (request.headers.text("x-amz-date").or(request.headers.text(DATE)))
            .and_then(|date| parse_amz_date(date).or_else(|| parse_http_date(date)))
            .ok_or_else(|| ApiError::forbidden("AccessDenied", "A signed request needs a valid x-amz-date header."))?;
        let (key_id, scope) = split_credential(credential, signed_at).map_err(malformed)?;
        Ok(Self {
            key_id,
            scope,
            signed_at,
            lifetime: None,
            signed_headers: field("SignedHeaders")?,
            signature: field("Signature")?,
            payload_hash: request.headers.text("x-amz-content-sha256").unwrap_or(EMPTY_PAYLOAD),
        })
    }

    pub fn verify(
        &self,
        request: &Parts,
        target: &Target,
        credentials: &Credentials,
        now: Duration,
    ) -> Result<(), ApiError> {
        self.check_time(now)?;
        let canonical = Canonical {
            method: request.method.as_str(),
            path: target.path,
            query: &canonical_query(target.parameters().filter(|(name, _)| *name != "X-Amz-Signature")),
            headers: &self.header_lines(request, target)?,
            signed_headers: self.signed_headers,
            payload_hash: self.payload_hash,
        };
        let date = amz_date(self.signed_at);
        let matches = |path| {
            let expected = Canonical { path, ..canonical }.signature(ALGORITHM, credentials, &date, self.scope);
            bool::from(expected.as_bytes().ct_eq(self.signature.as_bytes()))
        };
        // S3 signs the strict spelling, which browsers may relax on the way; some signers sign the path as they send it.
        let strict = percent_decode_str(target.path).decode_utf8().map(|path| encode_path(&path).to_string());
        let strict = strict.as_deref().unwrap_or(target.path);
        if matches(strict) || (strict != target.path && matches(target.path)) {
            return Ok(());
        }
        Err(ApiError::forbidden("SignatureDoesNotMatch", "The signature does not match this request."))
    }

    pub fn is_presigned(&self) -> bool {
        self.lifetime.is_some()
    }

    /// Returns the verifier for a body with signed chunks, where each signature builds on the previous one.
    pub fn chain(&self, credentials: &'a Credentials) -> SignatureChain<'a> {
        SignatureChain {
            credentials,
            date: amz_date(self.signed_at),
            scope: self.scope,
            previous: self.signature.to_owned(),
        }
    }

    fn check_time(&self, now: Duration) -> Result<(), ApiError> {
        match self.lifetime {
            Some(lifetime) if now > self.signed_at + lifetime => {
                Err(ApiError::forbidden("AccessDenied", "The link has expired."))
            }
            Some(_) if self.signed_at > now + MAX_SKEW => {
                Err(ApiError::forbidden("AccessDenied", "The link is not valid yet. Check the signer's clock."))
            }
            None if now.abs_diff(self.signed_at) > MAX_SKEW => {
                Err(ApiError::forbidden("RequestTimeTooSkewed", "The request's time is over 15 minutes from ours."))
            }
            _ => Ok(()),
        }
    }

    fn header_lines(&self, request: &Parts, target: &Target) -> Result<String, ApiError> {
        let signed: Vec<&str> = self.signed_headers.split(';').collect();
        if signed.len() > MAX_SIGNED_HEADERS {
            return Err(ApiError::invalid(format!("A signature may cover {MAX_SIGNED_HEADERS} headers at most.")));
        }
        // The payload's hash is part of the signature in any case.
        let must_be_signed = |name: &&str| name.starts_with("x-amz-") && *name != "x-amz-content-sha256";
        let sent = request.headers.keys().map(HeaderName::as_str);
        if !sent.filter(must_be_signed).chain(["host"]).all(|name| signed.contains(&name)) {
            return Err(ApiError::forbidden("AccessDenied", "The signature must cover Host and every x-amz-* header."));
        }
        let value = |name| request.headers.text(name).unwrap_or(if name == HOST { target.authority } else { "" });
        Ok(signed.into_iter().map(|name| header_line(name, value(name))).collect())
    }
}

pub struct SignatureChain<'a> {
    credentials: &'a Credentials,
    date: String,
    scope: &'a str,
    previous: String,
}

impl SignatureChain<'_> {
    pub fn accepts_chunk(&mut self, sha256: &[u8], signature: &str) -> bool {
        self.accepts("PAYLOAD", &[EMPTY_PAYLOAD, &hex(sha256)].join("\n"), signature)
    }

    pub fn accepts_trailer(&mut self, sha256: &[u8], signature: &str) -> bool {
        self.accepts("TRAILER", &hex(sha256), signature)
    }

    fn accepts(&mut self, kind: &str, hashes: &str, signature: &str) -> bool {
        let text = [&format!("{ALGORITHM}-{kind}"), &self.date, self.scope, &self.previous, hashes].join("\n");
        self.previous = self.credentials.signature(self.scope, &text);
        self.previous.as_bytes().ct_eq(signature.as_bytes()).into()
    }
}

/// Splits a `Credential` field into the client key's id and the scope. Any region is accepted, since the Worker is in
/// none.
fn split_credential(credential: &str, signed_at: Duration) -> Result<(&str, &str), &'static str> {
    let shape = "The credential must look like KEY/20261221/REGION/s3/aws4_request";
    let (key_id, scope) = credential.split_once('/').ok_or(shape)?;
    match scope.split('/').collect::<Vec<_>>()[..] {
        [day, _region, "s3", "aws4_request"] if amz_date(signed_at).get(..8) == Some(day) => Ok((key_id, scope)),
        [_, _, "s3", "aws4_request"] => Err("The credential's day must be that of the request's date"),
        _ => Err(shape),
    }
}
