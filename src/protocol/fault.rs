//! The ways in which a bucket can be broken.

use std::fmt;

use http::StatusCode;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    pub kind: FaultKind,
    /// The status of the bucket's reply. This and `code` are for the operator's log, not for visitors.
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
    /// The bucket lists its keys in an order that the Worker cannot follow.
    Unordered,
    /// A 403 from a bucket that says 404 when a key is absent.
    Denied,
    /// It lists a key, and says that the key is absent when it is read.
    Unserved,
    /// Cloudflare's network has answered in the bucket's place, with this error code.
    Cloudflare(u16),
    /// A status or a range that does not fit the request.
    InvalidResponse,
    /// The bucket's URL leads back to this Worker.
    Loop,
}

impl Fault {
    /// Returns the end of a sentence that starts "Bucket MAIN …", including the status and code that the bucket sent.
    pub fn describe(&self) -> String {
        let said: Vec<_> = self.status.iter().map(StatusCode::as_str).chain(self.code.as_deref()).collect();
        if said.is_empty() { self.kind.to_string() } else { format!("{} ({})", self.kind, said.join(" ")) }
    }

    /// Like `is_transient`, but false for a 501, which means that the bucket lacks the capability for good.
    pub fn may_be_temporary(&self) -> bool {
        self.is_transient() && self.status != Some(StatusCode::NOT_IMPLEMENTED)
    }

    /// Whether asking again may help.
    pub fn is_transient(&self) -> bool {
        use FaultKind::{ServerError, Throttled, TimedOut, Unreachable};
        matches!(self.kind, TimedOut | Unreachable | Throttled { .. } | ServerError)
    }
}

impl From<FaultKind> for Fault {
    fn from(kind: FaultKind) -> Self {
        Self { kind, status: None, code: None }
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
            Self::Unordered => "does not list its keys in byte order, so the listing would miss some",
            Self::Denied => "does not let the Worker read the object",
            Self::Unserved => "lists the key, but says that it is absent when it is read",
            Self::Cloudflare(code) => {
                return write!(f, "was not asked: Cloudflare gave error {code}, {}", cause_of(*code));
            }
            Self::InvalidResponse => "gave an answer that does not fit the request",
            Self::Loop => "leads back to this Worker",
        })
    }
}

/// <https://developers.cloudflare.com/support/troubleshooting/http-status-codes/cloudflare-1xxx-errors/>
fn cause_of(code: u16) -> &'static str {
    match code {
        1042 => "because a Worker may not call another Worker of the same account by that address",
        1003 => "because a Worker may not fetch an IP address",
        1000..=1002 | 1004 | 1014 | 1016 | 1018 | 1023 | 1033 => "because the host's DNS does not lead to a server",
        1005..=1012 | 1020 | 1106 => "because a firewall rule of the host blocks the Worker",
        1019 => "because Workers call each other in a loop",
        _ => "which its documentation explains",
    }
}
