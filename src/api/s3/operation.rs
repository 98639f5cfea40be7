//! Which operation a request is. A parameter or an `x-amz-*` header that is not known here is refused: ignoring one
//! would be a false success.

use http::{HeaderMap, HeaderName, StatusCode};

use crate::api::access::Signer;
use crate::api::visit::Visit;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::refusal::Refusal;
use crate::protocol::url::Target;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    ListBuckets,
    HeadBucket,
    CreateBucket,
    GetBucketLocation,
    ListObjects,
    ListObjectsV2,
    ListMultipartUploads,
    DeleteObjects,
    /// `HeadObject` too.
    GetObject,
    PutObject,
    CopyObject,
    DeleteObject,
    GetObjectAcl,
    PutObjectAcl,
    CreateMultipartUpload,
    UploadPart,
    UploadPartCopy,
    CompleteMultipartUpload,
    AbortMultipartUpload,
    ListParts,
}

/// The method, the parameter that selects the operation, and the others that it takes. The first match wins.
type Row = (&'static str, &'static str, &'static str, Operation);

const ON_BUCKET: [Row; 7] = [
    ("GET", "location", "", Operation::GetBucketLocation),
    ("GET", "uploads", "prefix key-marker upload-id-marker max-uploads", Operation::ListMultipartUploads),
    (
        "GET",
        "list-type",
        "prefix delimiter encoding-type max-keys start-after continuation-token fetch-owner",
        Operation::ListObjectsV2,
    ),
    ("GET", "", "prefix delimiter encoding-type max-keys marker", Operation::ListObjects),
    ("HEAD", "", "", Operation::HeadBucket),
    ("PUT", "", "", Operation::CreateBucket),
    ("POST", "delete", "", Operation::DeleteObjects),
];

const ON_OBJECT: [Row; 11] = [
    ("GET", "acl", "", Operation::GetObjectAcl),
    ("GET", "uploadId", "max-parts part-number-marker", Operation::ListParts),
    ("GET", "", "", Operation::GetObject),
    ("HEAD", "", "", Operation::GetObject),
    ("PUT", "acl", "", Operation::PutObjectAcl),
    ("PUT", "uploadId", "partNumber", Operation::UploadPart),
    ("PUT", "", "", Operation::PutObject),
    ("POST", "uploads", "", Operation::CreateMultipartUpload),
    ("POST", "uploadId", "", Operation::CompleteMultipartUpload),
    ("DELETE", "uploadId", "", Operation::AbortMultipartUpload),
    ("DELETE", "", "", Operation::DeleteObject),
];

/// After `x-amz-`.
const KNOWN_HEADERS: &str = "acl api-version checksum-algorithm checksum-crc32 checksum-crc32c checksum-crc64nvme \
    checksum-mode checksum-sha1 checksum-sha256 checksum-type content-sha256 copy-source copy-source-if-match \
    copy-source-if-modified-since copy-source-if-none-match copy-source-if-unmodified-since copy-source-range date \
    decoded-content-length metadata-directive mp-object-size request-payer sdk-checksum-algorithm security-token \
    storage-class te trailer user-agent";
const SIGNATURE_PARAMETERS: &str =
    "algorithm content-sha256 credential date expires security-token signature signedheaders";
const CANNED_ACLS: &str = "private public-read authenticated-read bucket-owner-read bucket-owner-full-control";

/// S3's own limit.
const MOST_HEADER_BYTES: usize = 8192;

impl Operation {
    pub fn of(visit: &Visit, headers: &HeaderMap) -> Result<Self, Refusal> {
        let (method, target) = (visit.request.method.as_str(), &visit.target);
        let rows: &[Row] = match (visit.names_bucket, visit.key_path) {
            (true, "") => &ON_BUCKET,
            (true, _) => &ON_OBJECT,
            (false, "") => &[("GET", "", "max-buckets", Self::ListBuckets)],
            (false, path) if method == "PUT" && !path.trim_end_matches('/').contains('/') => &[],
            (false, _) => return Err(no_such_bucket()),
        };
        let row = rows.iter().find(|(own, selector, ..)| {
            *own == method && (selector.is_empty() || target.parameter(selector).is_some())
        });
        let (_, selector, others, operation) = row.ok_or_else(|| Refusal::not_implemented("this operation"))?;
        if let Some((name, _)) =
            target.parameters().find(|(name, _)| !(is_incidental(name) || name == selector || is_among(name, others)))
        {
            return Err(Refusal::not_implemented(&format!("?{name}")));
        }
        Ok(match (operation, headers.contains_key("x-amz-copy-source")) {
            (Self::PutObject, true) => Self::CopyObject,
            (Self::UploadPart, true) => Self::UploadPartCopy,
            _ => *operation,
        })
    }

    pub fn writes(self) -> bool {
        use Operation::{
            GetBucketLocation, GetObject, GetObjectAcl, HeadBucket, ListBuckets, ListObjects, ListObjectsV2,
        };
        !matches!(
            self,
            ListBuckets | HeadBucket | GetBucketLocation | ListObjects | ListObjectsV2 | GetObject | GetObjectAcl
        )
    }
}

pub fn no_such_bucket() -> Refusal {
    Refusal::new(StatusCode::NOT_FOUND, "NoSuchBucket", "This endpoint has one bucket, and that is not its name.")
}

pub fn is_plain_read(target: &Target) -> bool {
    target.parameters().all(|(name, _)| is_incidental(name))
}

/// The request's headers, with those that a presigner has moved into the query.
pub fn headers_of(visit: &Visit, signer: &Signer) -> Result<HeaderMap, Refusal> {
    let mut headers = visit.request.headers.clone();
    let parameters = visit.target.parameters().filter(|_| signer.claim.is_presigned());
    for (name, value) in parameters.take(MOST_HEADER_BYTES / 8) {
        let name = name.to_ascii_lowercase();
        let is_moved = name.strip_prefix("x-amz-").is_some_and(|rest| !is_among(rest, SIGNATURE_PARAMETERS));
        // The JavaScript SDK presigns the checksum of no body at all.
        if is_moved && !(name.starts_with("x-amz-checksum-") && value.trim_matches(['A', '=']).is_empty()) {
            headers.set(
                HeaderName::try_from(name).map_err(|_| Refusal::invalid("A parameter cannot stand as a header."))?,
                value,
            );
        }
    }
    if headers.texts().map(|(name, value)| name.len() + value.len()).sum::<usize>() > MOST_HEADER_BYTES {
        return Err(Refusal::bad_request("RequestHeaderSectionTooLarge", "The headers are over 8 KiB."));
    }
    for (name, value) in headers.texts() {
        let is_known = match (name.strip_prefix("x-amz-"), value) {
            (None, _) => true,
            (Some("acl"), acl) => is_among(acl, CANNED_ACLS),
            (Some("storage-class"), class) => class == "STANDARD",
            (Some("tagging-directive"), directive) => directive == "COPY",
            (Some("bucket-object-lock-enabled"), is_on) => is_on == "false",
            (Some(rest), _) => rest.starts_with("meta-") || is_among(rest, KNOWN_HEADERS),
        };
        if !is_known {
            return Err(Refusal::not_implemented(&format!("this {name} header")));
        }
    }
    Ok(headers)
}

fn is_incidental(parameter: &str) -> bool {
    parameter == "x-id" || ["X-Amz-", "x-amz-", "response-"].iter().any(|start| parameter.starts_with(start))
}

fn is_among(word: &str, words: &str) -> bool {
    words.split_ascii_whitespace().any(|listed| listed == word)
}
