//! Copying an object up into main. A copy creates a key, or replaces the very copy that was seen there, and nothing else.

mod outcome;
mod parts;
mod transfer;

pub use outcome::{Copied, CopyError, Landed, log_copy_error};
pub use parts::Parts;
pub use transfer::{Recorder, Transfer};

use crate::backend::{ProxyBackend, Severity};
use crate::bucket::{Answer, Bucket, Integrity, MissReason, Object, Precondition, ReadOptions, Readable, Writer};
use crate::cache;
use crate::config::{BucketConfig, Chain};
use crate::context::Context;
use crate::overlay::is_marked;
use crate::protocol::etag::{ETag, same_bytes};
use crate::protocol::fault::FaultKind;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

/// What the caller knows of a key.
#[derive(Clone, Copy, Default)]
pub struct Hints<'a> {
    /// Whether main may have the key. This is false when the caller has just seen that main lacks it, which can save a
    /// request to main.
    pub may_be_there: bool,
    /// The fallback whose listing shows the key, and the size that it gives. No other bucket may then stand in.
    pub listed: Option<(&'a str, u64)>,
    pub keeps_failing: bool,
}

/// The copying of one key.
pub struct Copier<'a, B> {
    context: &'a Context<B>,
    chain: &'a Chain<'a>,
    key: &'a Key,
    pub writer: Writer<'a, B>,
    /// The ETag of the outdated copy that is to be replaced.
    replaces: Option<&'a ETag>,
    precondition: Precondition,
}

impl<'a, B: ProxyBackend> Copier<'a, B> {
    pub async fn new(
        context: &'a Context<B>,
        chain: &'a Chain<'a>,
        key: &'a Key,
        replaces: Option<&'a ETag>,
    ) -> Result<Self, CopyError> {
        let writer = open_for_copies(context, chain).await?;
        let precondition = guard(&writer, replaces).await?;
        Ok(Self { context, chain, key, writer, replaces, precondition })
    }

    pub async fn copy(&self, hints: Hints<'_>, state: &mut Option<Parts>) -> Result<Copied, CopyError> {
        let must_ask_main =
            hints.may_be_there || self.replaces.is_some() || !self.is_conditional() || self.respects_deletes();
        // The parts took time, in which the key may have been written or deleted.
        if state.as_ref().map_or(must_ask_main, Parts::are_uploaded)
            && let Some(settled) = self.ask_main().await?
        {
            Parts::abandon(state, &self.writer, self.key).await;
            return Ok(settled);
        }
        if let Some(parts) = state {
            self.transfer(self.fallback(&parts.bucket)?)?.resume(state).await
        } else {
            let Some((object, source)) = self.read_source(hints.listed).await? else { return Ok(Copied::Skipped) };
            self.transfer(source)?.start(object, hints.keeps_failing, state).await
        }
    }

    /// Copies the object in a single upload, for a caller that waits for the result.
    pub async fn copy_at_once(&self) -> Result<Copied, CopyError> {
        let Some((object, source)) = self.read_source(None).await? else { return Ok(Copied::Skipped) };
        self.transfer(source)?.store(object).await
    }

    /// Whether a visitor's own read of a fallback can be stored, with nothing asked again.
    pub fn can_store_from(&self, source: &BucketConfig) -> bool {
        self.is_conditional() && self.chain.fallbacks.first().is_some_and(|first| first.name == source.name)
    }

    pub async fn store(&self, object: Object<B::Body>, source: &BucketConfig) -> Result<Copied, CopyError> {
        self.transfer(self.fallback(&source.name)?)?.store(object).await
    }

    /// Reports the result of a try. If the copy has landed, this evicts main's cached miss and logs any lost headers.
    pub async fn announce(&self, host: &str, copied: &Copied) {
        let Copied::Done(Landed { lost, .. }) = copied else { return };
        cache::evict(&self.writer.bucket, host, self.key).await;
        if !lost.is_empty() {
            let line = serde_json::json!({ "copy": self.key.as_str(), "altered": lost });
            self.context.backend.log(Severity::Info, &line.to_string());
        }
    }

    /// Looks at the key in main. Returns the outcome if no copy should be made, and `None` if the copy should go ahead.
    async fn ask_main(&self) -> Result<Option<Copied>, CopyError> {
        // A GET, because the miss of a HEAD takes a second request to settle.
        let in_main =
            match self.writer.bucket.read(self.key, &ReadOptions { as_stored: true, ..ReadOptions::default() }).await {
                Answer::Failure(failure) => return Err(failure.into()),
                Answer::Miss(miss) if miss.reason == MissReason::VersionedDelete && self.respects_deletes() => {
                    return Ok(Some(Copied::Skipped));
                }
                Answer::Hit(in_main) => Some(Object { body: None, ..in_main }),
                _ => None,
            };
        if self.respects_deletes() && is_marked(self.context, self.chain, self.key).await? {
            return Ok(Some(Copied::Skipped));
        }
        let Some(in_main) = in_main else { return Ok(self.replaces.map(|_| Copied::Skipped)) };
        Ok(match (&in_main.record, same_bytes(self.replaces, in_main.headers.etag().as_ref())) {
            (Some(record), true) if record.integrity == Integrity::Untouched => None,
            (_, false) if in_main.is_copy => {
                Some(Copied::Done(Landed { size: in_main.size().unwrap_or(0), ..Landed::default() }))
            }
            _ => Some(Copied::Skipped),
        })
    }

