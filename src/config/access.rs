//! The settings that control access: `ACCESS`, `CLIENT_KEYS` and `ADMIN_TOKEN`.

use serde_json::Value;

use super::routes::{Route, Routes, is_label};
use super::values::{Fields, Fix, list, secret, tables, text, word};
use super::variables::Reader;
use crate::protocol::key::SCRATCH_ROOT;
use crate::protocol::sigv4::{Credentials, Secret};

pub struct Access {
    /// Whether every request needs a signature.
    pub is_signed: bool,
    pub client_keys: Vec<ClientKey>,
    pub admin_token: Option<Secret>,
    /// The client key for `selftest`, which exists only if `CLIENT_KEYS` and `ADMIN_TOKEN` are both set.
    pub selftest_key: Option<SelftestKey>,
}

/// A client key that reaches only the scratch folders. The admin API hands it to `selftest`.
pub struct SelftestKey {
    pub key: ClientKey,
    pub secret: String,
}

impl SelftestKey {
    const ID: &str = "bucket-fallback-selftest";

    fn derive(client_keys: &[ClientKey], admin_token: &Secret) -> Option<Self> {
        let secret = client_keys.first()?.credentials.derive_secret(admin_token, Self::ID);
        let key = ClientKey {
            credentials: Credentials::new(Self::ID.into(), Secret::new(secret.clone()), None),
            can_write: client_keys.iter().any(|key| key.can_write),
            prefix: SCRATCH_ROOT.into(),
            tenants: None,
        };
        Some(Self { key, secret })
    }
}

pub struct ClientKey {
    pub credentials: Credentials,
    pub can_write: bool,
    /// The client key reaches only objects whose keys start with this prefix.
    pub prefix: String,
    /// The tenants that the client key is limited to, if any. Each may end in the wildcard `*`.
    pub tenants: Option<Vec<String>>,
}

impl ClientKey {
    pub fn reaches(&self, tenant: Option<&str>) -> bool {
        let fits = |pattern: &String| {
            tenant.is_some_and(|tenant| {
                pattern.strip_suffix('*').map_or(pattern == tenant, |start| tenant.starts_with(start))
            })
        };
        self.tenants.as_ref().is_none_or(|patterns| patterns.iter().any(fits))
    }
}

impl Access {
    pub fn read(reader: &mut Reader, routes: &Routes) -> Self {
        if let Some(bucket) = routes.buckets.iter().find(|bucket| bucket.is_private()) {
            let fix = format!(
                "bucket {} is private, so write \"signed\" to require signed links, or \"public\" to publish it",
                bucket.name
            );
            reader.require("ACCESS", &fix);
        }
        let is_signed = reader.read("ACCESS", |value| either(value, "public", "signed")).unwrap_or(false);
        if is_signed {
            reader.require("CLIENT_KEYS", "ACCESS is \"signed\", so set the client keys that links are signed with");
        }
        let client_keys = reader.secret("CLIENT_KEYS", |value| client_keys(value, routes)).unwrap_or_default();
        let admin_token = reader.secret("ADMIN_TOKEN", secret).map(Secret::new);
        let selftest_key = admin_token.as_ref().and_then(|token| SelftestKey::derive(&client_keys, token));
        Self { is_signed, client_keys, admin_token, selftest_key }
    }
}

fn client_keys(value: &Value, routes: &Routes) -> Result<Vec<ClientKey>, Fix> {
    let keys = tables(value, "key", |value| {
        let fields = Fields::of(value, &["id", "secret", "access", "prefix", "tenants"])?;
        let id = fields.required("id", word)?;
        let secret = fields.required("secret", secret)?;
        let prefix = fields.optional("prefix", text)?.unwrap_or_default();
        Ok(ClientKey {
            credentials: Credentials::new(id, Secret::new(secret), None),
            can_write: fields.required("access", |value| either(value, "read", "write"))?,
            prefix: prefix.trim_start_matches('/').to_owned(),
            tenants: fields.if_present("tenants", tenant_patterns)?,
        })
    })?;
    let holders = |key: &ClientKey| keys.iter().filter(|other| other.credentials.id == key.credentials.id).count();
    if keys.is_empty() {
        Err("list at least one key".into())
    } else if keys.iter().any(|key| holders(key) > 1) {
        Err("two keys have the same id".into())
    } else if keys.iter().any(|key| key.tenants.is_some()) && !routes.all().any(Route::names_tenant) {
        Err("a key lists tenants, so a route in ROUTES needs {tenant} in its host".into())
    } else {
        Ok(keys)
    }
}

fn tenant_patterns(value: &Value) -> Result<Vec<String>, Fix> {
    let patterns: Vec<_> = list(value)?.iter().map(|pattern| pattern.to_ascii_lowercase()).collect();
    let is_valid = |pattern: &String| pattern == "*" || is_label(pattern.strip_suffix('*').unwrap_or(pattern));
    if patterns.is_empty() || !patterns.iter().all(is_valid) {
        return Err("list at least one, such as [\"pr-123\"]; only the last character of each may be *".into());
    }
    Ok(patterns)
}

/// Whether the value is the second of two words.
fn either(value: &Value, first: &str, second: &str) -> Result<bool, Fix> {
    match text(value).unwrap_or_default().to_ascii_lowercase() {
        word if word == first || word == second => Ok(word == second),
        _ => Err(format!("write \"{first}\" or \"{second}\"")),
    }
}
