//! What a well-known host name gives away.

const DEFAULT_REGION: &str = "us-east-1";

/// The region is the label just before these, and the service's own endpoint starts with `s3`.
const REGIONAL_DOMAINS: [&str; 5] =
    [".amazonaws.com", ".amazonaws.com.cn", ".backblazeb2.com", ".wasabisys.com", ".scw.cloud"];
const SPACES: &str = ".digitaloceanspaces.com";
const R2: &str = ".r2.cloudflarestorage.com";
pub const GCS: &str = "storage.googleapis.com";

pub fn region_of(host: &str) -> &str {
    if [R2, GCS, "tigris.dev", "t3.storage.dev"].iter().any(|domain| host.ends_with(domain)) {
        return "auto";
    }
    if let Some(labels) = host.strip_suffix(SPACES) {
        return last_label(labels.trim_end_matches(".cdn"));
    }
    regional_labels(host)
        .map(|labels| last_label(labels).trim_start_matches("s3-").trim_start_matches("website-"))
        .filter(|label| is_region(label))
        .unwrap_or(DEFAULT_REGION)
}

/// Whether the host serves many buckets. Without a bucket in the URL's path, a visitor would choose one.
pub fn is_shared_endpoint(host: &str) -> bool {
    let is_endpoint_label = |label: &str| {
        matches!(label, "s3" | "s3-fips" | "s3-external-1" | "s3-accelerate" | "dualstack")
            || is_region(label.trim_start_matches("s3-"))
    };
    let is_one_label = |labels: &str| !labels.contains('.');
    matches!(host, GCS | "t3.storage.dev" | "fly.storage.tigris.dev")
        || host.strip_suffix(SPACES).is_some_and(is_one_label)
        || host.strip_suffix(R2).is_some_and(|labels| is_one_label(labels.trim_end_matches(".eu")))
        || regional_labels(host).is_some_and(|labels| {
            (labels == "s3"
                || labels.starts_with("s3.")
                || labels.starts_with("s3-fips.")
                || (labels.starts_with("s3-") && is_one_label(labels)))
                && labels.split('.').all(is_endpoint_label)
        })
}

fn regional_labels(host: &str) -> Option<&str> {
    REGIONAL_DOMAINS.iter().find_map(|domain| host.strip_suffix(domain))
}

fn last_label(labels: &str) -> &str {
    labels.rsplit('.').next().unwrap_or(labels)
}

/// `eu-west-2`, `us-west-004`, `fr-par`; not `accelerate` or `external-1`.
fn is_region(label: &str) -> bool {
    label.split_once('-').is_some_and(|(area, _)| area.len() == 2 || area == "eusc")
}
