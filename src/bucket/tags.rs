//! Reading an object's tags.

use http::{HeaderMap, StatusCode};

use super::{Bucket, BucketError};
use crate::backend::ProxyBackend;
use crate::config::{Location, Provider};
use crate::protocol::fault::FaultKind;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;
use crate::protocol::tags::{TAG_COUNT, Tags};

impl<B: ProxyBackend> Bucket<'_, B> {
    /// Returns the tags of the object whose headers are `object`. The result is empty if the bucket keeps no tags, or
    /// does not show them to the Worker.
    pub async fn tags(&self, key: &Key, object: &HeaderMap) -> Result<Tags, BucketError> {
        let remote = match &self.config.location {
            // Any other bucket may be a website, which would ignore the query and send the whole file.
            Location::Remote(remote)
                if remote.provider == Provider::S3 && (has_tags(object) || self.config.has_credential()) =>
            {
                remote
            }
            _ => return Ok(Tags::default()),
        };
        let name = &self.stored_key(key.as_str());
        match self.with_retry(|| self.get_document(remote, name, &[("tagging", "")], "Tagging")).await {
            Ok((document, _)) => Tags::from_xml(&document).ok_or_else(|| self.failure(FaultKind::InvalidResponse)),
            Err(fault) if has_tags(object) || fault.may_be_temporary() => Err(self.failure(fault)),
            Err(_) => Ok(Tags::default()),
        }
    }

    /// Whether the credential is denied this object's tags. S3 then leaves out the header that says that there are any.
    pub async fn hides_tags(&self, key: &Key) -> bool {
        match &self.config.location {
            Location::Remote(remote) if remote.provider == Provider::S3 && self.config.has_credential() => {
                let answer =
                    self.get_document(remote, &self.stored_key(key.as_str()), &[("tagging", "")], "Tagging").await;
                answer.is_err_and(|fault| fault.status == Some(StatusCode::FORBIDDEN))
            }
            _ => false,
        }
    }
}

pub fn has_tags(object: &HeaderMap) -> bool {
    object.text(TAG_COUNT).is_some_and(|count| count != "0")
}
