//! Whether the files that the operator has named can be had.

use http::request::Parts;
use serde::{Deserialize, Serialize};

use crate::api::admin::explain::{Trace, suggest};
use crate::api::admin::input::Address;
use crate::backend::ProxyBackend;
use crate::config::Config;
use crate::context::{Context, costs};
use crate::protocol::key::Key;

/// What the pages so far have found out about the named files.
#[derive(Default, Serialize, Deserialize)]
pub struct Findings {
    /// How many of the addresses have been tried.
    pub done: usize,
    pub problems: Vec<String>,
}

pub fn absent(key: &Key) -> String {
    format!("No bucket serves the key {:?}.", key.as_str())
}

impl Findings {
    /// Tries as many more addresses as the subrequests allow. `found` has the keys that some bucket has served. If a bucket
    /// is silent, no bucket is asked anything more.
    pub async fn try_some<B: ProxyBackend>(
        &mut self,
        context: &Context<B>,
        addresses: &[Address],
        found: &[&Key],
        is_any_silent: bool,
    ) {
        for address in addresses.iter().skip(self.done) {
            let is_found = address.keys().any(|key| found.contains(&key));
            match (is_found, is_any_silent, &address.request) {
                (false, false, _) => {
                    let hint = suggest(context, &address.site, &address.key).await;
                    self.problems.push([absent(&address.key)].into_iter().chain(hint).collect::<Vec<_>>().join(" "));
                }
                (false, true, _) => self.problems.push(absent(&address.key)),
                (true, false, Some(_)) if context.subrequests_left() < cost_of_tracing(context.config(), address) => {
                    return;
                }
                (true, false, Some(request)) => self.problems.extend(obstacle(context, address, request).await),
                // A bare key names no URL to try.
                (true, true, _) | (true, false, None) => {}
            }
            self.done += 1;
        }
    }
}

/// It is capped, so that a page with nothing else to do can always afford one address.
fn cost_of_tracing(config: &Config, address: &Address) -> usize {
    let buckets = config.routes.route_for(&address.site, &address.key).route.buckets.len();
    (address.keys().count() * buckets * costs::LOOKUP_PER_BUCKET).min(config.subrequest_limit / 2)
}

/// Why a visitor would not get the file at a URL, although a bucket has it.
async fn obstacle<B: ProxyBackend>(context: &Context<B>, address: &Address, request: &Parts) -> Option<String> {
    let mut trace = Trace::of_request(context, request).await.ok()?;
    // The operator may well paste the plain URL of a file that needs a sign-in or a signature.
    let is_plain = request.uri.query().is_none() && !request.uri.path().starts_with("/.fallback/");
    if trace.status.as_u16() == 403 && is_plain {
        trace = Trace::of_key(context, &address.site, &address.key).await;
    }
    (trace.status.as_u16() >= 400)
        .then(|| format!("The URL of {:?} does not work. {}", address.key.as_str(), trace.reason()))
}
