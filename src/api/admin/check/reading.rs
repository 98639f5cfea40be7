//! Proving that a bucket can be read: how it says "absent", that it lists if it must, and one real object.

use std::time::Duration;

use super::fixes::{Finding, Health};
use crate::api::served::recent_key;
use crate::backend::ProxyBackend;
use crate::bucket::{Answer, Bucket, MissReason, Query, ReadOptions, Readable};
use crate::protocol::fault::FaultKind;
use crate::protocol::key::{Key, LAST_CHARACTER};

/// How many of the endpoint's names are looked for among a bucket's folders. Each costs a subrequest.
pub const MOST_SHADOWED: usize = 4;

/// The command and many proxies give up after 30 seconds, and the report must name a silent bucket before that.
const LONGEST_SILENCE: Duration = Duration::from_secs(22);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Main,
    Fallback,
    /// A fallback whose objects are copied into main.
    Source,
}

pub struct Reading<'a, B> {
    pub bucket: Bucket<'a, B>,
    pub role: Role,
    pub must_list: bool,
    pub host: &'a str,
    /// The keys that some bucket should hold: those that the operator has named, and `NOT_FOUND_FILE`.
    pub keys: &'a [Key],
    pub findings: Vec<Finding>,
    /// The entries of `keys` that this bucket has served.
    pub found: Vec<Key>,
    /// A key that the Worker has read, which proves that the bucket is readable.
    pub sample: Option<Key>,
    pub is_silent: bool,
}

