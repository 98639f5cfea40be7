//! The proof that main is not one of the fallbacks under another name, such as a second host name or binding.
//!
//! A fresh `token` is written to main, and looked for in each fallback. Only main's credential is ever used to write.
//! A fallback that only denies the token has proved nothing, because it may serve just the objects that are public. Then
//! main's own objects are looked for in it: a few at the start, and each one before it is replaced or deleted.

use std::rc::Rc;

use futures_util::future::join_all;
use http::HeaderMap;

use super::token::{Sighting, Token};
use super::{Precondition, WriteError, Writer};
use crate::backend::{ProxyBackend, Upload};
use crate::bucket::capability::{Capability, Observed};
use crate::bucket::twin::{Likeness, Presence};
use crate::bucket::{Bucket, BucketError, Head, Query, ReadOptions};
use crate::config::{BucketConfig, Nesting, are_known_to_overlap};
use crate::protocol::api_error::ApiError;
use crate::protocol::fault::FaultKind;
use crate::protocol::hash::{fingerprint, short_fingerprint};
use crate::protocol::key::{Key, LAST_CHARACTER};

/// The keys that are listed to find main's first objects.
const SAMPLE_SIZE: usize = 20;

impl<'a, B: ProxyBackend> Writer<'a, B> {
    /// Fails if one of the `others` is the same storage as main. Returns one's failure if the proof is incomplete
    /// because it could not be asked.
    pub(super) async fn prove_identity(&self, others: &[Bucket<'a, B>]) -> Result<Option<BucketError>, WriteError> {
        let known = |other: &Bucket<B>| self.bucket.known(Capability::DistinctFrom(&other.place_of("")));
        let is_same = |other: &&Bucket<B>| {
            known(other) == Some(false) || are_known_to_overlap(self.bucket.config, other.config, self.bucket.tenant)
        };
        if let Some(same) = others.iter().find(is_same) {
            return Err(self.same_storage(same.config));
        }
        let unknown: Vec<_> = others.iter().filter(|other| known(other).is_none()).collect();
        if unknown.is_empty() {
            return Ok(None);
        }
        let is_down =
            |other: &&&Bucket<B>| !self.bucket.context.is_background && other.known(Capability::Down).is_some();
        if let Some(down) = unknown.iter().find(is_down) {
            return Ok(Some(down.failure(FaultKind::Unreachable)));
        }

        let token = &Token::write(self).await?;
        let sightings = join_all(unknown.iter().map(|other| self.look_for_main(other, token))).await;
        let mut failed = Vec::new();
        for (other, sighting) in unknown.into_iter().zip(sightings) {
            match sighting {
                Ok(Sighting::Seen) => return Err(self.note_same_storage(other)),
                Ok(sighting) => self.note_distinct(other, sighting),
                Err(failure) => failed.push((other, failure)),
            }
        }
        let proof = &self.proof_name(others);
        let Some((_, failure)) = failed.first() else {
            // The proof is stored in main, so that an isolate which starts during a fallback's outage can still write.
            let _ = self.put(proof, HeaderMap::new(), Upload::empty(), &Precondition::None).await;
            return Ok(None);
        };
        let has_proof = matches!(self.bucket.find(proof, &ReadOptions::default()).await, Ok(Some(_)));
        for (other, _) in &failed {
            if has_proof {
                // The fallback is asked again soon, since the stored proof may rest on denials.
                self.bucket.observe(Capability::DistinctFrom(&other.place_of("")), Observed::ForNow(true));
                self.bucket.observe(Capability::ProvedDistinctFrom(&other.place_of("")), Observed::ForNow(true));
            } else {
                // Otherwise each of a client's writes would wait for this fallback again.
                other.observe(Capability::Down, Observed::ForNow(true));
            }
        }
        Ok((!has_proof).then(|| failure.clone()))
    }

    /// The fallbacks that have given no positive evidence of being other storage.
    pub fn unproven_fallbacks(&self) -> impl Iterator<Item = &Bucket<'a, B>> {
        let is_proved =
            |other: &Bucket<B>| self.bucket.known(Capability::ProvedDistinctFrom(&other.place_of(""))) == Some(true);
        self.fallbacks.iter().filter(move |fallback| !is_proved(fallback))
    }