    /// A lower bucket's object may be far older, so none is taken from below a bucket that may be hiding the key.
    async fn read_source(
        &self,
        listed: Option<(&str, u64)>,
    ) -> Result<Option<(Object<B::Body>, Bucket<'a, B>)>, CopyError> {
        let named = listed.map(|(name, _)| self.fallback(name)).transpose()?;
        let all = self.chain.fallbacks.iter().map(|config| Bucket::of(self.context, self.chain, config));
        let mut denying: Vec<Bucket<B>> = Vec::new();
        // A read returns the empty object that stands for a folder only when `as_stored` is set.
        let options = &ReadOptions { as_stored: self.key.as_str().ends_with('/'), ..ReadOptions::default() };
        for source in named.map_or_else(|| all.collect(), |named| vec![named]) {
            match source.read(self.key, options).await {
                Answer::Hit(object) => {
                    for above in denying {
                        if above.lists(self.key.as_str()).await? {
                            return Err(above.failure(FaultKind::Denied).into());
                        }
                    }
                    return Ok(Some((source.as_stored(self.key, object, listed.map(|(_, size)| size)).await?, source)));
                }
                Answer::Failure(failure) => return Err(failure.into()),
                Answer::Miss(miss) if miss.reason == MissReason::Denied => denying.push(source),
                _ => {}
            }
        }
        match (named, denying.first()) {
            (Some(_), Some(source)) => Err(source.failure(FaultKind::Denied).into()),
            (Some(source), None) if !options.as_stored => Err(source.failure(FaultKind::Unserved).into()),
            _ => Ok(None),
        }
    }

    fn fallback(&self, name: &str) -> Result<Bucket<'a, B>, CopyError> {
        let config = self.chain.fallbacks.iter().find(|bucket| bucket.name == name);
        let config = config.ok_or_else(|| CopyError::permanent("Its bucket is no longer in the chain."))?;
        Ok(Bucket::of(self.context, self.chain, config))
    }

    fn transfer(&self, source: Bucket<'a, B>) -> Result<Transfer<'_, B>, CopyError> {
        let routes = &self.context.config().routes;
        routes.check_copy(self.chain, source.config, self.key).map_err(|reason| CopyError::permanent(&reason))?;
        Ok(Transfer {
            source,
            writer: &self.writer,
            key: self.key,
            precondition: &self.precondition,
            recorder: &**source.config,
            main: &self.writer,
        })
    }

    fn is_conditional(&self) -> bool {
        self.precondition != Precondition::None
    }

    fn respects_deletes(&self) -> bool {
        self.context.config().writing.respect_deletes
    }
}

/// Opens main for copying. Unlike an upload, a copy can wait, so this fails until main has been proved to be different
/// storage from every fallback.
pub async fn open_for_copies<'a, B: ProxyBackend>(
    context: &'a Context<B>,
    chain: &'a Chain<'a>,
) -> Result<Writer<'a, B>, CopyError> {
    let writer = Writer::open(context, chain).await?;
    writer.unverified_fallback.clone().map_or(Ok(writer), |failure| Err(failure.into()))
}

/// Returns the precondition that lets a copy replace only the object with the ETag `replaces`, or only create the key
/// if there is no such ETag. Fails if the bucket would ignore the precondition, unless `ALLOW_COPY_RACE` is set.
pub async fn guard<B: ProxyBackend>(
    writer: &Writer<'_, B>,
    replaces: Option<&ETag>,
) -> Result<Precondition, CopyError> {
    let precondition = replaces.map_or(Precondition::Absent, |etag| Precondition::Matches(etag.to_owned()));
    if writer.honours(&precondition).await? {
        Ok(precondition)
    } else if writer.bucket.context.config().writing.allow_copy_race {
        Ok(Precondition::None)
    } else {
        Err(CopyError::permanent(&format!(
            "Bucket {} does not honour {}, so a copy could replace an upload made at the same moment. Set \
             ALLOW_COPY_RACE to accept that.",
            writer.bucket.config.name,
            if replaces.is_some() { "If-Match on a write" } else { "create-only writes" }
        )))
    }
}
