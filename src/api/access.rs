//! Who gets in: signatures, the scope of a key, and the rate limit.

use std::net::Ipv6Addr;

use http::StatusCode;

use super::Visit;
use crate::backend::ProxyBackend;
use crate::config::{Access, ClientKey};
use crate::protocol::headers::CF_CONNECTING_IP;
use crate::protocol::refusal::Refusal;
use crate::protocol::sigv4::Claim;

/// Seconds: the shorter of the two periods that a rate limiter can have.
const LIMIT_RETRY_AFTER: u32 = 10;

pub struct Signer<'a> {
    pub key: &'a ClientKey,
    pub claim: Claim<'a>,
}

/// Who signed the request, or `None` for a visitor who may read without a signature.
pub fn identify<'a>(
    access: &'a Access,
    visit: &'a Visit,
    backend: &impl ProxyBackend,
) -> Result<Option<Signer<'a>>, Refusal> {
    // Without keys, a signature is just somebody else's query.
    if access.client_keys.is_empty() {
        return Ok(None);
    }
    let Some(claim) = Claim::of(visit.request, &visit.target)? else {
        return if access.is_signed { Err(unsigned(visit)) } else { Ok(None) };
    };
    let key = (access.client_keys.iter().find(|key| key.credentials.id == claim.key_id))
        .ok_or_else(|| Refusal::forbidden("InvalidAccessKeyId", "The access key is not known here."))?;
    claim.verify(visit.request, &visit.target, &key.credentials, backend.now())?;
    Ok(Some(Signer { key, claim }))
}

pub fn unsigned(visit: &Visit) -> Refusal {
    let message = if Claim::is_version_2(visit.request, &visit.target) {
        "Only Signature Version 4 is accepted. With boto3, set signature_version to s3v4."
    } else {
        "This address needs a signed request."
    };
    Refusal::forbidden("AccessDenied", message)
}

impl Signer<'_> {
    pub fn check_scope(&self, key: &str) -> Result<(), Refusal> {
        if key.starts_with(&self.key.prefix) {
            Ok(())
        } else {
            Err(Refusal::forbidden("AccessDenied", "That is outside the access key's prefix."))
        }
    }
}

pub async fn check_rate(backend: &impl ProxyBackend, visit: &Visit<'_>) -> Result<(), Refusal> {
    let address = visit.request.headers.get(CF_CONNECTING_IP).unwrap_or("unknown");
    // One subscriber holds a whole /64.
    let network = address.parse::<Ipv6Addr>().ok().map(|address| format!("{:x}/64", address.to_bits() >> 64));
    if backend.is_over_limit(network.as_deref().unwrap_or(address)).await {
        let refusal = Refusal::new(StatusCode::TOO_MANY_REQUESTS, "SlowDown", "Too many requests.");
        return Err(Refusal { retry_after: Some(LIMIT_RETRY_AFTER), ..refusal });
    }
    Ok(())
}