impl<B: ProxyBackend> Reading<'_, B> {
    /// Runs the read checks and adds their results to `findings`. A finding that stops the checks is returned as the
    /// error.
    pub async fn prove(&mut self) -> Result<(), Finding> {
        let hides_absence = self.absence().await?;
        for key in self.keys {
            if self.read(key).await?.is_ok() {
                self.found.push(key.clone());
            }
        }
        let listed = self.first_key().await?;
        if let Some(Some(key)) = &listed
            && let Err(reason) = self.read(key).await?
        {
            let text = format!("It lists {:?}, and does not let the Worker read it.", key.as_str());
            let fix = if reason == MissReason::Denied {
                "Allow s3:GetObject, and kms:Decrypt under SSE-KMS."
            } else {
                "Check that X_BUCKET_URL is the bucket's root."
            };
            return Err(Health::Error.because(text, fix));
        }
        let is_listed = listed.is_some();
        let mut sample = self.found.first().cloned().or(listed.flatten());
        if sample.is_none()
            && !is_listed
            && let Some(key) = recent_key(&self.bucket, self.host).await
            && self.read(&key).await?.is_ok()
        {
            sample = Some(key);
        }
        let Some(key) = sample else { return self.explain_nothing(is_listed, hides_absence).await };
        self.note(Health::Ok, format!("The Worker has read {:?} from it.", key.as_str()), "");
        if self.role == Role::Source && self.bucket.hides_tags(&key).await {
            let text = "It does not show the Worker its objects' tags, so copies lose them and nothing reports that.";
            self.note(Health::Warning, text, "If you use tags, allow X_ACCESS_KEY_ID s3:GetObjectTagging.");
        }
        self.sample = Some(key);
        Ok(())
    }

    /// Asks the bucket for a key that cannot exist, and returns whether the bucket answers 403.
    async fn absence(&mut self) -> Result<bool, Finding> {
        let answer = self.bucket.context.within(LONGEST_SILENCE, self.bucket.probe_missing_key()).await;
        let answer = answer.unwrap_or_else(|| Err(FaultKind::TimedOut.into()));
        self.is_silent = answer.as_ref().is_err_and(|fault| fault.kind == FaultKind::TimedOut);
        match answer.map_err(|fault| self.bucket.failure(fault))? {
            Answer::Miss(miss) if miss.reason == MissReason::Denied => {
                let text = "It answers 403 for an absent key, because the Worker may not list it. That is ambiguous: \
                            an object that the Worker may not read looks absent too.";
                self.note(
                    Health::Warning,
                    text,
                    "To end the doubt, give the Worker a credential that is allowed s3:ListBucket.",
                );
                return Ok(true);
            }
            Answer::Hit(page) if page.may_be_catch_all => {
                let text = "It answers with a catch-all page for a key that cannot exist. The Worker takes that page for a miss.";
                self.note(Health::Warning, text, "If you can, make the site answer 404 under its media folder.");
            }
            Answer::Hit(_) => {
                let text = "It serves something for a key that cannot exist, so no request will ever fall through it.";
                return Err(Health::Error
                    .because(text, "Point X_BUCKET_URL at the bucket itself, not at a site with a catch-all."));
            }
            _ => self.note(Health::Ok, "It answers, and says plainly when a key is absent.", ""),
        }
        Ok(false)
    }

    async fn read(&self, key: &Key) -> Result<Result<(), MissReason>, Finding> {
        // A GET, because a HEAD succeeds without the permission to decrypt.
        match self.bucket.read(key, &ReadOptions::default()).await {
            Answer::Hit(_) => Ok(Ok(())),
            Answer::Miss(miss) => Ok(Err(miss.reason)),
            Answer::Deleted => Ok(Err(MissReason::Absent)),
            Answer::Failure(failure) => Err(failure.into()),
        }
    }

    /// Returns the first ordinary key that the bucket lists. The result is `Some(None)` if the bucket has no such key,
    /// and `None` if it cannot be listed or its first two pages show none.
    async fn first_key(&mut self) -> Result<Option<Option<Key>>, Finding> {
        let mut after = None;
        // The first page may hold nothing but the Worker's own folder.
        for _ in 0..2 {
            let page = match self
                .bucket
                .list("", Query { prefix: "", by_folder: false, after: after.as_deref(), limit: 20 })
                .await
            {
                Err(failure) if self.must_list => return Err(failure.into()),
                Err(failure) if failure.fault.kind == FaultKind::TimedOut => return Err(failure.into()),
                Err(_) => return Ok(None),
                Ok(page) => page,
            };
            let mut keys = page.entries.into_iter().filter_map(|entry| Key::new(entry.name).ok());
            let first = keys.find(|key| !key.is_reserved() && !key.as_str().ends_with('/'));
            if first.is_some() || page.next_after.is_none() {
                self.warn_of_shadowed_folders().await;
                return Ok(Some(first));
            }
            after = page.next_after.max(Some(format!("{}{LAST_CHARACTER}", Key::reserved("").as_str())));
        }
        Ok(None)
    }

    /// A folder of the default bucket can have the name of one of the endpoint's buckets.
    async fn warn_of_shadowed_folders(&mut self) {
        let context = self.bucket.context;
        let routes = &context.config().routes;
        let Some(default) = &context.config().writing.bucket_name else { return };
        if !routes.all().any(|route| route.s3_bucket.is_none() && route.has(self.bucket.config)) {
            return;
        }
        for name in std::iter::once(default).chain(&routes.s3_buckets).take(MOST_SHADOWED) {
            let query = Query { prefix: &format!("{name}/"), by_folder: true, after: None, limit: 1 };
            if !self.bucket.list("", query).await.is_ok_and(|page| !page.entries.is_empty()) {
                continue;
            }
            if name == default {
                let text = format!(
                    "It has a folder {name}/, which is also the S3 endpoint's bucket. The URL /{name}/a.jpg gets the key a.jpg \
                     if there is one, and only otherwise {name}/a.jpg."
                );
                self.note(Health::Warning, text, "Set S3_BUCKET_NAME to a name that is no folder.");
            } else {
                let text = format!(
                    "It has a folder {name}/, but URLs that start with /{name}/ go to the S3 bucket of that name."
                );
                self.note(
                    Health::Warning,
                    text,
                    &format!("Link to those files as /{default}/{name}/…, or rename the s3_bucket."),
                );
            }
        }
    }

    async fn explain_nothing(&mut self, is_listed: bool, hides_absence: bool) -> Result<(), Finding> {
        let prefix = self.bucket.stored_key("");
        let give_key = if self.keys.is_empty() {
            "Run check with --key and a key that it holds, or open one of its files through the Worker first."
        } else {
            "It has served none of the keys that were given, so name one that it holds as well."
        };
        Err(if is_listed && self.role == Role::Main {
            if !prefix.is_empty() && !self.bucket.config.needs_tenant() {
                let text = format!("It has nothing under the prefix {prefix:?}.");
                self.note(Health::Warning, text, "Unless it is meant to start empty, correct X_PREFIX.");
            }
            return Ok(());
        } else if self.bucket.is_an_object().await {
            Health::Error.because(
                "Its URL is that of one object.",
                "Put the bucket's root, or the folder that holds the files, in X_BUCKET_URL.",
            )
        } else if is_listed && self.bucket.config.needs_tenant() {
            Health::Unverified.because(
                format!("It has nothing under {prefix:?}."),
                "Run check with --key and the URL of a tenant's file.",
            )
        } else if is_listed && !prefix.is_empty() {
            Health::Error.because(format!("It has nothing under the prefix {prefix:?}."), "Correct X_PREFIX.")
        } else if is_listed {
            Health::Unverified
                .because("It is empty, so no read could be verified.", "Check X_BUCKET_URL, or put an object there.")
        } else if hides_absence {
            let text = "It has denied every request, so the Worker could not verify that it can read anything.";
            let advice = self.bucket.config.credential_advice();
            Health::Unverified
                .because(text, if self.keys.is_empty() { format!("{advice} Otherwise: {give_key}") } else { advice })
        } else {
            let text = "It cannot be listed, so the Worker could not verify that it can read an object.";
            if self.role == Role::Main {
                // Main may well hold nothing yet.
                self.note(Health::Warning, text, give_key);
                return Ok(());
            }
            Health::Unverified.because(text, give_key)
        })
    }

    fn note(&mut self, health: Health, text: impl Into<String>, fix: &str) {
        self.findings.push(health.because(text, fix));
    }
}
