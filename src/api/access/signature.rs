//! Requests that are signed with a client key, and the scope of that client key.

use std::time::Duration;

use crate::api::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Severity};
use crate::config::{Chain, ClientKey, Config, Site};
use crate::protocol::api_error::ApiError;
use crate::protocol::post_policy::Fields;
use crate::protocol::sigv4::UnverifiedSignature;

const ONLY_VERSION_4: &str = "Only Signature Version 4 is accepted. With boto3, set signature_version to s3v4.";

pub struct Signer<'a> {
    pub key: &'a ClientKey,
    pub claim: UnverifiedSignature<'a>,
}

/// Who signed the request, or `None` if nobody did.
pub fn signer_of<'a>(config: &'a Config, info: &'a RequestInfo, now: Duration) -> Result<Option<Signer<'a>>, ApiError> {
    // Without client keys, any signature was meant for another server, so it is ignored.
    if config.access.client_keys.is_empty() {
        return Ok(None);
    }
    let Some(claim) = UnverifiedSignature::of(info.head, &info.target)? else { return Ok(None) };
    let key = key_of(config, claim.key_id)?;
    claim.verify(info.head, &info.target, &key.credentials, now)?;
    check_tenant(config, key, &info.to.site)?;
    Ok(Some(Signer { key, claim }))
}

/// Who signed a browser's form.
pub fn signer_of_form<'a>(config: &'a Config, info: &RequestInfo, fields: &'a Fields) -> Result<Signer<'a>, ApiError> {
    let Some(policy) = fields.get("policy").filter(|_| !fields.contains_key("awsaccesskeyid")) else {
        return Err(refuse_unsigned(fields.contains_key("awsaccesskeyid")));
    };
    let claim = UnverifiedSignature::of_form(fields)?;
    let key = key_of(config, claim.key_id)?;
    claim.verify_policy(policy, &key.credentials)?;
    check_site(config, key, &info.to.site)?;
    Ok(Signer { key, claim })
}

pub(super) fn key_of<'a>(config: &'a Config, id: &str) -> Result<&'a ClientKey, ApiError> {
    let unknown = || ApiError::forbidden("InvalidAccessKeyId", "The access key is not known here.");
    config.access.client_key(id).ok_or_else(unknown)
}

/// Fails unless the client key's tenants and buckets include the site's.
pub fn check_site(config: &Config, key: &ClientKey, site: &Site) -> Result<(), ApiError> {
    check_tenant(config, key, site)?;
    if key.reaches_bucket(config.s3_name(site)) {
        return Ok(());
    }
    Err(ApiError::forbidden("AccessDenied", "The access key is not for this bucket."))
}

fn check_tenant(config: &Config, key: &ClientKey, site: &Site) -> Result<(), ApiError> {
    if key.tenants.is_none() || key.reaches_tenant(config.routes.tenant_of(site).as_deref()) {
        return Ok(());
    }
    Err(ApiError::forbidden("AccessDenied", "The access key is not for this host's tenant."))
}

pub(super) fn check_prefix(key: &ClientKey, name: &str) -> Result<(), ApiError> {
    if name.starts_with(&key.prefix) {
        return Ok(());
    }
    Err(ApiError::forbidden("AccessDenied", "That is outside the access key's prefix."))
}

/// Logs a warning for a Signature Version 2 link with `response-*` parameters. Such a link is served as a public URL,
/// so nothing else would explain why its file has the wrong name or type.
pub fn warn_of_version_2(backend: &impl ProxyBackend, info: &RequestInfo) {
    if info.target.parameters().any(|(name, _)| name.starts_with("response-"))
        && UnverifiedSignature::is_version_2(info.head, &info.target)
    {
        let warning =
            format!("A link was served as a public URL, and its response-* parameters were dropped. {ONLY_VERSION_4}");
        backend.log(Severity::Error, &serde_json::json!({ "host": info.to.site.host, "warning": warning }).to_string());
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
        check_prefix(self.key, key)
    }
}
