//! The end of a reset: unfinished uploads, the provider's own delete markers, and the Worker's own folder.

use super::reset::{Position, Progress, Stop, Target};
use super::scope::Fork;
use crate::backend::ProxyBackend;
use crate::bucket::{PAGE_SIZE, Query, WriteError, Writer};
use crate::cache;
use crate::config::Chain;
use crate::context::costs;
use crate::overlay::provider_markers::{self, IGNORED};
use crate::overlay::{MARKERS, Next};
use crate::protocol::api_error::ApiError;
use crate::protocol::key::{Key, LAST_CHARACTER};

pub struct Cleanup<'a, B> {
    pub fork: &'a Fork<'a>,
    pub target: &'a Target,
    /// One for each of the fork's chains.
    pub writers: &'a [Writer<'a, B>],
}

impl<B: ProxyBackend> Cleanup<'_, B> {
    pub async fn run(&self, progress: &mut Progress) -> Result<(), Stop> {
        let (first, mut after) = match progress.position.take() {
            Some(Position::Cleanup(index, after)) => (index, after),
            _ => (0, None),
        };
        for (index, (chain, writer)) in self.fork.chains.iter().zip(self.writers).enumerate().skip(first) {
            // Routes that share a main are dealt with together, under the first of them.
            if self.fork.chains.iter().take(index).any(|earlier| earlier.main.name == chain.main.name) {
                continue;
            }
            progress.position = Some(Position::Cleanup(index, after.clone()));
            self.abort_uploads(writer, progress).await?;
            self.ignore_provider_markers(writer, index, after.take(), progress).await?;
            if self.target.prefix().is_empty() && self.fork.is_alone && self.is_empty(writer).await? {
                empty_own_folder(writer).await?;
            }
        }
        Ok(())
    }

    async fn abort_uploads(&self, writer: &Writer<'_, B>, progress: &mut Progress) -> Result<(), Stop> {
        make_room(writer, costs::RESET_STEP)?;
        let has_endpoint = writer.bucket.context.config().writing.bucket_name.is_some();
        let uploads = match writer.open_uploads().await {
            // Without the endpoint, main's credential has had no need of that permission.
            Err(error @ WriteError::Failed(_)) if !has_endpoint && !error.may_be_temporary() => Vec::new(),
            listed => listed?,
        };
        for upload in uploads {
            let Some((key, chain)) = &self.locate(writer, &upload.key) else { continue };
            let is_own = writer.bucket.context.config().routes.check_reset(chain, key);
            is_own.map_err(|reason| ApiError::forbidden("AccessDenied", reason))?;
            make_room(writer, costs::RESET_STEP)?;
            writer.forget_upload(key, &upload.id).await?;
            match writer.abort(key, &upload.id).await {
                Err(WriteError::Rejected(error)) if error.code == "NoSuchUpload" => {}
                aborted => aborted?,
            }
            progress.removed += 1;
        }
        Ok(())
    }

    /// These are the markers of files that have expired, or that somebody has deleted directly in main.
    async fn ignore_provider_markers(
        &self,
        writer: &Writer<'_, B>,
        index: usize,
        mut after: Option<String>,
        progress: &mut Progress,
    ) -> Result<(), Stop> {
        let main = &writer.bucket;
        if let Target::Key(key) = self.target {
            // One key needs no permission to list versions.
            if let Some(marker) = main.provider_marker(key).await? {
                provider_markers::ignore(writer, &marker).await?;
            }
            return Ok(());
        }
        loop {
            make_room(writer, costs::RESET_STEP)?;
            let (mut markers, next) = main.provider_markers(self.target.prefix(), after.as_deref()).await?;
            markers.retain(|marker| self.locate(writer, marker.key.as_str()).is_some());
            for marker in provider_markers::not_yet_ignored(main, markers).await? {
                make_room(writer, costs::RESET_STEP)?;
                provider_markers::ignore(writer, &marker).await?;
                cache::evict(main, &self.fork.site.host, &marker.key).await;
                progress.position = Some(Position::Cleanup(index, Some(marker.key.as_str().to_owned())));
            }
            let Some(next) = next else { return Ok(()) };
            after = Some(if next.starts_with(Key::reserved("").as_str()) {
                past(Key::reserved("").as_str())
            } else {
                next
            });
            progress.position = Some(Position::Cleanup(index, after.clone()));
        }
    }

    /// A copy that stays needs its receipt.
    async fn is_empty(&self, writer: &Writer<'_, B>) -> Result<bool, Stop> {
        make_room(writer, 2 * costs::RESET_STEP)?;
        let mut merge = self.fork.merge(writer.bucket.context, "", None, costs::AT_ONCE * 10);
        Ok(matches!(merge.next(&[Key::reserved("")], |_| false).await?, Next::End))
    }

    fn locate(&self, writer: &Writer<B>, name: &str) -> Option<(Key, &Chain<'_>)> {
        let (key, chain) = self.fork.locate(name).filter(|_| self.target.includes(name))?;
        (chain.main.name == writer.bucket.config.name).then_some((key, chain))
    }
}

/// A marker that is there by now is a new delete, and the notes on the provider's markers are still needed.
async fn empty_own_folder<B: ProxyBackend>(writer: &Writer<'_, B>) -> Result<(), Stop> {
    let main = writer.bucket;
    let folder = Key::reserved("");
    let staying = |name: &str| [MARKERS, IGNORED].into_iter().find(|folder| name.starts_with(folder));
    let mut after = None;
    loop {
        make_room(writer, costs::RESET_STEP)?;

        let page = main
            .list("", Query { prefix: folder.as_str(), by_folder: false, after: after.as_deref(), limit: PAGE_SIZE })
            .await?;
        let names = page.entries.into_iter().filter(|entry| staying(&entry.name).is_none());
        let keys: Vec<_> = names.filter_map(|entry| Key::new(entry.name).ok()).collect();
        for batch in keys.chunks(if writer.takes_batches() { PAGE_SIZE } else { costs::AT_ONCE }) {
            make_room(writer, costs::AT_ONCE)?;
            writer.delete_all_own(batch).await.into_iter().collect::<Result<(), _>>()?;
        }
        let Some(last) = page.next_after else { return Ok(()) };
        after = Some(staying(&last).map_or(last, past));
    }
}

fn past(folder: &str) -> String {
    format!("{folder}{LAST_CHARACTER}")
}

fn make_room<B: ProxyBackend>(writer: &Writer<B>, cost: usize) -> Result<(), Stop> {
    let has_room = writer.bucket.context.subrequests_left() >= cost;
    if has_room { Ok(()) } else { Err(Stop::Spent) }
}
