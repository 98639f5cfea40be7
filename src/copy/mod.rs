//! Copying an object up into main. A copy creates a key, or replaces the very copy that was seen there, and nothing else.

mod guard;
mod outcome;
mod parts;
mod transfer;

pub use guard::{Guard, check_precondition};
use http::HeaderMap;
pub use outcome::{Copied, CopyError, Landed, log_copy_error};
pub use parts::Parts;
pub use transfer::{Recorder, Transfer};

use crate::backend::{ProxyBackend, Severity};
use crate::bucket::{
    Answer, Bucket, CopyRecord, MissReason, Object, Precondition, ReadOptions, Readable, StorageId, Writer,
};
use crate::cache;
use crate::config::{BucketConfig, Chain};
use crate::context::Context;
use crate::destroy::{Permit, permit_for_copy};
use crate::overlay::{is_marked, may_have_markers};
use crate::protocol::etag::{ETag, Md5, same_bytes};
use crate::protocol::fault::FaultKind;
use crate::protocol::key::Key;

/// What the caller knows of a key.
#[derive(Clone, Copy, Default)]
pub struct Hints<'a> {
    /// Whether main may have the key. This is false when the caller has just seen that main lacks it, which can save a
    /// request to main.
    pub may_be_there: bool,
    /// The fallback whose listing shows the key, and the size that it gives. No other bucket may then stand in.
    pub listed: Option<(&'a str, u64)>,
    /// The ETag of the outdated copy that is to be replaced.
    pub replaces: Option<&'a ETag>,
    pub keeps_failing: bool,
}

/// The copying of one key.
pub struct Copier<'a, B> {
    context: &'a Context<B>,
    chain: &'a Chain<'a>,
    key: &'a Key,
    pub writer: Writer<'a, B>,
    /// The guard for creating the key.
    creating: Guard,
}

/// What a look at main has settled.
enum InMain {
    /// Main lacks the key, or has the outdated copy that the permit is for.
    GoAhead(Option<Permit>),
    Settled(Copied),
}

/// A copy records which fallback it came from.
struct FromFallback<'a> {
    name: &'a str,
    storage: StorageId,
}

impl Recorder for FromFallback<'_> {
    fn record(&self, key: &Key, source: &HeaderMap, size: u64, md5: Option<Md5>) -> HeaderMap {
        CopyRecord::write(key, self.name, &self.storage, source, size, md5)
    }

    fn receipt_name(&self, key: &Key, source_etag: Option<&ETag>) -> Key {
        CopyRecord::receipt_name(key, source_etag)
    }
}

impl<'a, B: ProxyBackend> Copier<'a, B> {
    pub async fn new(context: &'a Context<B>, chain: &'a Chain<'a>, key: &'a Key) -> Result<Self, CopyError> {
        let writer = open_for_copies(context, chain).await?;
        writer.bucket.learn_if_hidden(key).await?;
        let creating = Guard::new(&writer, None).await?;
        Ok(Self { context, chain, key, writer, creating })
    }

    pub async fn copy(&self, hints: Hints<'_>, state: &mut Option<Parts>) -> Result<Copied, CopyError> {
        // Each step of a replacement needs a permit. Any parts took time, in which the key may have been written.
        let must_ask_main = hints.replaces.is_some()
            || match state {
                Some(parts) => parts.are_uploaded(),
                None => hints.may_be_there || !self.is_conditional() || may_have_markers(&self.writer.bucket).await,
            };
        let mut replacing = None;
        if must_ask_main {
            match self.ask_main(hints.replaces).await? {
                InMain::GoAhead(None) => {}
                InMain::GoAhead(Some(permit)) => replacing = Some(Guard::new(&self.writer, Some(&permit)).await?),
                InMain::Settled(settled) => {
                    Parts::abandon(state, &self.writer, self.key).await;
                    return Ok(settled);
                }
            }
        }
        let guard = replacing.as_ref().unwrap_or(&self.creating);
        if let Some(parts) = state {
            let source = self.fallback(&parts.bucket)?;
            self.transfer(source, guard, &self.recorder(source).await?).resume(state).await
        } else {
            let Some((object, source)) = self.read_source(hints.listed).await? else { return Ok(Copied::Skipped) };
            self.refuse_error_page(source, &object, hints.listed.map(|(_, size)| size)).await?;
            self.transfer(source, guard, &self.recorder(source).await?).start(object, hints.keeps_failing, state).await
        }
    }

