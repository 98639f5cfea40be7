//! Telling "absent" from "broken" by each provider's error codes. A fault must never pass for a miss, because the next
//! bucket may hold an older copy.

use http::header::RETRY_AFTER;
use http::{HeaderMap, StatusCode};

use crate::context::LOOP_HEADER;
use crate::protocol::error_document::ErrorDocument;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::HeaderMapExt;

/// The error codes that mean "absent". `AccessDenied` is one because S3 hides absence from callers who may not list.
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

/// The error codes by which a provider says that it cannot hold such a key. They count as a miss, because another
/// provider may hold the key.
const IMPOSSIBLE_KEY_CODES: [&str; 3] = ["keytoolongerror", "xminioinvalidobjectname", "invalidobjectname"];

/// Judges a reply that is not a hit. `None` means that the key is absent.
pub fn diagnose(
    status: StatusCode,
    headers: &HeaderMap,
    document: ErrorDocument,
    miss_on: &[StatusCode],
) -> Option<Fault> {
    let document = document.or_header(headers);
    let code = document.code.as_deref().map(str::to_ascii_lowercase);
    let kind = match (status.as_u16(), code.as_deref().and_then(kind_of_code), region(headers, &document)) {
        (508, ..) if headers.contains_key(LOOP_HEADER) => FaultKind::Loop,
        // 522 and 524 are how Cloudflare's network reports a silent origin.
        (408 | 522 | 524, ..) => FaultKind::TimedOut,
        (429 | 503, ..) => {
            FaultKind::Throttled { retry_after: headers.text(RETRY_AFTER).and_then(|time| time.parse().ok()) }
        }
        _ if document.cloudflare_code >= Some(1000) => {
            FaultKind::Cloudflare(document.cloudflare_code.unwrap_or_default())
        }
        (500.., ..) => FaultKind::ServerError,
        (300..=399, _, Some(region)) | (_, Some(FaultKind::Redirect), Some(region)) => FaultKind::WrongRegion(region),
        (300..=399, ..) => FaultKind::Redirect,
        (..300, ..) => FaultKind::InvalidResponse,
        (_, Some(kind), _) => kind,
        // A firewall's challenge page has the status of a denial and no code.
        _ if headers.contains_key("cf-mitigated") => FaultKind::Refused,
        _ if code.as_deref().is_some_and(|code| IMPOSSIBLE_KEY_CODES.contains(&code)) => return None,
        _ if miss_on.contains(&status) && !has_unknown_s3_code(code.as_deref(), &document) => return None,
        (401, ..) => FaultKind::BadCredentials,
        _ => FaultKind::Refused,
    };
    Some(Fault { kind, status: Some(status), code: document.code })
}

/// Returns the fault in an error reply, for a request that cannot end in a miss, such as a write or a listing.
pub fn fault_of(status: StatusCode, headers: &HeaderMap, document: ErrorDocument) -> Fault {
    let refused = Fault { kind: FaultKind::Refused, status: Some(status), code: document.code.clone() };
    diagnose(status, headers, document, &[]).unwrap_or(refused)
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

/// Returns the region that the bucket names. The text is shown to visitors, so it is dropped unless it looks like a
/// region.
fn region(headers: &HeaderMap, document: &ErrorDocument) -> Option<String> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';
    let region = headers.text("x-amz-bucket-region").or(document.region.as_deref())?;
    ((1..=32).contains(&region.len()) && region.bytes().all(is_plain)).then(|| region.to_owned())
}
