//! One key that a bucket has served, kept where the location's other isolates find it.

use super::store;
use crate::backend::ProxyBackend;
use crate::context::Context;
use crate::protocol::headers::{HeaderMapExt, header_map};
use crate::protocol::key::{Key, encode_path};

const KEY: &str = "x-entry-key";

/// `place` is the bucket's address and prefix.
pub async fn keep_key<B: ProxyBackend>(context: &Context<B>, host: &str, place: &str, key: &Key) {
    if context.cache_calls_left() > 0 {
        store::keep(
            context,
            &url(host, place),
            header_map([(KEY, &*encode_path(key.as_str()))]),
            None,
            store::LONGEST_RETENTION,
        )
        .await;
    }
}

pub async fn recall_key<B: ProxyBackend>(context: &Context<B>, host: &str, place: &str) -> Option<Key> {
    Key::from_path(store::recall(context, &url(host, place)).await?.text(KEY)?).ok()
}

fn url(host: &str, place: &str) -> String {
    store::url(host, &["sample", place])
}
