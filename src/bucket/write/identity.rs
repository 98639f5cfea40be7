//! The proof that main is not one of the fallbacks under another name, such as a second host name or binding.
//!
//! A fresh token is written to main, and looked for in each fallback. Only main's credential is ever used to write.

use futures_util::future::join_all;
use http::header::CACHE_CONTROL;
use http::{HeaderMap, StatusCode};

use super::{Precondition, WriteError, Writer};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::capability::{Capability, Observed};
use crate::bucket::{Answer, Bucket, BucketError, ReadOptions};
use crate::protocol::api_error::ApiError;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::hash::fingerprint;
use crate::protocol::headers::header_map;
use crate::protocol::key::Key;

/// The number of keys that the tokens share. A fixed set is reused because main's credential may not be allowed to
/// delete. One key would be too few, because R2 takes one write a second for each key.
const TOKEN_KEYS: u64 = 16;
const TOKEN_BYTES: usize = 16;

impl<'a, B: ProxyBackend> Writer<'a, B> {
    /// Fails if one of the fallbacks is the same storage as main. Returns a fallback's failure if the proof is
    /// incomplete because that fallback could not be asked.
    pub(super) async fn prove_identity(
        &self,
        fallbacks: Vec<Bucket<'a, B>>,
    ) -> Result<Option<BucketError>, WriteError> {
        let known = |fallback: &Bucket<B>| self.bucket.known(Capability::DistinctFrom(&fallback.place_of("")));
        let observe = |fallback: &Bucket<B>, observed| {
            self.bucket.observe(Capability::DistinctFrom(&fallback.place_of("")), observed);
        };
        if let Some(same) = fallbacks.iter().find(|fallback| known(fallback) == Some(false)) {
            return Err(self.same_storage(same));
        }
        let unknown: Vec<_> = fallbacks.iter().filter(|fallback| known(fallback).is_none()).collect();
        if unknown.is_empty() {
            return Ok(None);
        }
        if let Some(down) = unknown
            .iter()
            .find(|fallback| !self.bucket.context.is_background && fallback.known(Capability::Down).is_some())
        {
            return Ok(Some(down.failure(FaultKind::Unreachable)));
        }
        let (key, token) = &self.bucket.with_retry(|| self.write_token()).await.map_err(|fault| self.error(fault))?;
        let sightings = join_all(unknown.iter().map(|fallback| self.shows_token(fallback, key, token))).await;
        let proof = self.proof_name(&fallbacks);
        let mut failure = None;
        for (fallback, is_seen) in unknown.iter().zip(sightings) {
            match is_seen {
                Ok(true) => {
                    observe(fallback, Observed::ForNow(false));
                    return Err(self.same_storage(fallback));
                }
                Ok(false) => observe(fallback, Observed::Lasting(true)),
                Err(fault) => failure = Some((fallback, fault)),
            }
        }
        let Some((fallback, fault)) = failure else {
            // The proof is stored in main, so that an isolate which starts during a fallback's outage can still write.
            let _ = self.put(&proof, HeaderMap::new(), Upload::empty(), &Precondition::None).await;
            return Ok(None);
        };
        if let Ok(Some(_)) = self.bucket.find(&proof, &ReadOptions::default()).await {
            observe(fallback, Observed::Lasting(true));
            return Ok(None);
        }
        // Remember the outage, or each of a client's writes would wait for this fallback again.
        fallback.observe(Capability::Down, Observed::ForNow(true));
        Ok(Some(fallback.failure(fault)))
    }

    async fn write_token(&self) -> Result<(Key, String), Fault> {
        let number = self.bucket.context.backend.random();
        let key = Key::reserved(&format!("identity/{}-probe", number % TOKEN_KEYS));
        let token = format!("{number:016x}");
        // A fallback may be a CDN in front of this very bucket.
        let headers = header_map([(CACHE_CONTROL, "no-store")]);
        match self.put(&key, headers, Upload::text(token.clone()), &Precondition::None).await {
            Ok(_) => Ok((key, token)),
            Err(error) => Err(error.into_fault()),
        }
    }

    async fn shows_token(&self, fallback: &Bucket<'_, B>, key: &Key, token: &str) -> Result<bool, Fault> {
        for name in self.names_in(fallback, key) {
            let Some(seen) = text_at(fallback, &name).await? else { continue };
            let in_main =
                if seen == token { None } else { text_at(&self.bucket, &self.bucket.stored_key(key.as_str())).await? };
            match in_main.as_deref().unwrap_or(token) {
                in_main if in_main == seen => return Ok(true),
                in_main if in_main == token => {}
                // Other isolates keep putting their own tokens there.
                _ => return Err(FaultKind::Throttled { retry_after: None }.into()),
            }
        }
        Ok(false)
    }

    /// Where a fallback would have main's key if it were main, held main in a folder, or were a folder of main.
    fn names_in(&self, fallback: &Bucket<'_, B>, key: &Key) -> Vec<String> {
        let place = self.bucket.place_of("");
        let path = place.split_once("://").map_or(&*place, |(_, rest)| rest);
        let folders = path.match_indices('/').filter_map(|(at, _)| path.get(at + 1..));
        let mut names: Vec<_> = folders.map(|folder| fallback.stored_key(&[folder, key.as_str()].concat())).collect();
        let in_main = self.bucket.stored_key("");
        let other = fallback.stored_key("");
        if other.starts_with(&in_main) && other != in_main {
            names.push(in_main + key.as_str());
        }
        names
    }

    fn proof_name(&self, fallbacks: &[Bucket<'_, B>]) -> Key {
        let places: Vec<_> = fallbacks.iter().chain([&self.bucket]).map(|bucket| bucket.place_of("")).collect();
        let name = fingerprint(&places.iter().map(String::as_str).collect::<Vec<_>>());
        Key::reserved(&format!("identity/{name}-probe"))
    }

    fn same_storage(&self, fallback: &Bucket<B>) -> WriteError {
        let message = format!(
            "Buckets {0} and {1} are the same storage: what is written to {0} shows in {1}, which must never be \
             written. Correct {0}_BUCKET_URL or {1}_BUCKET_URL.",
            self.bucket.config.name, fallback.config.name
        );
        WriteError::Rejected(ApiError::new(StatusCode::FORBIDDEN, "AccessDenied", message))
    }
}

async fn text_at<B: ProxyBackend>(bucket: &Bucket<'_, B>, name: &str) -> Result<Option<String>, Fault> {
    let body = match bucket.ask_provider(name, &ReadOptions::default()).await {
        Ok(Answer::Hit(object)) => object.body,
        // A credential that is limited to its own folder gets a 403 elsewhere, which counts as finding no token.
        Err(fault) if fault.status != Some(StatusCode::FORBIDDEN) || fault.kind != FaultKind::Refused => {
            return Err(fault);
        }
        _ => None,
    };
    let Some(body) = body else { return Ok(None) };
    Ok(Some(bucket.context.backend.read_start(body, TOKEN_BYTES, bucket.timeout()).await?))
}
