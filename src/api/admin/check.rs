//! `GET /.fallback/check`: asks each bucket for a key that cannot exist, and explains what its answer reveals.

use std::collections::BTreeSet;
use std::rc::Rc;

use futures_util::future::join_all;
use serde::Serialize;

use crate::backend::ProxyBackend;
use crate::bucket::{Answer, Bucket, Failure, MissReason, ReadOptions, Readable};
use crate::config::{BucketConfig, Location, TENANT};
use crate::context::Context;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::key::Key;
use crate::protocol::time::millis;

#[derive(Serialize)]
pub struct Report<'a> {
    /// No bucket has an error. There may be warnings.
    ok: bool,
    buckets: Vec<BucketReport<'a>>,
}

#[derive(Serialize)]
struct BucketReport<'a> {
    name: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    tenant: Option<&'a str>,
    kind: &'static str,
    status: Health,
    finding: String,
    #[serde(rename = "mend")]
    fix: Option<String>,
    ms: u64,
}

#[derive(Serialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Health {
    Ok,
    Warning,
    Error,
}

pub async fn check<B: ProxyBackend>(context: &Context<B>) -> Report<'_> {
    let routes = &context.config().routes;
    let probes = routes.buckets.iter().flat_map(|bucket| {
        // A tenant in the URL makes a bucket of each.
        let listed = routes.all().filter(|route| route.has(bucket) && bucket.address().contains(TENANT));
        let tenants: BTreeSet<_> = listed.flat_map(|route| route.tenants.iter().flatten()).map(Some).collect();
        let alone = tenants.is_empty().then_some(None);
        tenants.into_iter().chain(alone).map(|tenant| probe(context, bucket, tenant.map(String::as_str)))
    });
    let buckets = join_all(probes).await;
    Report { ok: buckets.iter().all(|bucket| bucket.status != Health::Error), buckets }
}

async fn probe<'a, B: ProxyBackend>(
    context: &Context<B>,
    config: &'a Rc<BucketConfig>,
    tenant: Option<&'a str>,
) -> BucketReport<'a> {
    let started = context.backend.now();
    let key = Key::own(format!("bucket-fallback-check-{}", millis(started)));
    let answer = Bucket::new(context, config, tenant.or(Some("check"))).read(&key, &ReadOptions::default()).await;

    let name = &config.name;
    let (status, finding, fix) = match answer {
        Answer::Miss(miss) if miss.reason == MissReason::Denied => (
            Health::Warning,
            "It answers 403 for an absent key, because the Worker may not list it. That is ambiguous: \
             an object that the Worker may not read looks absent too."
                .to_owned(),
            Some(if config.is_private() {
                format!("Allow the key s3:ListBucket and s3:GetObject, then set {name}_MISS_ON to 404.")
            } else {
                format!(
                    "Look up a key that it holds to confirm that it is public. To end the doubt, set \
                     {name}_ACCESS_KEY_ID and {name}_SECRET_ACCESS_KEY to a key that may list it."
                )
            }),
        ),
        Answer::Miss(_) | Answer::Deleted => {
            (Health::Ok, "It answers, and says plainly when a key is absent.".to_owned(), None)
        }
        Answer::Hit(_) => (
            Health::Error,
            "It serves something for a key that cannot exist, so no request will ever fall through it.".to_owned(),
            Some(format!("Point {name}_BUCKET_URL at the bucket itself, not at a site with a catch-all page.")),
        ),
        Answer::Failure(Failure { fault, .. }) => {
            (Health::Error, format!("It {}.", fault.describe()), Some(fix(config, &fault)))
        }
    };
    let kind = match &config.location {
        Location::R2(_) => "r2",
        Location::Remote(_) if config.is_private() => "signed",
        Location::Remote(_) => "anonymous",
    };
    BucketReport { name, tenant, kind, status, finding, fix, ms: millis(context.backend.now().saturating_sub(started)) }
}

fn fix(bucket: &BucketConfig, fault: &Fault) -> String {
    let fix = match &fault.kind {
        FaultKind::TimedOut => "Check the host in X_BUCKET_URL and any firewall before it, or raise TIMEOUT_MS.",
        FaultKind::Unreachable => "Check the host, port and certificate of X_BUCKET_URL.",
        FaultKind::Throttled { .. } | FaultKind::ServerError => {
            "Try again soon. If it lasts, check the host in X_BUCKET_URL and the provider's status."
        }
        FaultKind::NoSuchBucket => "Correct the bucket's name in X_BUCKET_URL, or create the bucket.",
        FaultKind::BadCredentials if !bucket.is_private() => "Set X_ACCESS_KEY_ID and X_SECRET_ACCESS_KEY.",
        FaultKind::BadCredentials => match fault.code.as_deref() {
            Some("InvalidAccessKeyId") => "The provider does not know this key. Correct X_ACCESS_KEY_ID.",
            Some("SignatureDoesNotMatch") => "The secret does not belong to the key. Correct X_SECRET_ACCESS_KEY.",
            _ => "Check X_ACCESS_KEY_ID, X_SECRET_ACCESS_KEY and X_SESSION_TOKEN.",
        },
        FaultKind::ExpiredCredentials => "Renew X_SESSION_TOKEN with its key and secret, or use a permanent key.",
        FaultKind::ClockSkew => "Set the storage server's clock right.",
        FaultKind::WrongRegion(region) => {
            return format!("Use the {region} endpoint in {0}_BUCKET_URL, or set {0}_REGION to {region}.", bucket.name);
        }
        FaultKind::Redirect => "Put the bucket's final address in X_BUCKET_URL, and check X_REGION.",
        FaultKind::Loop => "Put the address that the storage provider gives the bucket in X_BUCKET_URL.",
        FaultKind::Archived | FaultKind::Nonsense => "Check that X_BUCKET_URL is the root of a bucket.",
        FaultKind::Refused | FaultKind::Unlistable => {
            "Check the bucket's permissions. If this is how the provider says \"absent\", add the status to X_MISS_ON."
        }
    };
    fix.replace(" X_", &format!(" {}_", bucket.name))
}
