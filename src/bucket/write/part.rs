//! One part of a multipart upload.

use crate::protocol::checksum::{self, Checksum};
use crate::protocol::etag::ETag;
use crate::protocol::xml::{Element, Xml};

#[derive(Clone, Default)]
pub struct Part {
    pub number: u16,
    pub etag: String,
    /// The token that an R2 binding returns instead of an ETag. `etag` then holds the part's MD5.
    pub token: Option<String>,
    pub checksum: Option<Checksum>,
    /// The part's size in bytes. A client's list for a completion has neither this nor `modified`.
    pub size: u64,
    pub modified: String,
}

impl Part {
    pub fn new(number: u16, etag: String) -> Self {
        Self { number, etag, ..Self::default() }
    }

    /// Parses a `Part` element from a listing of parts, or from a client's request to complete an upload.
    pub fn read(part: &Element) -> Option<Self> {
        Some(Self {
            checksum: checksum::in_element(part),
            size: part.get("Size").map_or(Some(0), |size| size.trim().parse().ok())?,
            modified: part.get("LastModified").unwrap_or_default().into(),
            ..Self::new(part.get("PartNumber")?.trim().parse().ok()?, part.get("ETag")?.trim().into())
        })
    }

    pub fn parsed_etag(&self) -> Option<ETag> {
        ETag::parse(&self.etag)
    }

    pub fn describe(&self, xml: &mut Xml) {
        xml.text("PartNumber", &self.number.to_string()).text("ETag", &self.etag);
        if let Some((algorithm, digest)) = &self.checksum {
            xml.text(&algorithm.element(), digest);
        }
    }

    pub(super) fn token(&self) -> &str {
        self.token.as_deref().unwrap_or(&self.etag)
    }
}
