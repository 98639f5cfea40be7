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
use crate::config::{BucketConfig, Chain, Nesting, are_known_to_overlap};
use crate::context::{Purpose, costs};
use crate::protocol::api_error::ApiError;
use crate::protocol::fault::FaultKind;
use crate::protocol::hash::{fingerprint, short_fingerprint};
use crate::protocol::key::{Key, LAST_CHARACTER};

/// The keys that are listed to find main's first objects.
const SAMPLE_SIZE: usize = 20;

/// How many folders down in main a website's root is looked for.
const DEEPEST_HIDDEN_ROOT: usize = 3;

/// A release raises this when its writes would falsify an earlier release's verdict. See `seal`.
const PROOF_VERSION: &str = "1";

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
        let is_down = |other: &&&Bucket<B>| {
            self.bucket.context.purpose != Purpose::Background && other.known(Capability::Down).is_some()
        };
        if let Some(down) = unknown.iter().find(is_down) {
            return Ok(Some(down.failure(FaultKind::Unreachable)));
        }

        let token = &Token::write(self).await?;
        let mut sightings = join_all(unknown.iter().map(|other| token.look_in(self, other))).await;
        self.look_for_objects(&unknown, &mut sightings).await?;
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
            self.store_proof(proof).await;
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

    /// The subrequests that `allow_replacing` may take.
    pub fn cost_of_allowing(&self) -> usize {
        self.unproven_fallbacks().count() * costs::RULING_OUT_TWIN + usize::from(self.unverified_fallback.is_some())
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
            if self.bucket.context.subrequests_left() < costs::RULING_OUT_TWIN {
                return Err(ApiError::out_of_subrequests().into());
            }
            match self.serves_twin_anywhere(fallback, key, &object).await {
                Ok(true) => return Err(self.note_same_storage(fallback)),
                Ok(false) => {}
                // It has been asked for a sample of main's objects, so its outage need not stop a client's write.
                Err(failure) if failure.fault.is_transient() => {}
                Err(failure) => return Err(failure.into()),
            }
        }
        Ok(())
    }

    /// As `serves_twin`. A website may also serve one folder of main with no sign of that in its URL.
    async fn serves_twin_anywhere(&self, other: &Bucket<'a, B>, key: &Key, object: &Head) -> Result<bool, BucketError> {
        for (slash, _) in key.as_str().match_indices('/').take(DEEPEST_HIDDEN_ROOT) {
            let rest = key.as_str().get(slash + 1..).filter(|rest| !rest.is_empty());
            if let Some(rest) = rest
                && other.likeness_to(&other.stored_key(rest), object).await? == Likeness::Twin
            {
                return Ok(true);
            }
        }
        self.serves_twin(other, key, object).await
    }

    /// The further proofs that a reset needs, because it removes objects that no client has named.
    pub async fn prove_own_storage(&self, chain: &'a Chain<'a>) -> Result<(), WriteError> {
        self.rule_out_fallback_inside().await?;
        self.rule_out_front().await?;
        let routes = &self.bucket.context.config().routes;
        let mains = routes
            .all()
            .filter_map(|route| route.buckets.first())
            .filter(|main| !main.needs_tenant() && !are_known_to_overlap(main, self.bucket.config, self.bucket.tenant));
        let mains: Vec<_> = mains.map(|main| Bucket::of(self.bucket.context, chain, main)).collect();
        self.prove_identity(&mains).await?.map_or(Ok(()), |failure| Err(failure.into()))
    }

    /// Fails if a fallback is a website or another Worker in front of main. It would show main's own copies as their
    /// sources, and never a token under `.fallback/`.
    async fn rule_out_front(&self) -> Result<(), WriteError> {
        for website in self.unproven_fallbacks().filter(|fallback| !fallback.config.has_credential()) {
            let attempt = async {
                let token = Token::write_in_plain_sight(self).await?;
                let sighting = token.read_in(self, website).await;
                token.remove(self).await?;
                Ok::<_, WriteError>(Observed::ForNow(sighting? == Sighting::Seen))
            };
            if self.bucket.probe(Capability::ServedBy(&website.place_of("")), attempt).await? {
                return Err(self.note_same_storage(website));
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

    /// A client's write does not wait for it.
    async fn store_proof(&self, proof: &Key) {
        async fn store<B: ProxyBackend>(main: Bucket<'_, B>, proof: &Key) {
            let _ = Writer::unproven(main).put(proof, HeaderMap::new(), Upload::empty(), &Precondition::None).await;
        }
        let Bucket { context, config, tenant, .. } = self.bucket;
        if context.purpose == Purpose::Background {
            return store(self.bucket, proof).await;
        }
        let config = Rc::clone(config);
        let tenant = tenant.map(str::to_owned);
        let proof = proof.clone();
        context
            .in_background(async move |context| store(Bucket::new(&context, &config, tenant.as_deref()), &proof).await);
    }

    /// Settles what the token has left unclear, as far as the invocation can afford. There is one sighting for each of
    /// the `others`.
    async fn look_for_objects(
        &self,
        others: &[&Bucket<'a, B>],
        sightings: &mut [Result<Sighting, BucketError>],
    ) -> Result<(), BucketError> {
        let is_unclear = |sighting: &Result<Sighting, _>| matches!(sighting, Ok(Sighting::Unclear));
        if !sightings.iter().any(is_unclear) || !self.can_afford_proof() {
            return Ok(());
        }
        let samples = self.sample_keys().await?;
        for key in &samples {
            let Presence::Present(object) = self.bucket.presence(&self.bucket.stored_key(key.as_str())).await? else {
                continue;
            };
            for (other, sighting) in others.iter().zip(&mut *sightings) {
                if is_unclear(sighting) && self.can_afford_proof() {
                    let is_twin = self.serves_twin(other, key, &object).await;
                    *sighting = is_twin.map(|is_twin| if is_twin { Sighting::Seen } else { Sighting::Unclear });
                }
            }
        }
        // Those objects may be private in a bucket whose others are public by their ACL.
        let mut public = None;
        for (other, sighting) in others.iter().zip(sightings) {
            if samples.is_empty() || other.config.is_private() || !is_unclear(sighting) || !self.can_afford_proof() {
                continue;
            }
            if public.is_none() {
                public = Token::write_public(self).await;
            }
            let Some(token) = &public else { break };
            *sighting = token
                .read_in(self, other)
                .await
                .map(|seen| if seen == Sighting::Seen { seen } else { Sighting::Unclear });
        }
        Ok(())
    }

    /// Whether the proof may go on, and still leave enough subrequests for the write itself.
    pub(super) fn can_afford_proof(&self) -> bool {
        self.bucket.context.subrequests_left() >= costs::AFTER_PROOF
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
    let mut parts = main.context.config().routes.layout();
    parts.push(PROOF_VERSION);
    Key::reserved(&format!("identity/{}-", short_fingerprint(&parts, 12)))
}

pub fn hidden_folder() -> ApiError {
    ApiError::forbidden(
        "AccessDenied",
        "That key is in a folder that is the storage of another of this Worker's buckets.",
    )
}
