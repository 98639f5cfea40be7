//! The settings that control access: `ACCESS`, `PRIVATE_FOLDERS`, and the secrets that let somebody in.

use serde_json::Value;

use super::audience::{AccessRules, Audience, private_folders};
use super::bucket::BucketConfig;
use super::route::{Route, is_label};
use super::routes::Routes;
use super::values::{Fields, Fix, list, secret, tables, text, word};
use super::variables::Reader;
use crate::protocol::key::SCRATCH_ROOT;
use crate::protocol::sigv4::{Credentials, Secret};

pub struct Access {
    pub rules: AccessRules,
    pub team_password: Option<Secret>,
    pub client_keys: Vec<ClientKey>,
    pub admin_token: Option<Secret>,
    /// It opens only `health` and `usage`.
    pub monitor_token: Option<Secret>,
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
            buckets: None,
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
    /// The names of the endpoint's buckets that the client key is limited to, if any.
    pub buckets: Option<Vec<String>>,
}

impl ClientKey {
    pub fn reaches_bucket(&self, name: &str) -> bool {
        self.buckets.as_ref().is_none_or(|names| names.iter().any(|own| own == name))
    }

    pub fn reaches_tenant(&self, tenant: Option<&str>) -> bool {
        let fits = |pattern: &String| {
            tenant.is_some_and(|tenant| {
                pattern.strip_suffix('*').map_or(pattern == tenant, |start| tenant.starts_with(start))
            })
        };
        self.tenants.as_ref().is_none_or(|patterns| patterns.iter().any(fits))
    }
}

impl Access {
    pub fn read(reader: &mut Reader, routes: &Routes, default_bucket: Option<&str>, strip_path: Option<&str>) -> Self {
        let lacks_access =
            |bucket: &BucketConfig| routes.all().any(|route| route.has(bucket) && route.access.is_none());
        if let Some(bucket) = routes.buckets.iter().find(|bucket| bucket.is_private() && lacks_access(bucket)) {
            let fix = format!(
                "bucket {} is private, so write \"team\" to require a password, \"signed\" to require signed links, or \
                 \"public\" to publish it",
                bucket.name
            );
            reader.require("ACCESS", &fix);
        }
        let default = reader.read("ACCESS", Audience::parse).unwrap_or(Audience::Public);
        let private_folders = reader.read("PRIVATE_FOLDERS", private_folders).unwrap_or_default();
        let rules = AccessRules::new(default, private_folders, routes, default_bucket, strip_path);
        // A single folder needs no client key. Without one, nobody can read it, which is all that a fence has to do.
        if default == Audience::Signed {
            reader.require("CLIENT_KEYS", "ACCESS is \"signed\", so set the client keys that links are signed with");
        }
        if rules.has(Audience::Team) {
            reader.require("TEAM_PASSWORD", "some files are for the team, so set this secret to the team's password");
        }
        let client_keys =
            reader.secret("CLIENT_KEYS", |value| client_keys(value, routes, default_bucket)).unwrap_or_default();
        let team_password = reader.secret("TEAM_PASSWORD", secret).map(Secret::new);
        let admin_token = reader.secret("ADMIN_TOKEN", secret).map(Secret::new);
        let monitor_token = reader.secret("MONITOR_TOKEN", |value| match secret(value)? {
            token if admin_token.as_ref().is_some_and(|admin| admin.matches(&token)) => {
                Err("it is the same as ADMIN_TOKEN, so it would open everything; write another secret".into())
            }
            token => Ok(Secret::new(token)),
        });
        let selftest_key = admin_token.as_ref().and_then(|token| SelftestKey::derive(&client_keys, token));
        Self { rules, team_password, client_keys, admin_token, monitor_token, selftest_key }
    }

    pub fn client_key(&self, id: &str) -> Option<&ClientKey> {
        let mut keys = self.client_keys.iter().chain(self.selftest_key.iter().map(|selftest| &selftest.key));
        keys.find(|key| key.credentials.id == id)
    }
}

fn client_keys(value: &Value, routes: &Routes, default_bucket: Option<&str>) -> Result<Vec<ClientKey>, Fix> {
    let keys = tables(value, "key", |value| {
        let fields = Fields::of(value, &["id", "secret", "access", "prefix", "tenants", "buckets"])?;
        let id = fields.required("id", word)?;
        let secret = fields.required("secret", secret)?;
        let prefix = fields.optional("prefix", text)?.unwrap_or_default();
        Ok(ClientKey {
            credentials: Credentials::new(id, Secret::new(secret), None),
            can_write: fields.required("access", |value| either(value, "read", "write"))?,
            prefix: prefix.trim_start_matches('/').to_owned(),
            tenants: fields.if_present("tenants", tenant_patterns)?,
            buckets: fields.if_present("buckets", |value| s3_buckets(value, routes, default_bucket))?,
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

fn s3_buckets(value: &Value, routes: &Routes, default_bucket: Option<&str>) -> Result<Vec<String>, Fix> {
    let names = list(value)?;
    let exists = |name: &String| routes.s3_buckets.contains(name) || Some(name.as_str()) == default_bucket;
    if names.is_empty() || !names.iter().all(exists) {
        return Err("list at least one name, each of which is S3_BUCKET_NAME or the s3_bucket of a route".into());
    }
    Ok(names)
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
