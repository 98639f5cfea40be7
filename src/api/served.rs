//! What visitors' reads show of each bucket, for the two questions that a bucket's own answers cannot settle.
//!
//! S3 says 403 both for an absent key and to a caller without the right credential. If a bucket says nothing else, the
//! log names the credential. And `check` cannot find a key to read in a bucket that cannot be listed, so it takes one
//! that a visitor has been served.

use std::time::Duration;

use crate::backend::{ProxyBackend, Severity};
use crate::bucket::{Bucket, MissReason};
use crate::cache;
use crate::config::Chain;
use crate::context::Context;
use crate::overlay::{Found, Outcome, Step};
use crate::protocol::key::Key;

const WARNING_PAUSE: Duration = Duration::from_mins(10);
/// How often an isolate leaves a key in the edge cache, where a `check` that reaches another isolate finds it.
const SHARING_PAUSE: Duration = Duration::from_hours(1);

pub fn note_read<B: ProxyBackend>(
    context: &Context<B>,
    host: &str,
    chain: &Chain<'_>,
    key: &Key,
    found: &Found<B::Body>,
    steps: &[Step],
) {
    match found {
        Found::Object(_, source) => note_hit(&Bucket::of(context, chain, &source.bucket), host, key),
        Found::Nothing(_) => {
            for step in steps.iter().filter(|step| matches!(step.outcome, Outcome::Miss(MissReason::Denied))) {
                warn_of_denials(&Bucket::of(context, chain, &step.bucket));
            }
        }
        Found::Failure(_) => {}
    }
}

/// A key that the bucket has served lately: in this isolate, or else at this location.
pub async fn recent_key<B: ProxyBackend>(bucket: &Bucket<'_, B>, host: &str) -> Option<Key> {
    match bucket.context.isolate.served.last(&bucket.place_of("")) {
        None => cache::recall_key(bucket.context, host, &bucket.place_of("")).await,
        key => key,
    }
}

fn note_hit<B: ProxyBackend>(bucket: &Bucket<B>, host: &str, key: &Key) {
    let context = bucket.context;
    let place = bucket.place_of("");
    context.isolate.served.note(&place, key);
    // Only `check` reads the shared key, so it needs the admin API. A bucket with a credential does not need the key
    // either, because it can be given the permission to list.
    let is_needed = !bucket.config.has_credential() && context.config().access.admin_token.is_some();
    if is_needed && context.is_first_in(SHARING_PAUSE, format!("has shared a key of {place}")) {
        let host = host.to_owned();
        let key = key.clone();
        context.in_background(async move |context| cache::keep_key(&context, &host, &place, &key).await);
    }
}

fn warn_of_denials<B: ProxyBackend>(bucket: &Bucket<B>) {
    let Bucket { context, config, .. } = bucket;
    let has_served = context.isolate.served.last(&bucket.place_of("")).is_some();
    if has_served || !context.is_first_in(WARNING_PAUSE, format!("has warned of denials by {}", config.name)) {
        return;
    }
    let warning = format!(
        "A request got a 404 after bucket {} answered 403, and this isolate has had no object from that bucket. S3 \
         says 403 for an absent key too. If the file exists: {}",
        config.name,
        config.credential_advice()
    );
    context.backend.log(Severity::Error, &serde_json::json!({ "bucket": config.name, "warning": warning }).to_string());
}
