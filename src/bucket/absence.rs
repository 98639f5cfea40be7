//! Learning how a bucket answers for a key that cannot exist, when one of its answers leaves that in doubt.
//!
//! A 403 may be a denial or S3's way to say "absent". A page may be the object or a website's catch-all, which it sends
//! for any path. Each question is put to a bucket at most once a minute.

use http::HeaderMap;
use http::header::ETAG;

use super::{Answer, BRIEFLY, Bucket, MissReason, Object, ReadOptions};
use crate::backend::ProxyBackend;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

const HIDES_ABSENCE: &str = "says 403 for an absent key";
const HAS_CATCH_ALL: &str = "has a catch-all";

impl<B: ProxyBackend> Bucket<'_, B> {
    /// Its answer for a picture that cannot exist.
    pub async fn probe_missing_key(&self) -> Result<Answer<B::Body>, Fault> {
        let answer = self.probe_made_up_key(".jpg").await?;
        let is_denied = matches!(&answer, Answer::Miss(miss) if miss.reason == MissReason::Denied);
        self.remember(HIDES_ABSENCE, is_denied, BRIEFLY);
        Ok(answer)
    }

    /// The name has no dot in front, since many websites deny all such names.
    async fn probe_made_up_key(&self, extension: &str) -> Result<Answer<B::Body>, Fault> {
        let name = self.stored_key(&format!("bucket-fallback-check-{:x}{extension}", self.context.backend.random()));
        let answer = self.ask_provider(&name, &ReadOptions::default()).await?;
        if let Answer::Hit(page) = &answer {
            self.remember(HAS_CATCH_ALL, true, BRIEFLY);
            // It outlasts the fact that calls for it.
            self.remember(&catch_all(&page.headers), true, 2 * BRIEFLY);
        }
        Ok(answer)
    }

    /// Fails if a 403 for this key is a denial.
    pub(super) async fn rule_out_denial(&self, key: &Key) -> Result<(), Fault> {
        // No lower bucket could answer in its place, and a public bucket may well keep some objects to itself.
        let is_harmless = !self.config.is_private() && (self.is_last || key.is_reserved());
        if self.config.miss_on.is_some() || is_harmless || self.learn(HIDES_ABSENCE).await? {
            return Ok(());
        }
        Err(Fault { status: Some(http::StatusCode::FORBIDDEN), ..FaultKind::Denied.into() })
    }

    /// Clears the page's `may_be_catch_all` if its site has none.
    pub(super) async fn is_catch_all(&self, key: &Key, page: &mut Object<B::Body>) -> Result<bool, Fault> {
        if self.config.is_writable() || !self.learn(HAS_CATCH_ALL).await? {
            page.may_be_catch_all = false;
            return Ok(false);
        }
        let name = key.as_str().to_ascii_lowercase();
        let has_own_etag = page.headers.text(ETAG).is_some_and(|etag| !etag.starts_with("W/"));
        let has_extension = name.rsplit('/').next().is_some_and(|file| file.contains('.'));
        // The catch-all is often the site's own index.
        let is_same = name != "index.html" && self.recall(&catch_all(&page.headers)).is_some();
        Ok(if is_named_as_page(&name) {
            is_same && has_signature(&page.headers)
        } else {
            is_same || has_extension || !has_own_etag
        })
    }

    async fn learn(&self, fact: &str) -> Result<bool, Fault> {
        let question = &self.fact("is asked for nothing");
        if self.recall(fact).is_none() {
            self.context.wait_for_lock(question, self.context.backend.now() + self.timeout()).await;
        }
        if self.recall(fact).is_none() {
            let _asking = self.context.try_lock(question);
            // Many a site says 404 for the files that its web server knows, and leaves all else to its application.
            if !matches!(self.probe_missing_key().await?, Answer::Hit(_)) && fact == HAS_CATCH_ALL {
                let has_one = matches!(self.probe_made_up_key("").await?, Answer::Hit(_));
                self.remember(HAS_CATCH_ALL, has_one, BRIEFLY);
            }
        }
        Ok(self.recall(fact) == Some(true))
    }
}

pub(super) fn is_named_as_page(key: &str) -> bool {
    let name = key.to_ascii_lowercase();
    ["html", ".htm", ".php", ".asp", ".aspx", "/"].iter().any(|end| name.ends_with(end))
}

fn has_signature(page: &HeaderMap) -> bool {
    page.contains_key(ETAG) || page.content_length().is_some()
}

/// The name of the fact that the catch-all looks like this.
fn catch_all(page: &HeaderMap) -> String {
    let signature = page.text(ETAG).map_or_else(|| format!("{:?}", page.content_length()), str::to_owned);
    format!("{HAS_CATCH_ALL} {signature}")
}
