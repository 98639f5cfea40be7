//! Which operation a request is. A parameter that is not known here is refused, because it may name another operation.

use http::{HeaderMap, Method, StatusCode};

use super::headers::is_among;
use crate::api::request_info::RequestInfo;
use crate::protocol::api_error::ApiError;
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
    /// This variant also stands for `HeadObject`.
    GetObject,
    PutObject,
    CopyObject,
    DeleteObject,
    GetObjectAcl,
    PutObjectAcl,
    GetObjectAttributes,
    GetObjectTagging,
    PutObjectTagging,
    DeleteObjectTagging,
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

const ON_OBJECT: [Row; 15] = [
    ("GET", "attributes", "", Operation::GetObjectAttributes),
    ("GET", "tagging", "", Operation::GetObjectTagging),
    ("PUT", "tagging", "", Operation::PutObjectTagging),
    ("DELETE", "tagging", "", Operation::DeleteObjectTagging),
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

impl Operation {
    pub fn of(info: &RequestInfo, headers: &HeaderMap) -> Result<Self, ApiError> {
        let method = info.head.method.as_str();
        let target = &info.target;
        let rows: &[Row] = match (info.to.names_bucket(), info.to.key_path) {
            (true, "") => &ON_BUCKET,
            (true, _) => &ON_OBJECT,
            (false, "") => &[("GET", "", "max-buckets", Self::ListBuckets)],
            (false, path) if method == "PUT" && !path.trim_end_matches('/').contains('/') => &[],
            (false, _) => return Err(no_such_bucket()),
        };
        let row = rows.iter().find(|(row_method, selector, ..)| {
            *row_method == method && (selector.is_empty() || target.parameter(selector).is_some())
        });
        let (_, selector, others, operation) = row.ok_or_else(|| ApiError::not_implemented("this operation"))?;
        if let Some((name, _)) = target
            .parameters()
            .find(|given @ (name, _)| !(is_incidental(*given) || name == selector || is_among(name, others)))
        {
            return Err(ApiError::not_implemented(&format!("?{name}")));
        }
        Ok(match (operation, headers.contains_key("x-amz-copy-source")) {
            (Self::PutObject, true) => Self::CopyObject,
            (Self::UploadPart, true) => Self::UploadPartCopy,
            _ => *operation,
        })
    }

    /// Returns whether the operation needs a client key with write access. Listing open uploads or their parts does
    /// too.
    pub fn needs_writer(self, method: &Method) -> bool {
        !method.is_safe() || matches!(self, Self::ListParts | Self::ListMultipartUploads)
    }
}

pub fn no_such_bucket() -> ApiError {
    ApiError::new(StatusCode::NOT_FOUND, "NoSuchBucket", "This endpoint has no bucket of that name.")
}

pub fn is_plain_read(target: &Target) -> bool {
    target.parameters().all(is_incidental)
}

fn is_incidental((name, value): (&str, &str)) -> bool {
    // `null` is the one version that an object has here.
    name == "x-id"
        || (name, value) == ("versionId", "null")
        || ["X-Amz-", "x-amz-", "response-"].iter().any(|start| name.starts_with(start))
}
