//! Where a request looks for its key.

use serde::{Deserialize, Serialize};

/// A host, and one of the S3 endpoint's buckets on it. A site and a key together choose a route.
///
/// Migrations store it, so its fields must keep their names.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Site {
    /// The host, as `plain_host` spells it. The empty host meets only the routes that name none.
    pub host: String,
    /// The `s3_bucket` of some route, or `None` for the default bucket, whose name is `S3_BUCKET_NAME`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub s3_bucket: Option<String>,
}

impl Site {
    pub fn new(host: &str, s3_bucket: Option<&str>) -> Self {
        Self { host: host.to_owned(), s3_bucket: s3_bucket.map(str::to_owned) }
    }

    /// The host's default bucket.
    pub fn of_host(host: &str) -> Self {
        Self::new(host, None)
    }

    /// Another bucket on the same host.
    pub fn with_bucket(&self, s3_bucket: Option<&str>) -> Self {
        Self::new(&self.host, s3_bucket)
    }
}
