//! Telling "absent" from "broken". A fault must never pass for a miss: the next bucket may hold an older copy.

use std::fmt;

use http::StatusCode;

use super::LOOP_HEADER;
use crate::backend::NetworkError;
use crate::protocol::error_document::ErrorDocument;
use crate::protocol::headers::{Headers, RETRY_AFTER};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    pub kind: FaultKind,
    /// What the bucket said. It is for the operator's log, not for visitors.
    pub status: Option<StatusCode>,
    pub code: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FaultKind {
    TimedOut,
    Unreachable,
    Throttled {
        retry_after: Option<u32>,
    },
    ServerError,
    NoSuchBucket,
    BadCredentials,
    ExpiredCredentials,
    ClockSkew,
    Archived,
    WrongRegion(String),
    Redirect,
    Refused,
    Unlistable,
    /// A status or a range that does not answer the question.
    Nonsense,
    /// The bucket's URL leads back to this Worker.
    Loop,
}

/// `AccessDenied` is among them because S3 hides absence from callers who may not list.
const ABSENT_CODES: [&str; 8] = [
    "nosuchkey",
    "accessdenied",
    "notfound",
    "forbidden",
    "nosuchobject",
    "nosuchversion",
    "blobnotfound",
    "resourcenotfound",
];

/// This provider cannot hold such a key, though another may.
const IMPOSSIBLE_KEY_CODES: [&str; 3] = ["keytoolongerror", "xminioinvalidobjectname", "invalidobjectname"];

impl Fault {
    /// Judges a reply that is not a hit. `None` means that the key is absent.
    pub fn diagnose(
        status: StatusCode,
        headers: &Headers,
        document: ErrorDocument,
        miss_on: &[StatusCode],
    ) -> Option<Self> {
        let document = document.or_header(headers);
        let code = document.code.as_deref().map(str::to_ascii_lowercase);
        let kind = match (status.as_u16(), code.as_deref().and_then(kind_of_code), region(headers, &document)) {
            (508, ..) if headers.contains(LOOP_HEADER) => FaultKind::Loop,
            // 522 and 524 are how Cloudflare's network reports a silent origin.
            (408 | 522 | 524, ..) => FaultKind::TimedOut,
            (429 | 503, ..) => {
                FaultKind::Throttled { retry_after: headers.get(RETRY_AFTER).and_then(|time| time.parse().ok()) }
            }
            (500.., ..) => FaultKind::ServerError,
            (300..=399, _, Some(region)) | (_, Some(FaultKind::Redirect), Some(region)) => {
                FaultKind::WrongRegion(region)
            }
            (300..=399, ..) => FaultKind::Redirect,
            (..300, ..) => FaultKind::Nonsense,
            (_, Some(kind), _) => kind,
            // A firewall's challenge page has the status of a denial and no code.
            _ if headers.contains("cf-mitigated") => FaultKind::Refused,
            _ if code.as_deref().is_some_and(|code| IMPOSSIBLE_KEY_CODES.contains(&code)) => return None,
            _ if miss_on.contains(&status) && !has_unknown_s3_code(code.as_deref(), &document) => return None,
            (401, ..) => FaultKind::BadCredentials,
            _ => FaultKind::Refused,
        };
        Some(Self { kind, status: Some(status), code: document.code })
    }

    /// Judges a reply where absence is no answer.
    pub fn of(status: StatusCode, headers: &Headers, document: ErrorDocument) -> Self {
        let refused = Self { kind: FaultKind::Refused, status: Some(status), code: document.code.clone() };
        Self::diagnose(status, headers, document, &[]).unwrap_or(refused)
    }

    /// Completes "Bucket MAIN …", with what the bucket said.
    pub fn describe(&self) -> String {
        let said: Vec<_> = self.status.iter().map(StatusCode::as_str).chain(self.code.as_deref()).collect();
        if said.is_empty() { self.kind.to_string() } else { format!("{} ({})", self.kind, said.join(" ")) }
    }

    /// Whether asking again may help.
    pub fn is_passing(&self) -> bool {
        use FaultKind::{ServerError, Throttled, TimedOut, Unreachable};
        matches!(self.kind, TimedOut | Unreachable | Throttled { .. } | ServerError)
    }
}

fn kind_of_code(code: &str) -> Option<FaultKind> {
    Some(match code {
        "nosuchbucket" | "invalidbucketname" | "containernotfound" | "bucketnotfound" => FaultKind::NoSuchBucket,
        "invalidaccesskeyid"
        | "signaturedoesnotmatch"
        | "invalidtoken"
        | "invalidsecurity"
        | "unauthorized"
        | "authenticationfailed"
        | "badauthtoken"
        | "invalidjwt" => FaultKind::BadCredentials,
        "expiredtoken" | "tokenrefreshrequired" | "expiredauthtoken" => FaultKind::ExpiredCredentials,
        "requesttimetooskewed" => FaultKind::ClockSkew,
        "invalidobjectstate" | "blobarchived" => FaultKind::Archived,
        "authorizationheadermalformed" | "illegallocationconstraintexception" | "permanentredirect" => {
            FaultKind::Redirect
        }
        "allaccessdisabled" | "accountproblem" | "capexceeded" | "downloadcapexceeded" | "transactioncapexceeded" => {
            FaultKind::Refused
        }
        _ => return None,
    })
}

/// Each of S3's statuses covers many troubles, so only known codes mean absence.
fn has_unknown_s3_code(code: Option<&str>, document: &ErrorDocument) -> bool {
    document.is_s3 && code.is_some_and(|code| !ABSENT_CODES.contains(&code))
}

/// It is shown to visitors, so it must look like a region.
fn region(headers: &Headers, document: &ErrorDocument) -> Option<String> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';
    let region = headers.get("x-amz-bucket-region").or(document.region.as_deref())?;
    ((1..=32).contains(&region.len()) && region.bytes().all(is_plain)).then(|| region.to_owned())
}

impl From<FaultKind> for Fault {
    fn from(kind: FaultKind) -> Self {
        Self { kind, status: None, code: None }
    }
}

impl From<NetworkError> for Fault {
    fn from(error: NetworkError) -> Self {
        match error {
            NetworkError::TimedOut => FaultKind::TimedOut.into(),
            NetworkError::Broken => FaultKind::Unreachable.into(),
        }
    }
}

/// Completes "Bucket MAIN …".
impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::TimedOut => "did not answer in time",
            Self::Unreachable => "could not be reached",
            Self::Throttled { .. } => "is throttling requests",
            Self::ServerError => "answered with a server error",
            Self::NoSuchBucket => "does not exist",
            Self::BadCredentials => "rejected the credentials",
            Self::ExpiredCredentials => "says that the credentials have expired",
            Self::ClockSkew => "disagrees about the time",
            Self::Archived => "holds the object in archive storage",
            Self::WrongRegion(region) => return write!(f, "is in another region: {region}"),
            Self::Redirect => "is at another address or in another region",
            Self::Refused => "refused the request",
            Self::Unlistable => "does not let the Worker list it",
            Self::Nonsense => "gave an answer that does not fit the request",
            Self::Loop => "leads back to this Worker",
        })
    }
}
