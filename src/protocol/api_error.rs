//! A request that gets no object, and why.

use http::StatusCode;

use super::key::KeyError;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ApiError {
    pub status: StatusCode,
    /// S3's name for the error.
    pub code: &'static str,
    pub message: String,
    /// The value for `Retry-After`, in seconds.
    pub retry_after: Option<u32>,
}

impl ApiError {
    pub fn new(status: StatusCode, code: &'static str, message: impl Into<String>) -> Self {
        Self { status, code, message: message.into(), retry_after: None }
    }

    pub fn bad_request(code: &'static str, message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, code, message)
    }

    pub fn forbidden(code: &'static str, message: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, code, message)
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::bad_request("InvalidArgument", message)
    }

    pub fn not_implemented(what: &str) -> Self {
        Self::new(StatusCode::NOT_IMPLEMENTED, "NotImplemented", format!("This endpoint does not implement {what}."))
    }

    pub fn precondition_failed() -> Self {
        Self::new(StatusCode::PRECONDITION_FAILED, "PreconditionFailed", "A condition of the request does not hold.")
    }

    pub fn no_bucket_to_write() -> Self {
        Self::forbidden("AccessDenied", "That key's route has no bucket to write to.")
    }

    /// SDKs take `SlowDown` as a reason to try again.
    pub fn out_of_subrequests() -> Self {
        let message = "This request has used up its subrequests, of which the Free plan allows 50. Try again, with fewer keys. \
                       On the Paid plan, raise SUBREQUEST_LIMIT.";
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "SlowDown", message)
    }

    pub fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "NoSuchKey", "Not found.")
    }
}

impl From<KeyError> for ApiError {
    fn from(reason: KeyError) -> Self {
        let code = if reason == KeyError::TooLong { "KeyTooLongError" } else { "InvalidURI" };
        if reason == KeyError::Root {
            Self::not_found()
        } else {
            Self::bad_request(code, format!("Bad request: {reason}."))
        }
    }
}
