//! The settings under which a main bucket is written.

use serde_json::Value;

use super::access::Access;
use super::bucket::BucketConfig;
use super::routes::{Chain, Route, Routes};
use super::values::{Fix, flag, text};
use super::variables::Reader;

#[expect(clippy::struct_excessive_bools, reason = "they are independent settings")]
pub struct Writing {
    /// Turns the S3 endpoint on.
    pub bucket_name: Option<String>,
    pub copy_on_read: bool,
    pub allow_copy_race: bool,
    pub allow_reset: bool,
    pub respect_deletes: bool,
    pub has_queue: bool,
    pub has_migration: bool,
}

impl Writing {
    pub fn read(reader: &mut Reader, routes: &Routes, access: &Access) -> Self {
        let bucket_name = reader.read("S3_BUCKET_NAME", bucket_name);
        let writing = Self {
            copy_on_read: reader.is_on("COPY_ON_READ"),
            allow_copy_race: reader.is_on("ALLOW_COPY_RACE"),
            allow_reset: reader.is_on("ALLOW_RESET"),
            respect_deletes: reader.read("RESPECT_DELETES", flag).unwrap_or(bucket_name.is_some()),
            bucket_name,
            has_queue: reader.is_bound("COPY_QUEUE"),
            has_migration: reader.is_bound("MIGRATION"),
        };
        if writing.copy_on_read
            && let Some(obstacle) = routes.obstacle_to_copying()
        {
            reader.complain("COPY_ON_READ", &obstacle);
        }
        if writing.bucket_name.is_some() {
            reader.require("CLIENT_KEYS", "S3_BUCKET_NAME is set, so set the keys that SDKs sign with");
            if access.client_keys.iter().any(|key| key.can_write)
                && let Some(obstacle) = routes.all().find_map(|route| routes.obstacle_to_writing(route))
            {
                reader.complain("S3_BUCKET_NAME", &format!("with a write key in CLIENT_KEYS {obstacle}"));
            }
        }
        if writing.has_migration {
            reader.require("COPY_QUEUE", "MIGRATION is bound, so bind a queue for its work under this name");
        }
        writing
    }

    /// Whether the chain's fallbacks are copied into its main.
    pub fn copies(&self, chain: &Chain) -> bool {
        (self.copy_on_read || self.has_migration) && chain.buckets.len() > 1
    }

    pub fn takes_uploads(&self, access: &Access) -> bool {
        self.bucket_name.is_some() && access.client_keys.iter().any(|key| key.can_write)
    }

    /// Whether the Worker's own writes can outdate what the edge cache holds of a main bucket.
    pub fn evicts(&self, main: &BucketConfig) -> bool {
        self.bucket_name.is_some() || self.allow_reset || (self.copy_on_read && main.miss_ttl > 0)
    }
}

impl Routes {
    /// Why the main bucket of a route must not be written, if it must not.
    pub fn obstacle_to_writing(&self, route: &Route) -> Option<String> {
        let main = route.buckets.first()?;
        if let Some(fallback) = self.fallbacks().find(|other| overlap(main, other)) {
            Some(format!(
                "it would write where the fallback {} is read; give main and it different buckets, or a prefix each",
                fallback.name
            ))
        } else if main.is_writable() {
            None
        } else {
            Some(format!(
                "it writes to bucket {0}, so set {0}_ACCESS_KEY_ID and {0}_SECRET_ACCESS_KEY, or bind it as R2",
                main.name
            ))
        }
    }

    pub fn obstacle_to_copying(&self) -> Option<String> {
        self.all().filter(|route| route.buckets.len() > 1).find_map(|route| self.obstacle_to_writing(route))
    }
}

/// Whether one is the other, or a folder of it.
pub(super) fn overlap(a: &BucketConfig, b: &BucketConfig) -> bool {
    let [a, b] = [a, b].map(|bucket| bucket.place_of(None, ""));
    a.starts_with(&b) || b.starts_with(&a)
}

fn bucket_name(value: &Value) -> Result<String, Fix> {
    let name = text(value)?;
    let is_valid = (3..=63).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b".-".contains(&byte))
        && name.trim_matches(['.', '-']) == name;
    if is_valid { Ok(name) } else { Err("write 3 to 63 lower-case letters, digits, dots or hyphens".into()) }
}
