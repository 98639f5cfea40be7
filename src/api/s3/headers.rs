//! A request's `x-amz-*` headers. SDKs add new ones all the time, so only those are refused that would leave the caller
//! with a false promise. The rest are passed on to main, or ignored.

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName};

use crate::api::access::Signer;
use crate::api::request_info::RequestInfo;
use crate::backend::ProxyBackend;
use crate::bucket::{ENCRYPTION, WriteError, Writer, without_copy_record};
use crate::protocol::api_error::ApiError;
use crate::protocol::aws_chunked;
use crate::protocol::checksum::Algorithm;
use crate::protocol::headers::{HeaderMapExt, header_map, is_stored};
use crate::protocol::tags::{TAGGING, Tags};

const SIGNATURE_PARAMETERS: &str =
    "algorithm content-sha256 credential date expires security-token signature signedheaders";
const CANNED_ACLS: &str =
    "private public-read authenticated-read aws-exec-read bucket-owner-read bucket-owner-full-control";
pub const STORAGE_CLASS: &str = "x-amz-storage-class";
/// S3's own limits.
const MOST_HEADER_BYTES: usize = 8192;
const MOST_METADATA_BYTES: usize = 2048;

/// The request's headers, with those that a presigner has moved into the query.
pub fn of(info: &RequestInfo, signer: &Signer) -> Result<HeaderMap, ApiError> {
    let mut headers = info.head.headers.clone();
    let parameters = info.target.parameters().filter(|_| signer.claim.is_presigned());
    for (name, value) in parameters.take(MOST_HEADER_BYTES / 8) {
        let name = name.to_ascii_lowercase();
        let is_moved = name.strip_prefix("x-amz-").is_some_and(|rest| !is_among(rest, SIGNATURE_PARAMETERS));
        // The JavaScript SDK presigns the checksum of no body at all.
        if is_moved && !(name.starts_with("x-amz-checksum-") && value.trim_matches(['A', '=']).is_empty()) {
            let name =
                HeaderName::try_from(name).map_err(|_| ApiError::invalid("A parameter cannot stand as a header."))?;
            headers.set(name, value);
        }
    }
    checked(headers)
}

pub fn checked(headers: HeaderMap) -> Result<HeaderMap, ApiError> {
    if headers.texts().map(|(name, value)| name.len() + value.len()).sum::<usize>() > MOST_HEADER_BYTES {
        return Err(ApiError::bad_request("RequestHeaderSectionTooLarge", "The headers are over 8 KiB."));
    }
    let promise =
        headers.texts().find_map(|(name, value)| Some((name, false_promise(name.strip_prefix("x-amz-")?, value)?)));
    match promise {
        Some((name, feature)) => Err(ApiError::not_implemented(&format!("{feature} ({name})"))),
        None => Ok(headers),
    }
}

/// Returns the unsupported feature that a header asks for, if any. `name` is the header's name without `x-amz-`.
fn false_promise(name: &str, value: &str) -> Option<&'static str> {
    let is_unknown = |algorithm| Algorithm::named(algorithm).is_none();
    Some(match name {
        "acl" if !is_among(value, CANNED_ACLS) => "this ACL",
        "write-offset-bytes" => "appending",
        "object-lock-legal-hold" if value == "OFF" => return None,
        "bucket-object-lock-enabled" if value.eq_ignore_ascii_case("true") => "Object Lock",
        "checksum-algorithm" | "sdk-checksum-algorithm" | "trailer" if is_unknown(value) => "this checksum",
        "checksum-algorithm" | "checksum-mode" | "checksum-type" => return None,
        _ if name.strip_prefix("checksum-").is_some_and(is_unknown) => "this checksum",
        _ if name.starts_with("meta-") => return None,
        _ if name.contains("encryption-customer-") => "encryption with a customer's key",
        _ if name.starts_with("object-lock-") => "Object Lock",
        _ if name.starts_with("grant-") => "grants",
        _ if name.starts_with("if-") => "this condition",
        _ => return None,
    })
}

/// Returns the headers to send to main with a new object: the object's own headers, and its storage options.
pub async fn to_store<B: ProxyBackend>(writer: &Writer<'_, B>, given: &HeaderMap) -> Result<HeaderMap, WriteError> {
    let mut headers = of_object(given)?;
    headers.set_all(&options(writer, given).await?);
    Ok(headers)
}

/// The object's own headers and metadata.
pub fn of_object(given: &HeaderMap) -> Result<HeaderMap, ApiError> {
    let mut headers = given.clone();
    headers.keep_only(is_stored);
    without_copy_record(&mut headers);
    let metadata =
        headers.texts().filter_map(|(name, value)| Some(name.strip_prefix("x-amz-meta-")?.len() + value.len()));
    if metadata.sum::<usize>() > MOST_METADATA_BYTES {
        return Err(ApiError::bad_request("MetadataTooLarge", "The metadata is over 2 KiB."));
    }
    aws_chunked::remove_encoding(&mut headers);
    if !headers.contains_key(CONTENT_TYPE) {
        headers.set(CONTENT_TYPE, "binary/octet-stream");
    }
    Ok(headers)
}

/// Returns the headers for the requested encryption, storage class and tags. Fails if main cannot honour them.
pub async fn options<B: ProxyBackend>(writer: &Writer<'_, B>, given: &HeaderMap) -> Result<HeaderMap, WriteError> {
    let mut options = encryption_of(given);
    let names_key = options.texts().any(|(name, value)| name != ENCRYPTION || value != "AES256");
    if names_key && !writer.keeps_encryption(&options).await {
        return Err(WriteError::Rejected(ApiError::not_implemented(
            "this encryption, because the main bucket does not",
        )));
    }
    if let Some(class) = given.text(STORAGE_CLASS).filter(|class| *class != "STANDARD") {
        options.set(STORAGE_CLASS, writer.storage_class(class)?);
    }
    let tags = Tags::from_header(given.text(TAGGING).unwrap_or_default()).within_limits()?;
    if !tags.0.is_empty() {
        require_tags(writer).await?;
        options.set(TAGGING, &tags.to_header());
    }
    Ok(options)
}

pub async fn require_tags<B: ProxyBackend>(writer: &Writer<'_, B>) -> Result<(), WriteError> {
    let reason =
        "tags here: the main bucket keeps none, or its credential lacks s3:PutObjectTagging or s3:GetObjectTagging";
    if writer.keeps_tags().await? { Ok(()) } else { Err(WriteError::Rejected(ApiError::not_implemented(reason))) }
}

pub fn encryption_of(given: &HeaderMap) -> HeaderMap {
    // The `bucket-key-enabled` header is dropped unless the encryption is KMS, because it means nothing otherwise.
    let is_kms = given.text(ENCRYPTION).is_some_and(|kind| kind.starts_with("aws:kms"));
    let is_off = |name: &str, value: &str| {
        name.ends_with("bucket-key-enabled") && !(is_kms && value.eq_ignore_ascii_case("true"))
    };
    header_map(given.texts().filter(|(name, value)| name.starts_with(ENCRYPTION) && !is_off(name, value)))
}

pub fn is_among(word: &str, words: &str) -> bool {
    words.split_ascii_whitespace().any(|listed| listed == word)
}