    /// Call it before any write to a user's key. It fails if the write could land in a fallback, or in another bucket.
    pub async fn allow_replacing(&self, key: &Key) -> Result<(), WriteError> {
        let name = &self.bucket.stored_key(key.as_str());
        let mut doubt = self.unverified_fallback.clone();
        match self.bucket.hidden_folder(name).await {
            Ok(Some(_)) => return Err(hidden_folder().into()),
            Ok(None) => {}
            Err(failure) => doubt = Some(failure),
        }
        if doubt.is_none() && self.unproven_fallbacks().next().is_none() {
            return Ok(());
        }
        // To create a key destroys nothing.
        let object = match self.bucket.presence(name).await? {
            Presence::Present(object) => object,
            // An object that main will not show cannot be compared.
            Presence::Denied if matches!(self.bucket.lists(key.as_str()).await, Ok(true)) => {
                return Err(self.bucket.failure(FaultKind::Denied).into());
            }
            Presence::Absent | Presence::Denied => return Ok(()),
        };
        if let Some(failure) = doubt {
            return Err(failure.into());
        }
        for fallback in self.unproven_fallbacks() {
            match self.serves_twin(fallback, key, &object).await {
                Ok(true) => return Err(self.note_same_storage(fallback)),
                Ok(false) => {}
                // It has been asked for a sample of main's objects, so its outage need not stop a client's write.
                Err(failure) if failure.fault.is_transient() => {}
                Err(failure) => return Err(failure.into()),
            }
        }
        Ok(())
    }

    /// As `allow_replacing`, for a key that no client has named. A website may serve one folder of main with no sign of
    /// that in its URL, so the key's first folder is ruled out too.
    pub async fn allow_removing(&self, key: &Key) -> Result<(), WriteError> {
        self.allow_replacing(key).await?;
        let Some((first, _)) = key.as_str().split_once('/') else { return Ok(()) };
        for fallback in self.unproven_fallbacks() {
            let folder = self.bucket.stored_key(&format!("{first}/"));
            let [outer, inner] = [self.bucket.config, fallback.config].map(Rc::clone);
            let guess = &Nesting { outer, inner, folder, is_certain: false };
            if self.bucket.compare_inside(guess, &self.bucket.stored_key(key.as_str())).await? == Some(Likeness::Twin) {
                return Err(self.note_same_storage(fallback));
            }
        }
        Ok(())
    }

    /// Fails if a fallback is a folder of main. The usual proof cannot see that, because its token is outside the folder.
    pub async fn rule_out_fallback_inside(&self) -> Result<(), WriteError> {
        let is_fallback =
            |nesting: &&Nesting| self.fallbacks.iter().any(|other| other.config.name == nesting.inner.name);
        for nesting in self.bucket.nestings().filter(is_fallback) {
            if !nesting.is_certain && self.bucket.holds(nesting, &nesting.folder).await? {
                return Err(self.same_storage(&nesting.inner));
            }
        }
        Ok(())
    }

    async fn look_for_main(&self, other: &Bucket<'a, B>, token: &Token) -> Result<Sighting, BucketError> {
        let sighting = token.look_in(self, other).await?;
        if sighting != Sighting::Unclear {
            return Ok(sighting);
        }
        let samples = self.sample_keys().await?;
        for key in &samples {
            if let Presence::Present(object) = self.bucket.presence(&self.bucket.stored_key(key.as_str())).await?
                && self.serves_twin(other, key, &object).await?
            {
                return Ok(Sighting::Seen);
            }
        }
        // Those objects may be private in a bucket whose others are public by their ACL.
        if !samples.is_empty()
            && !other.config.is_private()
            && let Some(public) = Token::write_public(self).await
        {
            return public
                .read_in(self, other)
                .await
                .map(|seen| if seen == Sighting::Seen { seen } else { Sighting::Unclear });
        }
        Ok(Sighting::Unclear)
    }

