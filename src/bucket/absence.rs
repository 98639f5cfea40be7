//! Learning how a bucket answers for a key that cannot exist, when one of its answers leaves that in doubt.
//!
//! A 403 may be a denial or S3's way to say "absent". A page may be the object or a website's catch-all, which it sends
//! for any path. Each question is put to a bucket at most once a minute.

use http::HeaderMap;
use http::header::{CONTENT_TYPE, ETAG};

use super::remote::is_page;
use super::{Answer, Bucket, MissReason, Object, ReadOptions};
use crate::backend::ProxyBackend;
use crate::bucket::BucketError;
use crate::bucket::capability::{BRIEFLY, Capability, Observed};
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

impl<B: ProxyBackend> Bucket<'_, B> {
    /// Asks the bucket for an image that cannot exist, and records whether it answers with a 403.
    pub async fn probe_missing_key(&self) -> Result<Answer<B::Body>, Fault> {
        let answer = self.probe_made_up_key(".jpg").await?;
        let is_denied = matches!(&answer, Answer::Miss(miss) if miss.reason == MissReason::Denied);
        self.observe(Capability::HidesAbsence, Observed::ForNow(is_denied));
        Ok(answer)
    }

    /// Asks for a random key. The key does not start with a dot, because many websites deny all such paths.
    async fn probe_made_up_key(&self, extension: &str) -> Result<Answer<B::Body>, Fault> {
        let name = self.stored_key(&format!("bucket-fallback-check-{:x}{extension}", self.context.backend.random()));
        let answer = self.ask_provider(&name, &ReadOptions::default()).await?;
        if let Answer::Hit(page) = &answer {
            self.observe(Capability::CatchAll, Observed::ForNow(true));
            // This must not expire before `CatchAll` does, or the page would pass for an object.
            self.keep(Capability::CatchAllLooksLike(&signature(&page.headers)), true, 2 * BRIEFLY);
        }
        Ok(answer)
    }

    /// Fails if the bucket's 403 for this key means that access is denied, rather than that the key is absent.
    pub(super) async fn rule_out_denial(&self, key: &Key) -> Result<(), Fault> {
        // The 403 can count as a miss when no lower bucket could answer instead, because a public bucket may keep some
        // objects private on purpose.
        let is_harmless = !self.config.is_private() && (self.is_last || key.is_reserved());
        if self.config.miss_on.is_some() || is_harmless || self.learn(Capability::HidesAbsence).await? {
            return Ok(());
        }
        Err(Fault { status: Some(http::StatusCode::FORBIDDEN), ..FaultKind::Denied.into() })
    }

    /// Whether `page` is the site's catch-all page rather than the object. Clears `may_be_catch_all` if the site has no
    /// such page.
    pub(super) async fn is_catch_all(&self, key: &Key, page: &mut Object<B::Body>) -> Result<bool, Fault> {
        if self.config.has_credential() || !self.learn(Capability::CatchAll).await? {
            page.may_be_catch_all = false;
            return Ok(false);
        }
        let name = key.as_str().to_ascii_lowercase();
        let has_own_etag = page.headers.etag().is_some_and(|etag| etag.is_strong());
        let has_extension = name.rsplit('/').next().is_some_and(|file| file.contains('.'));
        // The catch-all is often the site's own index.
        let is_same =
            name != "index.html" && self.known(Capability::CatchAllLooksLike(&signature(&page.headers))).is_some();
        Ok(if is_named_as_page(&name) {
            is_same && has_signature(&page.headers)
        } else {
            is_same || has_extension || !has_own_etag
        })
    }

    /// Whether a website has sent a page under a name that is no page's, as it does during maintenance.
    pub fn may_be_error_page<Body>(&self, key: &Key, object: &Object<Body>) -> bool {
        let is_misnamed = is_page(&object.headers) && !is_named_as_page(key.as_str()) && !extension_of(key).is_empty();
        object.may_be_catch_all || (is_misnamed && !self.config.has_credential())
    }

    /// As `may_be_error_page`. For any other page or message, it asks afresh whether the site has an answer for every
    /// name, because maintenance can begin at any moment.
    pub async fn is_likely_error_page(&self, key: &Key, object: &Object<B::Body>) -> Result<bool, BucketError> {
        if self.may_be_error_page(key, object) {
            return Ok(true);
        }
        let is_suspect = is_page(&object.headers) || may_be_message(&object.headers, extension_of(key));
        Ok(is_suspect && self.answers_every_name(key).await?)
    }

    /// Whether a website has just answered for a made-up key with this key's extension.
    pub async fn answers_every_name(&self, key: &Key) -> Result<bool, BucketError> {
        if self.config.has_credential() {
            return Ok(false);
        }
        let answer = self.probe_made_up_key(extension_of(key)).await.map_err(|fault| self.failure(fault))?;
        Ok(matches!(answer, Answer::Hit(_)))
    }

    /// Finds out whether the bucket has this quirk. Requests that need the answer at the same time share one probe.
    async fn learn(&self, quirk: Capability<'_>) -> Result<bool, Fault> {
        let lock = &self.scoped("probe of a missing key");
        if self.known(quirk).is_none() {
            self.context.wait_for_lock(lock, self.context.backend.now() + self.timeout()).await;
        }
        let attempt = async {
            let _probing = self.context.try_lock(lock);
            Ok(Observed::ForNow(match self.probe_missing_key().await? {
                Answer::Miss(miss) if quirk == Capability::HidesAbsence => miss.reason == MissReason::Denied,
                Answer::Hit(_) => quirk == Capability::CatchAll,
                // Many sites say 404 for the extensions that their web server knows, and leave the rest to an application.
                _ => matches!(self.probe_made_up_key("").await?, Answer::Hit(_)),
            }))
        };
        self.probe(quirk, attempt).await
    }
}

pub(super) fn is_named_as_page(key: &str) -> bool {
    let name = key.to_ascii_lowercase();
    ["html", ".htm", ".php", ".asp", ".aspx", "/"].iter().any(|end| name.ends_with(end))
}

/// The end of the key's last segment from its last dot, or else the empty string.
fn extension_of(key: &Key) -> &str {
    let file = key.as_str().rsplit('/').next().unwrap_or_default();
    file.rfind('.').and_then(|dot| file.get(dot..)).unwrap_or_default()
}

/// Whether the response has no type, or is a kind of text that the key's extension does not announce.
fn may_be_message(headers: &HeaderMap, extension: &str) -> bool {
    let Some(kind) = headers.text(CONTENT_TYPE).map(str::to_ascii_lowercase) else { return true };
    let is_text = ["text/", "application/json", "application/xml"].iter().any(|start| kind.starts_with(start));
    let announced = match extension.trim_start_matches('.').to_ascii_lowercase().as_str() {
        "" => return is_text,
        "txt" => "plain".to_owned(),
        "js" => "javascript".to_owned(),
        other => other.to_owned(),
    };
    is_text && !kind.contains(&announced)
}

fn has_signature(page: &HeaderMap) -> bool {
    page.contains_key(ETAG) || page.content_length().is_some()
}

/// Returns the value by which a catch-all page is recognised: its ETag, or its length if it has no ETag.
fn signature(page: &HeaderMap) -> String {
    page.text(ETAG).map_or_else(|| format!("{:?}", page.content_length()), str::to_owned)
}
