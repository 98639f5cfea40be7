//! An object's tags: <https://docs.aws.amazon.com/AmazonS3/latest/userguide/object-tagging.html>.

use super::api_error::ApiError;
use super::key::canonical_query;
use super::xml::{Element, Xml};

/// The header that sets an object's tags. `TAG_COUNT` is the header that counts them.
pub const TAGGING: &str = "x-amz-tagging";
pub const TAG_COUNT: &str = "x-amz-tagging-count";

#[derive(Default, PartialEq, Eq)]
pub struct Tags(pub Vec<(String, String)>);

impl Tags {
    pub fn from_header(text: &str) -> Self {
        Self(url::form_urlencoded::parse(text.as_bytes()).into_owned().collect())
    }

    /// Reads the tags from a `Tagging` document.
    pub fn from_xml(document: &Element) -> Option<Self> {
        let pair = |tag: &Element| Some((tag.get("Key")?.to_owned(), tag.get("Value").unwrap_or_default().to_owned()));
        document.all("TagSet").next()?.all("Tag").map(pair).collect::<Option<_>>().map(Self)
    }

    pub fn within_limits(self) -> Result<Self, ApiError> {
        let fits = |(name, value): &(String, String)| {
            (1..=128).contains(&name.chars().count())
                && value.chars().count() <= 256
                && self.0.iter().filter(|(other, _)| other == name).count() == 1
        };
        if self.0.len() <= 10 && self.0.iter().all(fits) {
            return Ok(self);
        }
        Err(ApiError::bad_request(
            "InvalidTag",
            "An object takes 10 tags, each with a name of its own of 1 to 128 characters and a value of up to 256.",
        ))
    }

    pub fn to_header(&self) -> String {
        canonical_query(self.0.iter().map(|(name, value)| (name.as_str(), value.as_str())))
    }

    pub fn to_xml(&self) -> String {
        Xml::document("Tagging", |xml| {
            xml.group("TagSet", |xml| {
                for (name, value) in &self.0 {
                    xml.group("Tag", |xml| _ = xml.text("Key", name).text("Value", value));
                }
            });
        })
    }
}
