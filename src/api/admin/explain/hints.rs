//! Looking for a missing file nearby, to suggest the setting that would find it.

use futures_util::{StreamExt, stream};

use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, Query, ReadOptions};
use crate::config::Site;
use crate::context::{Context, costs};
use crate::protocol::key::Key;

/// A website cannot be listed, so the usual folders are tried there.
const USUAL_FOLDERS: [&str; 4] = ["uploads/", "media/", "wp-content/uploads/", "sites/default/files/"];
const MOST_GUESSES: usize = 12;

/// How the key in the bucket may differ from the one that was asked for.
enum Guess {
    /// The bucket has this folder before the key.
    Inside(String),
    /// The URL has this folder before the key.
    Without(String),
}

/// Returns advice if a bucket of the key's chain has the file in another folder.
pub async fn suggest<B: ProxyBackend>(context: &Context<B>, site: &Site, key: &Key) -> Option<String> {
    let chain = &context.config().routes.find(site, key)?;
    let buckets = chain.fallbacks.iter().chain([chain.main]).map(|config| Bucket::of(context, chain, config));
    for bucket in buckets {
        if context.subrequests_left() < costs::HINT_START {
            break;
        }
        let mut guesses: Vec<_> = folders_of(key.as_str()).take(3).map(Guess::Without).collect();
        guesses.extend(likely_folders(&bucket).await.into_iter().map(Guess::Inside));
        guesses.truncate(MOST_GUESSES);
        let tries = stream::iter(guesses).map(async |guess| guess.advice(&bucket, key).await);
        if let Some(advice) = tries.buffered(costs::AT_ONCE).filter_map(std::future::ready).next().await {
            return Some(advice);
        }
    }
    None
}

/// The folders that hold the bucket's first key, and those at its top.
async fn likely_folders<B: ProxyBackend>(bucket: &Bucket<'_, B>) -> Vec<String> {
    let mut folders = Vec::new();
    for by_folder in [false, true] {
        let Ok(page) = bucket.list("", Query { prefix: "", by_folder, after: None, limit: 20 }).await else {
            return USUAL_FOLDERS.map(str::to_owned).into();
        };
        let names = page.entries.iter().map(|entry| &entry.name).filter(|name| !name.starts_with('.'));
        for folder in names.take(if by_folder { usize::MAX } else { 1 }).flat_map(|name| folders_of(name).take(3)) {
            if !folders.contains(&folder) {
                folders.push(folder);
            }
        }
    }
    folders.sort_by_key(|folder| !USUAL_FOLDERS.contains(&folder.as_str()));
    folders
}

/// For `a/b/c.jpg`, these are `a/` and `a/b/`.
fn folders_of(name: &str) -> impl Iterator<Item = String> {
    name.match_indices('/').filter_map(|(at, _)| name.get(..=at)).map(str::to_owned)
}

impl Guess {
    async fn advice<B: ProxyBackend>(&self, bucket: &Bucket<'_, B>, key: &Key) -> Option<String> {
        let name = match self {
            Self::Inside(folder) => format!("{folder}{}", key.as_str()),
            Self::Without(folder) => key.as_str().strip_prefix(folder)?.to_owned(),
        };
        let other = Key::new(name).ok().filter(|_| bucket.context.subrequests_left() >= costs::HINT_GUESS)?;
        bucket.find(&other, &ReadOptions::default()).await.ok()??;
        let bucket_name = &bucket.config.name;
        let fix = match self {
            Self::Inside(folder) => {
                format!(
                    "set {bucket_name}_PREFIX to {:?}",
                    [&bucket.config.prefix, folder.trim_end_matches('/')].concat()
                )
            }
            Self::Without(folder) => {
                let stripped_so_far = bucket.context.config().strip_path.as_deref();
                let folders: Vec<_> = stripped_so_far.into_iter().chain([folder.trim_end_matches('/')]).collect();
                format!("set STRIP_PATH to {:?}", format!("/{}", folders.join("/")))
            }
        };
        Some(format!("Bucket {bucket_name} has {:?}. If that is the file, {fix}.", other.as_str()))
    }
}
