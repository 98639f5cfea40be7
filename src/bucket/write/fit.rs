//! Fitting an object's headers to the bucket that is to hold a copy of it. Real buckets hold untidy objects, such as
//! one with `Expires: 7d`, and what one provider has stored another may refuse or drop.

use http::HeaderMap;

use super::{Precondition, WriteError, Writer};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::COPY;
use crate::bucket::capability::{Capability, Observed};
use crate::protocol::hash::fingerprint;
use crate::protocol::headers::{HeaderMapExt, header_map, is_s3_feature, is_stored};
use crate::protocol::time::parse_http_date;

const META: &str = "x-amz-meta-";
/// The bytes of metadata that every provider accepts. `R2_METADATA` is the larger limit of an R2 binding.
const SAFE_METADATA: usize = 2048;
const R2_METADATA: usize = 8192;
/// The most unusual headers to probe one by one, because each probe costs a request. Any further ones are dropped.
const MOST_TRIED_ALONE: usize = 4;

impl<B: ProxyBackend> Writer<'_, B> {
    /// Returns as many of the source's headers as this bucket accepts, together with the copy's `record` if there is
    /// room for it.
    pub async fn fit(&self, source: &HeaderMap, record: &HeaderMap) -> Result<HeaderMap, WriteError> {
        let mut kept = source.clone();
        kept.keep_only(is_stored);
        let joined = |kept: &HeaderMap, record: &HeaderMap| header_map(kept.texts().chain(record.texts()));
        if self.takes(&joined(&kept, record)).await? {
            return Ok(joined(&kept, record));
        }
        let unusual = header_map(kept.texts().filter(|(name, value)| is_unusual(name, value)));
        for (number, header) in unusual.texts().enumerate() {
            if number >= MOST_TRIED_ALONE || !self.takes(&header_map([header])).await? {
                kept.remove(header.0);
            }
        }
        if metadata_bytes(&joined(&kept, record)) <= self.room() {
            return Ok(joined(&kept, record));
        }
        // There is no room for both, so the user's metadata wins. Only the header that marks a copy is kept of the
        // record.
        let mark = header_map(record.texts().filter(|(name, _)| *name == COPY));
        while metadata_bytes(&joined(&kept, &mark)) > self.room() {
            let metadata = kept.texts().filter(|(name, _)| name.starts_with(META));
            let Some(largest) = metadata.max_by_key(|(_, value)| value.len()).map(|(name, _)| name.to_owned()) else {
                break;
            };
            kept.remove(largest);
        }
        Ok(joined(&kept, &mark))
    }

    /// Whether the bucket might silently drop or change one of these headers.
    pub fn may_drop(headers: &HeaderMap) -> bool {
        headers.texts().any(|(name, value)| is_unusual(name, value))
    }

    /// Whether the bucket accepts these headers. Unusual ones are tried on an empty object, because the real object's
    /// bytes can be sent only once.
    async fn takes(&self, headers: &HeaderMap) -> Result<bool, WriteError> {
        let has_room = metadata_bytes(headers) <= self.room();
        if self.is_r2() || (has_room && !Self::may_drop(headers)) {
            return Ok(has_room);
        }
        let doubtful = headers.texts().filter(|(name, value)| !has_room || is_unusual(name, value));
        let doubtful = &fingerprint(&doubtful.flat_map(<[&str; 2]>::from).collect::<Vec<_>>());
        let attempt = async {
            match self.put(&self.probe_key("headers"), headers.clone(), Upload::empty(), &Precondition::None).await {
                Err(error) if error.may_be_temporary() => Err(error),
                written => Ok(Observed::Lasting(written.is_ok())),
            }
        };
        self.bucket.probe(Capability::Headers(doubtful), attempt).await
    }

    fn room(&self) -> usize {
        if self.is_r2() { R2_METADATA } else { SAFE_METADATA }
    }
}

/// The names of the source's headers that its copy lacks, or has with another value.
pub fn lost_headers(source: &HeaderMap, copy: &HeaderMap) -> Vec<String> {
    let is_of_transfer = |name: &str| matches!(name, "content-length" | "content-range" | "content-md5");
    let matters =
        |name: &str| is_stored(name) || is_s3_feature(name) || (name.starts_with("content-") && !is_of_transfer(name));
    // The runtime reads headers as UTF-8, and replaces any other bytes, such as those of a file name in Latin-1.
    let is_garbled = |value: &str| value.contains(char::REPLACEMENT_CHARACTER);
    let is_lost = |name: &str, value: &str| copy.text(name) != Some(value) || is_garbled(value);
    let lost = source.texts().filter(|(name, value)| matters(name) && is_lost(name, value));
    lost.filter(|(_, value)| !value.is_empty()).map(|(name, _)| name.to_owned()).collect()
}

fn is_unusual(name: &str, value: &str) -> bool {
    let is_plain_name = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
    match name {
        "x-amz-website-redirect-location" => true,
        "expires" => parse_http_date(value).is_none_or(|moment| moment.is_zero()),
        _ => !is_plain_name || !value.bytes().all(|byte| (b' '..=b'~').contains(&byte)),
    }
}

fn metadata_bytes(headers: &HeaderMap) -> usize {
    // Some providers count the whole name.
    headers.texts().filter(|(name, _)| name.starts_with(META)).map(|(name, value)| name.len() + value.len()).sum()
}
