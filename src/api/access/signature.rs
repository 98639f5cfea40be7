//! Who gets in: signatures, the scope of a client key, and the rate limit.

use std::net::Ipv6Addr;

use http::StatusCode;

use super::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Severity};
use crate::config::{Access, Chain, ClientKey, Config};
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::post_policy::Fields;
use crate::protocol::sigv4::UnverifiedSignature;

/// The `Retry-After` of a 429, in seconds. It is the shorter of the two periods that a rate limiter can have.
const LIMIT_RETRY_AFTER: u32 = 10;

const ONLY_VERSION_4: &str = "Only Signature Version 4 is accepted. With boto3, set signature_version to s3v4.";

pub struct Signer<'a> {
    pub key: &'a ClientKey,
    pub claim: UnverifiedSignature<'a>,
}

/// Who signed the request, or `None` for a visitor who may read without a signature.
pub fn identify<'a, B: ProxyBackend>(
    context: &'a Context<B>,
    info: &'a RequestInfo,
) -> Result<Option<Signer<'a>>, ApiError> {
    let access = &context.config().access;
    // Without client keys, any signature was meant for another server, so it is ignored.
    if access.client_keys.is_empty() {
        return Ok(None);
    }
    let Some(claim) = UnverifiedSignature::of(info.head, &info.target)? else {
        return if access.is_signed { Err(unsigned(info)) } else { Ok(None) };
    };
    let key = key_of(access, &claim)?;
    claim.verify(info.head, &info.target, &key.credentials, context.backend.now())?;
    Signer { key, claim }.on_host(context.config(), info).map(Some)
}

/// Who signed a browser's form.
pub fn identify_form<'a>(config: &'a Config, info: &RequestInfo, fields: &'a Fields) -> Result<Signer<'a>, ApiError> {
    let Some(policy) = fields.get("policy").filter(|_| !fields.contains_key("awsaccesskeyid")) else {
        return Err(refuse_unsigned(fields.contains_key("awsaccesskeyid")));
    };
    let claim = UnverifiedSignature::of_form(fields)?;
    let key = key_of(&config.access, &claim)?;
    claim.verify_policy(policy, &key.credentials)?;
    Signer { key, claim }.on_host(config, info)
}

fn key_of<'a>(access: &'a Access, claim: &UnverifiedSignature) -> Result<&'a ClientKey, ApiError> {
    let mut keys = access.client_keys.iter().chain(access.selftest_key.iter().map(|selftest| &selftest.key));
    keys.find(|key| key.credentials.id == claim.key_id)
        .ok_or_else(|| ApiError::forbidden("InvalidAccessKeyId", "The access key is not known here."))
}

/// Logs a warning for a Signature Version 2 link with `response-*` parameters. Such a link is served as a public URL,
/// so nothing else would explain why its file has the wrong name or type.
pub fn warn_of_version_2(backend: &impl ProxyBackend, info: &RequestInfo) {
    if info.target.parameters().any(|(name, _)| name.starts_with("response-"))
        && UnverifiedSignature::is_version_2(info.head, &info.target)
    {
        let warning =
            format!("A link was served as a public URL, and its response-* parameters were dropped. {ONLY_VERSION_4}");
        backend.log(Severity::Error, &serde_json::json!({ "host": info.host, "warning": warning }).to_string());
    }
}

pub fn unsigned(info: &RequestInfo) -> ApiError {
    refuse_unsigned(UnverifiedSignature::is_version_2(info.head, &info.target))
}

fn refuse_unsigned(is_version_2: bool) -> ApiError {
    ApiError::forbidden(
        "AccessDenied",
        if is_version_2 { ONLY_VERSION_4 } else { "This address needs a signed request." },
    )
}

impl Signer<'_> {
    fn on_host(self, config: &Config, info: &RequestInfo) -> Result<Self, ApiError> {
        if self.key.tenants.is_none() || self.key.reaches(config.routes.tenant_of(&info.host).as_deref()) {
            return Ok(self);
        }
        Err(ApiError::forbidden("AccessDenied", "The access key is not for this host's tenant."))
    }

    /// Refuses a write to a shared main by a tenant's client key. Such a client key may only read what all tenants
    /// share.
    pub fn check_main(&self, chain: &Chain) -> Result<(), ApiError> {
        if self.key.tenants.is_some() && chain.shares_main() {
            return Err(ApiError::forbidden(
                "AccessDenied",
                "The access key is for some tenants, and that key's bucket is shared.",
            ));
        }
        Ok(())
    }

    pub fn check_writer(&self) -> Result<(), ApiError> {
        if self.key.can_write {
            Ok(())
        } else {
            Err(ApiError::forbidden("AccessDenied", "The access key may only read."))
        }
    }

    pub fn check_scope(&self, key: &str) -> Result<(), ApiError> {
        if key.starts_with(&self.key.prefix) {
            Ok(())
        } else {
            Err(ApiError::forbidden("AccessDenied", "That is outside the access key's prefix."))
        }
    }
}

pub async fn check_rate<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<(), ApiError> {
    if !context.config().has_rate_limiter {
        return Ok(());
    }
    let address = info.head.headers.text("cf-connecting-ip").unwrap_or("unknown");
    // IPv6 addresses are limited by network, because one subscriber holds a whole /64.
    let network = address.parse::<Ipv6Addr>().ok().map(|address| format!("{:x}/64", address.to_bits() >> 64));
    if context.backend.is_over_limit(network.as_deref().unwrap_or(address)).await {
        let error = ApiError::new(StatusCode::TOO_MANY_REQUESTS, "SlowDown", "Too many requests.");
        return Err(ApiError { retry_after: Some(LIMIT_RETRY_AFTER), ..error });
    }
    Ok(())
}