    /// Copies the object in a single upload, for a caller that waits for the result.
    pub async fn copy_at_once(&self) -> Result<Copied, CopyError> {
        let Some((object, source)) = self.read_source(None).await? else { return Ok(Copied::Skipped) };
        self.store(object, source.config).await
    }

    /// Whether a visitor's own read of a fallback can be stored, with nothing asked again.
    pub fn can_store_from(&self, source: &BucketConfig) -> bool {
        self.is_conditional() && self.chain.fallbacks.first().is_some_and(|first| first.name == source.name)
    }

    pub async fn store(&self, object: Object<B::Body>, source: &BucketConfig) -> Result<Copied, CopyError> {
        let source = self.fallback(&source.name)?;
        self.refuse_error_page(source, &object, None).await?;
        self.transfer(source, &self.creating, &self.recorder(source).await?).store(object).await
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

    /// A delete marker of the provider's own stops no copy. A lifecycle rule leaves one too, and so does an operator who
    /// resolves a conflict.
    async fn ask_main(&self, replaces: Option<&ETag>) -> Result<InMain, CopyError> {
        const SKIPPED: InMain = InMain::Settled(Copied::Skipped);
        // A GET, because the miss of a HEAD takes a second request to settle.
        let options = &ReadOptions { as_stored: true, ..ReadOptions::default() };
        let in_main = self.writer.bucket.find(self.key, options).await?.map(Object::into_head);
        if self.context.config().writing.heeds_markers() && is_marked(self.context, self.chain, self.key).await? {
            return Ok(SKIPPED);
        }
        Ok(match in_main {
            None if replaces.is_none() => InMain::GoAhead(None),
            Some(copy) if copy.is_copy && same_bytes(replaces, copy.stored_etag().as_ref()) => {
                let permit = permit_for_copy(self.context, self.chain, self.key, &copy).await?;
                permit.map_or(SKIPPED, |permit| InMain::GoAhead(Some(permit)))
            }
            Some(copy) if copy.is_copy => {
                InMain::Settled(Copied::Done(Landed { size: copy.size().unwrap_or(0), ..Landed::default() }))
            }
            _ => SKIPPED,
        })
    }

    /// A copy stays for good, so it needs more evidence than a read does that the object is the file itself.
    async fn refuse_error_page(
        &self,
        source: Bucket<'a, B>,
        object: &Object<B::Body>,
        listed_size: Option<u64>,
    ) -> Result<(), CopyError> {
        let is_as_listed = listed_size.is_some() && listed_size == object.size();
        if is_as_listed || !source.is_likely_error_page(self.key, object).await? {
            return Ok(());
        }
        Err(CopyError::permanent("Its site has sent a page or a message, which may not be the file itself."))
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

    /// Fails if the copy would show the object to a chain that does not get it now.
    async fn recorder(&self, source: Bucket<'a, B>) -> Result<FromFallback<'a>, CopyError> {
        let routes = &self.context.config().routes;
        routes.check_copy(self.chain, source.config, self.key).map_err(|reason| CopyError::permanent(&reason))?;
        Ok(FromFallback { name: &source.config.name, storage: source.storage_id().await? })
    }

    fn transfer<'t>(&'t self, source: Bucket<'a, B>, guard: &'t Guard, recorder: &'t FromFallback) -> Transfer<'t, B> {
        Transfer { source, writer: &self.writer, key: self.key, guard, recorder, main: &self.writer }
    }

    fn is_conditional(&self) -> bool {
        *self.creating.precondition() != Precondition::None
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