    /// The first and the last of main's first few objects.
    async fn sample_keys(&self) -> Result<Vec<Key>, BucketError> {
        let mut keys = Vec::new();
        for after in [None, Some(format!("{}{LAST_CHARACTER}", Key::reserved("").as_str()))] {
            let query = Query { prefix: "", by_folder: false, after: after.as_deref(), limit: SAMPLE_SIZE };
            let page = match self.bucket.list("", query).await {
                Err(failure) if !failure.fault.is_transient() => break,
                page => page?,
            };
            let listed = page.entries.into_iter().filter_map(|entry| Key::new(entry.name).ok());
            keys.extend(listed.filter(|key| !key.is_reserved() && !key.as_str().ends_with('/')));
            if !keys.is_empty() || page.next_after.is_none() {
                break;
            }
        }
        let last = keys.pop();
        Ok(keys.into_iter().take(1).chain(last).collect())
    }

    /// Whether the other bucket serves main's object for this key, under any name that it would have there.
    async fn serves_twin(&self, other: &Bucket<'a, B>, key: &Key, object: &Head) -> Result<bool, BucketError> {
        for name in self.names_in(other, key) {
            if other.likeness_to(&name, object).await? == Likeness::Twin
                && !(name == other.stored_key(key.as_str()) && self.lacks_what_it_has_served(other).await?)
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// An application that writes to both buckets makes twins too. A key that only the other one has tells them apart.
    async fn lacks_what_it_has_served(&self, other: &Bucket<'a, B>) -> Result<bool, BucketError> {
        let Some(key) = self.bucket.context.isolate.served.last(&other.place_of("")) else { return Ok(false) };
        Ok(matches!(self.bucket.presence(&self.bucket.stored_key(key.as_str())).await?, Presence::Absent)
            && matches!(other.presence(&other.stored_key(key.as_str())).await?, Presence::Present(_)))
    }

    /// Where the other bucket would have main's key if it were main, held main in a folder, or were a folder of main.
    pub(super) fn names_in(&self, other: &Bucket<'_, B>, key: &Key) -> Vec<String> {
        let place = self.bucket.place_of("");
        let path = place.split_once("://").map_or(&*place, |(_, rest)| rest);
        let folders = path.match_indices('/').filter_map(|(at, _)| path.get(at + 1..));
        let mut names: Vec<_> = folders.map(|folder| other.stored_key(&[folder, key.as_str()].concat())).collect();
        let [main_prefix, other_prefix] = [&self.bucket, other].map(|bucket| bucket.stored_key(""));
        if other_prefix.starts_with(&main_prefix) && other_prefix != main_prefix {
            names.push(main_prefix + key.as_str());
        }
        names
    }

    /// The name says under which settings the proof was made, for `seal`.
    fn proof_name(&self, others: &[Bucket<'_, B>]) -> Key {
        let places: Vec<_> = others.iter().chain([&self.bucket]).map(|bucket| bucket.place_of("")).collect();
        let places = fingerprint(&places.iter().map(String::as_str).collect::<Vec<_>>());
        Key::unchecked(format!("{}{places}-probe", own_proofs(&self.bucket).as_str()))
    }

    fn note_distinct(&self, other: &Bucket<B>, sighting: Sighting) {
        let place = &other.place_of("");
        self.bucket.observe(Capability::DistinctFrom(place), Observed::Lasting(true));
        self.bucket.observe(Capability::ProvedDistinctFrom(place), Observed::Lasting(sighting == Sighting::Absent));
    }

    fn note_same_storage(&self, other: &Bucket<B>) -> WriteError {
        self.bucket.observe(Capability::DistinctFrom(&other.place_of("")), Observed::ForNow(false));
        self.same_storage(other.config)
    }

    fn same_storage(&self, other: &BucketConfig) -> WriteError {
        let message = format!(
            "Buckets {0} and {1} are the same storage: what is written to {0} shows in {1}, which must never be \
             written. Correct {0}_BUCKET_URL or {1}_BUCKET_URL.",
            self.bucket.config.name, other.name
        );
        ApiError::forbidden("AccessDenied", message).into()
    }
}

/// The start of the names of the proofs that this release makes under these settings.
pub(super) fn own_proofs<B: ProxyBackend>(main: &Bucket<B>) -> Key {
    Key::reserved(&format!("identity/{}-", short_fingerprint(&main.context.config().routes.layout(), 12)))
}

pub fn hidden_folder() -> ApiError {
    ApiError::forbidden(
        "AccessDenied",
        "That key is in a folder that is the storage of another of this Worker's buckets.",
    )
}
