//! Who gets in: signatures, the scope of a key, and the rate limit.

use std::net::Ipv6Addr;

use http::StatusCode;

use super::visit::Visit;
use crate::backend::ProxyBackend;
use crate::config::ClientKey;
use crate::context::Context;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::refusal::Refusal;
use crate::protocol::sigv4::Claim;

/// Seconds: the shorter of the two periods that a rate limiter can have.
const LIMIT_RETRY_AFTER: u32 = 10;

pub struct Signer<'a> {
    pub key: &'a ClientKey,
    pub claim: Claim<'a>,
}

/// Who signed the request, or `None` for a visitor who may read without a signature.
pub fn identify<'a, B: ProxyBackend>(context: &'a Context<B>, visit: &'a Visit) -> Result<Option<Signer<'a>>, Refusal> {
    let access = &context.config().access;
    // Without keys, a signature is just somebody else's query.
    if access.client_keys.is_empty() {
        return Ok(None);
    }
    let Some(claim) = Claim::of(visit.request, &visit.target)? else {
        return if access.is_signed { Err(unsigned(visit)) } else { Ok(None) };
    };
    let key = (access.client_keys.iter().find(|key| key.credentials.id == claim.key_id))
        .ok_or_else(|| Refusal::forbidden("InvalidAccessKeyId", "The access key is not known here."))?;
    claim.verify(visit.request, &visit.target, &key.credentials, context.backend.now())?;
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

pub async fn check_rate<B: ProxyBackend>(context: &Context<B>, visit: &Visit<'_>) -> Result<(), Refusal> {
    if !context.config().has_rate_limiter {
        return Ok(());
    }
    let address = visit.request.headers.text("cf-connecting-ip").unwrap_or("unknown");
    // One subscriber holds a whole /64.
    let network = address.parse::<Ipv6Addr>().ok().map(|address| format!("{:x}/64", address.to_bits() >> 64));
    if context.backend.is_over_limit(network.as_deref().unwrap_or(address)).await {
        let refusal = Refusal::new(StatusCode::TOO_MANY_REQUESTS, "SlowDown", "Too many requests.");
        return Err(Refusal { retry_after: Some(LIMIT_RETRY_AFTER), ..refusal });
    }
    Ok(())
}
