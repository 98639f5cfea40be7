//! What a bucket is asked, and what it can answer.

use std::rc::Rc;
use std::time::Duration;

use http::header::{CONTENT_RANGE, LAST_MODIFIED};
use http::{HeaderMap, HeaderValue, Response, StatusCode};

use super::provenance::CopyRecord;
use crate::backend::Payload;
use crate::config::BucketConfig;
use crate::protocol::conditions::Conditions;
use crate::protocol::etag::{ETag, Md5};
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::{HeaderMapExt, is_cors};
use crate::protocol::message::response;
use crate::protocol::range::{ByteRange, ContentRange};
use crate::protocol::time::parse_http_date;

/// The parts of a visitor's request, other than the key, that affect a read from a bucket.
#[derive(Clone, Copy, Default)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent options")]
pub struct ReadOptions<'a> {
    pub head: bool,
    pub range: Option<ByteRange>,
    pub conditions: Conditions<'a>,
    /// The visitor's `Origin`, which is passed on so that the bucket can apply its own CORS rules.
    pub origin: Option<&'a str>,
    /// Whether a copy shows its own ETag, as it does in a listing, instead of its source's ETag.
    pub as_stored: bool,
    /// Whether to accept gzip, for a provider that would otherwise decompress an object which is stored gzipped.
    pub accepts_gzip: bool,
    /// Whether to ask for the object's checksum, which S3 sends only on request.
    pub wants_checksum: bool,
    /// The version that the cache holds. If that is current, the answer is a 304.
    pub revalidate: Option<Validator<'a>>,
    /// Whether a HEAD is to be sent together with the GET that would explain its miss, which saves a round trip.
    pub expects_miss: bool,
}

/// How the bucket itself knows a version of an object.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Validator<'a> {
    Strong(&'a ETag),
    /// A weak ETag, just as the bucket has sent it.
    Weak(&'a str),
    Date(Duration),
}

impl ReadOptions<'_> {
    pub fn head() -> Self {
        Self { head: true, ..Self::default() }
    }

    pub fn head_as_stored() -> Self {
        Self { as_stored: true, ..Self::head() }
    }
}

pub enum Answer<Body> {
    Hit(Object<Body>),
    Miss(Miss),
    /// A delete marker hides the key. Only the overlay looks for markers, so a bucket alone never says this.
    Deleted,
    Failure(BucketError),
}

/// An object without its bytes.
pub type Head = Object<()>;

/// What a bucket that has the key gives for it.
#[derive(Clone)]
pub struct Object<Body> {
    pub status: ReadStatus,
    /// The headers that describe the object, without those that describe its provider.
    pub headers: HeaderMap,
    /// The bytes, which are absent for a HEAD and for a 304, 412 or 416.
    pub body: Option<Body>,
    /// Whether the Worker copied the object here from another bucket, and nothing shows that it has changed since.
    pub is_copy: bool,
    /// The record that the Worker put in the object's metadata when it made the copy.
    pub record: Option<Box<CopyRecord>>,
    /// The unparsed `MirrorRecord` from the object's metadata, if the Worker wrote the object to the mirror.
    pub mirror_record: Option<HeaderValue>,
    /// Whether the object is a page from a site that may send one for any path. Such a page is neither cached nor
    /// copied.
    pub may_be_catch_all: bool,
    /// The seconds that the object has spent in a cache in front of the bucket.
    pub age: u32,
    /// The MD5 of the whole object, if its ETag is one.
    pub md5: Option<Md5>,
}

/// How the visitor's range and conditions turned out.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u16)]
pub enum ReadStatus {
    Whole = 200,
    Partial = 206,
    NotModified = 304,
    PreconditionFailed = 412,
    RangeNotSatisfiable = 416,
}

