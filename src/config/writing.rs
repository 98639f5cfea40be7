//! The settings under which a main bucket is written.

use super::access::Access;
use super::bucket::BucketConfig;
use super::chain::Chain;
use super::route::Route;
use super::routes::Routes;
use super::values::flag;
use super::variables::Reader;

/// What `RESPECT_DELETES` comes to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Deletes {
    Ignored,
    /// It is unset, and this deployment takes no deletes, but it copies. Another deployment on the same main may take
    /// them, and a copy would bring those keys back.
    OthersMarkers,
    Respected,
}

#[expect(clippy::struct_excessive_bools, reason = "they are independent settings")]
pub struct Writing {
    /// The name by which SDKs know the default bucket. Setting it turns the S3 endpoint on.
    pub bucket_name: Option<String>,
    pub copy_on_read: bool,
    pub allow_copy_race: bool,
    pub allow_reset: bool,
    pub ignores_acls: bool,
    pub deletes: Deletes,
    pub has_queue: bool,
    pub has_migration: bool,
}

impl Writing {
    pub fn read(reader: &mut Reader, routes: &Routes, access: &Access, bucket_name: Option<String>) -> Self {
        let copy_on_read = reader.is_on("COPY_ON_READ");
        let has_migration = reader.is_bound("MIGRATION");
        let deletes = match reader.read("RESPECT_DELETES", flag) {
            Some(true) => Deletes::Respected,
            None if bucket_name.is_some() => Deletes::Respected,
            None if copy_on_read || has_migration => Deletes::OthersMarkers,
            Some(false) | None => Deletes::Ignored,
        };
        let writing = Self {
            bucket_name,
            copy_on_read,
            allow_copy_race: reader.is_on("ALLOW_COPY_RACE"),
            allow_reset: reader.is_on("ALLOW_RESET"),
            ignores_acls: reader.is_on("IGNORE_ACLS"),
            deletes,
            has_queue: reader.is_bound("COPY_QUEUE"),
            has_migration,
        };
        if writing.copy_on_read
            && let Err(obstacle) = routes.check_copying()
        {
            reader.complain("COPY_ON_READ", &obstacle);
        }
        if writing.bucket_name.is_some() {
            reader.require("CLIENT_KEYS", "S3_BUCKET_NAME is set, so set the client keys that SDKs sign with");
            if access.client_keys.iter().any(|key| key.can_write)
                && let Err(obstacle) = routes.all().try_for_each(|route| routes.check_writing(route))
            {
                reader.complain("S3_BUCKET_NAME", &format!("with a write key in CLIENT_KEYS {obstacle}"));
            }
        }
        if writing.has_migration {
            reader.require("COPY_QUEUE", "MIGRATION is bound, so bind a queue for its work under this name");
        }
        writing
    }

    pub fn respects_deletes(&self) -> bool {
        self.deletes == Deletes::Respected
    }

    /// Whether a marker in main hides a fallback's object.
    pub fn heeds_markers(&self) -> bool {
        self.deletes != Deletes::Ignored
    }

    /// Whether the chain's fallbacks are copied into its main.
    pub fn copies(&self, chain: &Chain) -> bool {
        (self.copy_on_read || self.has_migration) && chain.has_fallbacks()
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
    /// Fails if the route's main must not be written. The error completes a sentence about the setting that would write.
    pub fn check_writing(&self, route: &Route) -> Result<(), String> {
        let Some(main) = route.buckets.first() else { return Ok(()) };
        if let Some(fallback) = self.fallbacks().find(|other| overlap(main, other)) {
            Err(format!(
                "it would write where the fallback {} is read; give main and it different buckets, or a prefix each",
                fallback.name
            ))
        } else if main.has_credential() {
            Ok(())
        } else {
            Err(format!(
                "it writes to bucket {0}, so set {0}_ACCESS_KEY_ID and {0}_SECRET_ACCESS_KEY, or bind it as R2",
                main.name
            ))
        }
    }

    pub fn check_copying(&self) -> Result<(), String> {
        self.all().filter(|route| route.has_fallbacks()).try_for_each(|route| self.check_writing(route))
    }
}

/// Whether the two buckets are at the same place, or one is a folder of the other.
pub(super) fn overlap(a: &BucketConfig, b: &BucketConfig) -> bool {
    let [a, b] = [a, b].map(|bucket| bucket.place_of(None, ""));
    a.starts_with(&b) || b.starts_with(&a)
}
