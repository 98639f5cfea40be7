//! What `check` finds, and what to do about each fault.

use serde::Serialize;

use crate::bucket::BucketError;
use crate::config::BucketConfig;
use crate::protocol::fault::{Fault, FaultKind};

#[derive(Clone, Copy, Serialize, PartialEq, Eq, PartialOrd, Ord)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    Ok,
    /// It works, and something about it is worth knowing.
    Warning,
    /// Nothing shows that it works. This fails the check, and the API calls it a warning.
    #[serde(rename = "warning")]
    Unverified,
    Error,
}

pub struct Finding {
    pub health: Health,
    pub text: String,
    /// The advice for the operator. The report replaces the `X` in `X_` with the bucket's name.
    pub fix: String,
}

impl Health {
    pub fn because(self, text: impl Into<String>, fix: impl Into<String>) -> Finding {
        Finding { health: self, text: text.into(), fix: fix.into() }
    }
}

impl From<BucketError> for Finding {
    fn from(BucketError { bucket, fault }: BucketError) -> Self {
        Health::Error.because(format!("It {}.", fault.describe()), fix(&bucket, &fault))
    }
}

fn fix(bucket: &BucketConfig, fault: &Fault) -> String {
    let fix = match &fault.kind {
        FaultKind::TimedOut => "Check the host in X_BUCKET_URL and any firewall before it, or raise TIMEOUT_MS.",
        FaultKind::Unreachable => "Check the host, port and certificate of X_BUCKET_URL.",
        FaultKind::Throttled { .. } | FaultKind::ServerError => {
            "Try again soon. If it lasts, check the host in X_BUCKET_URL and the provider's status."
        }
        FaultKind::NoSuchBucket => "Correct the bucket's name in X_BUCKET_URL, or create the bucket.",
        FaultKind::BadCredentials if !bucket.is_private() => {
            "Set X_ACCESS_KEY_ID and X_SECRET_ACCESS_KEY, or X_HEADERS for a website."
        }
        FaultKind::BadCredentials if !bucket.has_credential() => {
            "Check X_HEADERS, and any password or token in X_BUCKET_URL."
        }
        FaultKind::BadCredentials => match fault.code.as_deref() {
            Some("InvalidAccessKeyId") => "The provider does not know this credential. Correct X_ACCESS_KEY_ID.",
            Some("SignatureDoesNotMatch") => "The secret does not belong to the key. Correct X_SECRET_ACCESS_KEY.",
            _ => "Check X_ACCESS_KEY_ID, X_SECRET_ACCESS_KEY and X_SESSION_TOKEN.",
        },
        FaultKind::ExpiredCredentials => {
            "Renew X_SESSION_TOKEN together with the rest of its credential, or use a permanent credential."
        }
        FaultKind::ClockSkew => "Set the storage server's clock right.",
        FaultKind::WrongRegion(region) => {
            return format!("Use the {region} endpoint in {0}_BUCKET_URL, or set {0}_REGION to {region}.", bucket.name);
        }
        FaultKind::Redirect => {
            "Put that address in X_BUCKET_URL, or its host in X_FOLLOW_REDIRECTS. For S3, check X_REGION."
        }
        FaultKind::Denied => {
            "Allow the credential in X_ACCESS_KEY_ID s3:GetObject, and kms:Decrypt if the bucket uses SSE-KMS."
        }
        FaultKind::Unlistable if !bucket.is_private() => {
            "Set X_ACCESS_KEY_ID and X_SECRET_ACCESS_KEY to a credential that is allowed s3:ListBucket."
        }
        FaultKind::Unlistable => return bucket.credential_advice(),
        FaultKind::Unordered => {
            "Set the server to sort keys by their bytes. If it cannot, copy its files with another tool, such as rclone."
        }
        FaultKind::Cloudflare(1042) => {
            "Give that Worker a custom domain, or set the flag global_fetch_strictly_public."
        }
        FaultKind::Cloudflare(_) => "Check the host in X_BUCKET_URL, its DNS and its firewall.",
        FaultKind::Loop => "Put the address that the storage provider gives the bucket in X_BUCKET_URL.",
        FaultKind::Archived | FaultKind::InvalidResponse | FaultKind::Unserved => {
            "Check that X_BUCKET_URL is the root of a bucket."
        }
        FaultKind::Refused => {
            "Check the bucket's permissions. If this is how the provider says \"absent\", add the status to X_MISS_ON."
        }
    };
    fix.to_owned()
}