pub struct Miss {
    pub reason: MissReason,
    /// The version id of the provider's own delete marker, if it has given one.
    pub version: Option<String>,
    /// The bucket's CORS headers, without which a script could not read the 404.
    pub cors: HeaderMap,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum MissReason {
    Absent,
    /// A 403, which S3 gives both for an absent object and for one that may not be read.
    Denied,
    /// A versioned bucket has a delete marker of its own.
    VersionedDelete,
}

/// A fault, and the bucket that has it.
#[derive(Clone)]
pub struct BucketError {
    pub bucket: Rc<BucketConfig>,
    pub fault: Fault,
}

impl BucketError {
    /// A sentence for the operator, with what the bucket has said.
    pub fn describe(&self) -> String {
        let name = &self.bucket.name;
        if self.fault.kind == FaultKind::Denied {
            return format!(
                "Bucket {name} lists objects that it does not let the Worker read. Allow s3:GetObject, and kms:Decrypt under SSE-KMS."
            );
        }
        format!("Bucket {name} {}.", self.fault.describe())
    }
}

impl<Body> Answer<Body> {
    pub fn miss(reason: MissReason, mut headers: HeaderMap) -> Self {
        let version = headers.text("x-amz-version-id").map(str::to_owned);
        headers.keep_only(is_cors);
        Self::Miss(Miss { reason, version, cors: headers })
    }
}

impl<Body> Object<Body> {
    pub fn new(status: ReadStatus, headers: HeaderMap, body: Option<Body>) -> Self {
        Self {
            status,
            headers,
            body,
            is_copy: false,
            record: None,
            mirror_record: None,
            may_be_catch_all: false,
            age: 0,
            md5: None,
        }
    }

    pub fn with_body(&self, body: Option<Body>) -> Self {
        Self { headers: self.headers.clone(), record: self.record.clone(), mirror_record: None, body, ..*self }
    }

    /// Drops the body, which cancels its transfer.
    pub fn into_head(self) -> Head {
        let Self { status, headers, is_copy, record, mirror_record, may_be_catch_all, age, md5, body: _ } = self;
        Head { status, headers, body: None, is_copy, record, mirror_record, may_be_catch_all, age, md5 }
    }

    /// Returns the strong ETag by which the bucket knows the object. For a copy, this can differ from the ETag that
    /// visitors see.
    pub fn stored_etag(&self) -> Option<ETag> {
        let etag = self.record.as_ref().map_or_else(|| self.headers.etag(), |record| record.stored_etag.clone());
        etag.filter(ETag::is_strong)
    }

    /// The bucket's own `Last-Modified`. A copy shows its source's.
    pub fn stored_date(&self) -> Option<Duration> {
        match &self.record {
            Some(record) => record.stored_date,
            None => parse_http_date(self.headers.text(LAST_MODIFIED)?),
        }
    }

    pub fn content_range(&self) -> Option<ContentRange> {
        ContentRange::parse(self.headers.text(CONTENT_RANGE)?)
    }

    /// Returns the size of the whole object. Only a 200 or a 206 has one.
    pub fn size(&self) -> Option<u64> {
        match (self.status, self.content_range()) {
            (ReadStatus::Whole, _) => self.headers.content_length(),
            (ReadStatus::Partial, Some(ContentRange::Part { size, .. })) => Some(size),
            _ => None,
        }
    }

    pub fn into_response(self) -> Response<Payload<Body>> {
        response(StatusCode::from_u16(self.status as u16).unwrap_or_default(), self.headers, self.body.into())
    }
}

impl ReadStatus {
    /// Returns `None` if the status does not show that the bucket has the key.
    pub fn of(status: StatusCode) -> Option<Self> {
        [Self::Whole, Self::Partial, Self::NotModified, Self::PreconditionFailed, Self::RangeNotSatisfiable]
            .into_iter()
            .find(|known| status == *known as u16)
    }

    pub fn is_error(self) -> bool {
        matches!(self, Self::PreconditionFailed | Self::RangeNotSatisfiable)
    }
}
