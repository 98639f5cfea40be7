//! What a well-known host name reveals about a bucket: its provider, its region and its listing order.

use url::Url;

const DEFAULT_REGION: &str = "us-east-1";

/// Domains in which the region is the preceding label, and the service's own endpoint starts with `s3`.
const REGIONAL_DOMAINS: [&str; 5] =
    [".amazonaws.com", ".amazonaws.com.cn", ".backblazeb2.com", ".wasabisys.com", ".scw.cloud"];
const SPACES: &str = ".digitaloceanspaces.com";
pub const R2: &str = ".r2.cloudflarestorage.com";
const GCS: &str = "storage.googleapis.com";
pub const AZURE: &str = ".blob.core.windows.net";

/// Whose dialect a bucket speaks. `bucket::providers` has their quirks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Provider {
    /// Any S3-compatible server, and any website, which is read like a public bucket.
    S3,
    Google,
    Azure,
}

impl Provider {
    /// Recognises the provider by its host. Azure behind an emulator or a CDN is recognised only by its SAS token.
    pub fn of(url: &Url) -> Self {
        let host = url.host_str().unwrap_or_default();
        let has = |wanted| url.query_pairs().any(|(name, _)| name == wanted);
        if host.ends_with(GCS) {
            Self::Google
        } else if host.ends_with(AZURE) || (has("sv") && has("sig")) {
            Self::Azure
        } else {
            Self::S3
        }
    }
}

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

/// One spelling for a bucket's address, whichever of its provider's host names the URL uses. `path` is empty or starts
/// with a slash. Returns `None` for a host that is not known, which may be a second name for any storage.
pub fn canonical_address(host: &str, path: &str) -> Option<String> {
    let (provider, bucket) = if let Some(labels) = host.strip_suffix(".amazonaws.com") {
        let is_service = |label: &str| label == "s3" || label.starts_with("s3-");
        let labels: Vec<_> = labels.split('.').collect();
        ("aws".to_owned(), labels.get(..labels.iter().rposition(|label| is_service(label))?)?.join("."))
    } else if let Some(labels) = host.strip_suffix(R2) {
        let (bucket, account) = labels.split_once('.').filter(|_| !is_r2_account(labels)).unwrap_or(("", labels));
        (format!("r2.{account}"), bucket.to_owned())
    } else {
        ("google".to_owned(), host.strip_suffix(GCS)?.trim_end_matches('.').to_owned())
    };
    let separator = if bucket.is_empty() { "" } else { "/" };
    Some(format!("{provider}:{separator}{bucket}{path}"))
}

/// Whether the host is known to list its keys in UTF-8 byte order. AWS's directory buckets, under `s3express`, do not.
pub fn lists_in_byte_order(host: &str) -> bool {
    let is_s3 = |label: &str| label == "s3" || label.starts_with("s3-");
    host.ends_with(R2) || host.ends_with(GCS) || (host.ends_with(".amazonaws.com") && host.split('.').any(is_s3))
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
        || host.strip_suffix(R2).is_some_and(is_r2_account)
        || host.ends_with(AZURE)
        || regional_labels(host).is_some_and(|labels| {
            (labels == "s3"
                || labels.starts_with("s3.")
                || labels.starts_with("s3-fips.")
                || (labels.starts_with("s3-") && is_one_label(labels)))
                && labels.split('.').all(is_endpoint_label)
        })
}

/// Whether the labels have the form `ACCOUNT` or `ACCOUNT.JURISDICTION`, as opposed to `BUCKET.ACCOUNT`.
fn is_r2_account(labels: &str) -> bool {
    let is_account = |label: &str| label.len() == 32 && label.bytes().all(|byte| byte.is_ascii_hexdigit());
    let is_jurisdiction = |label: &str| label.len() == 2 || label.starts_with("fedramp");
    labels.split_once('.').is_none_or(|(first, rest)| {
        !rest.contains('.') && !is_account(rest) && (is_account(first) || is_jurisdiction(rest))
    })
}

fn regional_labels(host: &str) -> Option<&str> {
    REGIONAL_DOMAINS.iter().find_map(|domain| host.strip_suffix(domain))
}

fn last_label(labels: &str) -> &str {
    labels.rsplit('.').next().unwrap_or(labels)
}

/// Whether the label looks like a region. `eu-west-2`, `us-west-004` and `fr-par` do, and `accelerate` and `external-1`
/// do not.
fn is_region(label: &str) -> bool {
    label.split_once('-').is_some_and(|(area, _)| area.len() == 2 || area == "eusc")
}
