//! Correcting the order of a server that walks real directories, as `SeaweedFS` does.
//!
//! It gives `a/b` before `a.txt`, where S3 gives it after: the orders differ where a character below `/` follows a
//! folder's name. A merge in the wrong order would lose keys, so each page is checked at both its ends.

use std::cmp::Ordering;

use super::{Page, RawPage};
use crate::backend::ProxyBackend;
use crate::bucket::{Bucket, Entry, Query};
use crate::protocol::fault::Fault;

pub fn compare(a: &str, b: &str) -> Ordering {
    a.split('/').cmp(b.split('/'))
}

impl<B: ProxyBackend> Bucket<'_, B> {
    pub(super) async fn in_byte_order(&self, query: Query<'_>, raw: RawPage) -> Result<Page, Fault> {
        let after = query.after.unwrap_or_default();
        let mut entries = raw.entries;
        let last = entries.iter().map(|entry| entry.name.clone()).max_by(|a, b| compare(a, b));
        let last = last.filter(|_| raw.token.is_some());
        let mut horizon = last.clone();

        // The page ends inside `a/`, and `a.txt` is still to come: stop short of the folder.
        for stem in stems(last.as_deref().unwrap_or_default(), query.prefix, |character| character == '/') {
            let beyond = format!("{stem}\u{1}");
            if !after.starts_with(&format!("{stem}/"))
                && self.first_key(stem, Some(&beyond)).await?.is_some_and(|next| next.name < format!("{stem}/"))
            {
                horizon = Some(beyond);
                break;
            }
        }

        // The page starts after `a` or `a.txt`, so the server has left `a/` out: stop where the folder belongs.
        for stem in stems(&format!("{after}\0"), query.prefix, |character| character < '/').into_iter().rev() {
            let folder = format!("{stem}/");
            if horizon.as_ref().is_none_or(|horizon| *horizon >= folder)
                && let Some(first) = self.first_key(&folder, None).await?
            {
                entries.push(if query.by_folder { Entry::folder(folder.clone()) } else { first });
                horizon = Some(folder);
                break;
            }
        }
        entries.retain(|entry| horizon.as_ref().is_none_or(|horizon| entry.name <= *horizon));
        Ok(Page { entries, horizon })
    }

    async fn first_key(&self, prefix: &str, after: Option<&str>) -> Result<Option<Entry>, Fault> {
        Ok(self.raw_page(Query { prefix, by_folder: false, after, limit: 1 }).await?.entries.into_iter().next())
    }
}

/// The starts of `name`, no shorter than `prefix`, that such a character follows. The shortest comes first.
fn stems<'a>(name: &'a str, prefix: &str, follows: impl Fn(char) -> bool) -> Vec<&'a str> {
    let stems = name.match_indices(follows).filter_map(|(index, _)| name.get(..index));
    stems.filter(|stem| stem.starts_with(prefix) && !stem.is_empty() && !stem.ends_with('/')).collect()
}
