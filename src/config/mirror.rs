//! `MIRROR_WRITES_TO`: the one bucket beside main that is ever written.

use std::rc::Rc;

use super::bucket::BucketConfig;
use super::routes::Routes;
use super::values::word;
use super::variables::Reader;
use super::writing::{Writing, overlap};

const MIRROR: &str = "MIRROR_WRITES_TO";

impl Routes {
    pub(super) fn read_mirror(&mut self, reader: &mut Reader) {
        let Some(name) = reader.read(MIRROR, word).map(|name| name.to_ascii_uppercase()) else { return };
        if !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
            return reader.complain(MIRROR, "name the bucket as its variables do, such as OLD for OLD_BUCKET_URL");
        } else if self.names.contains(&name) {
            let fix = format!(
                "bucket {name} is in a chain; give the mirror a name and a credential of its own, such as OLD with OLD_BUCKET_URL"
            );
            return reader.complain(MIRROR, &fix);
        }
        reader.require(&format!("{name}_BUCKET_URL"), "set it, or remove MIRROR_WRITES_TO");
        self.mirror = BucketConfig::read(reader, &name).map(Rc::new);
        self.names.push(name);
        self.configured.extend(self.mirror.clone());
        let Some(mirror) = self.mirror.clone() else { return };
        if let Err(obstacle) = self.check_mirroring(&mirror) {
            reader.complain(MIRROR, &obstacle);
        }
    }

    fn check_mirroring(&self, mirror: &BucketConfig) -> Result<(), String> {
        let name = &mirror.name;
        let mains = || self.all().filter_map(|route| route.buckets.first());
        let depends_on_host = self.all().any(|route| route.host.is_some());
        Err(if !self.s3_buckets.is_empty() {
            "one mirror cannot hold the keys of several S3 buckets; take s3_bucket out of ROUTES".into()
        } else if !mirror.has_credential() {
            format!(
                "it writes to bucket {name}, so set {name}_ACCESS_KEY_ID and {name}_SECRET_ACCESS_KEY, or bind it as R2"
            )
        } else if let Some(main) = mains().find(|main| overlap(main, mirror)) {
            format!("bucket {name} is the same storage as {}; name another bucket, or give each a prefix", main.name)
        } else if depends_on_host && mains().any(|main| main.name != "MAIN") {
            "two hosts with different main buckets would write the same keys in it; start every route with MAIN".into()
        } else if mains().any(|main| main.needs_tenant() != mirror.needs_tenant()) {
            format!("put {{tenant}} in both main's prefix and {name}_PREFIX, or in neither")
        } else {
            return Ok(());
        })
    }
}

impl Writing {
    pub(super) fn check_mirror(&self, reader: &mut Reader) {
        if !reader.is_set(MIRROR) {
            return;
        }
        for name in ["S3_BUCKET_NAME", "COPY_QUEUE", "MIGRATION"] {
            reader.require(name, "MIRROR_WRITES_TO needs it");
        }
        if self.bucket_name.is_some() && !self.respects_deletes() {
            reader.complain("RESPECT_DELETES", "MIRROR_WRITES_TO needs it, because only a marker proves a delete");
        }
    }
}
