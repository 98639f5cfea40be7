//! A *seal* on main, by which a stored verdict can tell later that something has happened which may have falsified it.
//!
//! It is a hash of part of the folder `.fallback/identity/`. That folder changes when main is emptied or swapped, when
//! any deployment resets it, and when another release or other settings write to it, because each of those leaves a
//! proof of its own there before its first write.

use http::HeaderMap;

use super::identity::own_proofs;
use super::token::Token;
use super::{Precondition, WriteError, Writer};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::{Bucket, BucketError, ReadOptions};
use crate::protocol::etag::or_empty;
use crate::protocol::hash::short_fingerprint;
use crate::protocol::key::Key;

const SEAL: &str = "identity/verdict-probe";

impl<B: ProxyBackend> Writer<'_, B> {
    /// Returns what `Bucket::read_seal` gives until the seal is broken.
    pub async fn seal(&self) -> Result<String, WriteError> {
        let key = &Key::reserved(SEAL);
        // An object that is there stays, because another view's or another deployment's verdict may rest on it.
        if self.bucket.find(key, &ReadOptions::default()).await?.is_none() {
            let text = format!("{:016x}", self.bucket.context.backend.random());
            self.put(key, HeaderMap::new(), Upload::text(text), &Precondition::None).await?;
        }
        Ok(self.bucket.read_seal().await?)
    }

    pub async fn break_seal(&self) -> Result<(), WriteError> {
        let key = &Key::reserved(SEAL);
        match self.bucket.find(key, &ReadOptions::default()).await? {
            Some(_) => self.delete_own(key).await,
            None => Ok(()),
        }
    }
}

impl<B: ProxyBackend> Bucket<'_, B> {
    pub async fn read_seal(&self) -> Result<String, BucketError> {
        let folder = Key::reserved("identity/");
        let (mut entries, mut token) = self.native_page(folder.as_str(), None, None).await?;
        while let Some(next) = token {
            let (more, after) = self.native_page(folder.as_str(), None, Some(&next)).await?;
            entries.extend(more);
            token = after;
        }
        // Each new isolate writes a token and its own proof again, which falsifies nothing.
        let own = own_proofs(self);
        let counted =
            entries.iter().filter(|entry| !Token::is_named(&entry.name) && !entry.name.starts_with(own.as_str()));
        let parts: Vec<_> =
            counted.flat_map(|entry| [&entry.name, or_empty(entry.etag.as_ref()), &entry.modified]).collect();
        Ok(short_fingerprint(&parts, 16))
    }
}
