//! Whether the files that the operator has named can be had.

use crate::api::admin::explain::{Trace, suggest};
use crate::api::admin::input::Address;
use crate::backend::ProxyBackend;
use crate::context::{Context, costs};
use crate::protocol::key::Key;

/// `found` has the keys that some bucket has served. If a bucket is silent, no bucket is asked anything more.
pub async fn problems<B: ProxyBackend>(
    context: &Context<B>,
    addresses: &[Address],
    found: &[&Key],
    is_any_silent: bool,
) -> Vec<String> {
    let absent = |key: &Key| format!("No bucket serves the key {:?}.", key.as_str());
    let placeholder = context.config().not_found_file.iter().filter(|key| !found.contains(key));
    let mut problems: Vec<_> = placeholder.map(absent).collect();
    for address in addresses {
        let is_found = address.keys().any(|key| found.contains(&key));
        match (is_found, is_any_silent) {
            (false, false) => {
                let hint = suggest(context, &address.site, &address.key).await;
                problems.push([absent(&address.key)].into_iter().chain(hint).collect::<Vec<_>>().join(" "));
            }
            (false, true) => problems.push(absent(&address.key)),
            (true, false) => problems.extend(obstacle(context, address).await),
            (true, true) => {}
        }
    }
    problems
}

/// Why a visitor would not get the file at a URL, although a bucket has it. A bare key names no host, so it has no such test.
async fn obstacle<B: ProxyBackend>(context: &Context<B>, address: &Address) -> Option<String> {
    let request = address.request.as_ref().filter(|_| context.subrequests_left() >= costs::CACHED_READ)?;
    let mut trace = Trace::of_request(context, request).await.ok()?;
    // The operator may well paste the plain URL of a file that needs a sign-in or a signature.
    let is_plain = request.uri.query().is_none() && !request.uri.path().starts_with("/.fallback/");
    if trace.status.as_u16() == 403 && is_plain {
        trace = Trace::of_key(context, &address.site, &address.key).await;
    }
    (trace.status.as_u16() >= 400)
        .then(|| format!("The URL of {:?} does not work. {}", address.key.as_str(), trace.reason()))
}
