//! `Cache-Control`: <https://www.rfc-editor.org/rfc/rfc9111#section-5.2.2>.

use super::headers::split_list;

/// Rewrites the value so that a browser keeps the response just as long, and a shared cache does not keep it.
pub fn made_private(cache_control: &str) -> String {
    let is_for_shared_caches = |directive: &&str| {
        let name = directive.split('=').next().unwrap_or_default();
        ["public", "private", "s-maxage"].iter().any(|shared| name.eq_ignore_ascii_case(shared))
    };
    let kept = split_list(cache_control).filter(|directive| !is_for_shared_caches(directive));
    std::iter::once("private").chain(kept).collect::<Vec<_>>().join(", ")
}

pub fn with_no_transform(cache_control: &str) -> String {
    let others = split_list(cache_control).filter(|directive| !directive.eq_ignore_ascii_case("no-transform"));
    others.chain(["no-transform"]).collect::<Vec<_>>().join(", ")
}

/// Whether the value already keeps shared caches away from the response to a request that had an `Authorization`
/// header. Three directives would let them store it: <https://www.rfc-editor.org/rfc/rfc9111#section-3.5>.
pub fn keeps_authorized_response_private(cache_control: &str) -> bool {
    let has_any = |names: &[&str]| names.iter().any(|name| argument(cache_control, name) == Some(""));
    let allows_storing = has_any(&["public", "must-revalidate"]) || argument(cache_control, "s-maxage").is_some();
    has_any(&["no-store", "private"]) || (has_any(&["no-cache"]) && !allows_storing)
}

/// Whether a shared cache must never hold the response.
pub fn forbids_sharing(cache_control: &str) -> bool {
    ["private", "no-store"].iter().any(|name| argument(cache_control, name).is_some())
}

/// Seconds for which a shared cache may serve the response without asking again, if the value says.
pub fn shared_lifetime(cache_control: &str) -> Option<u32> {
    if argument(cache_control, "no-cache").is_some() {
        return Some(0);
    }
    argument(cache_control, "s-maxage")
        .or_else(|| argument(cache_control, "max-age"))
        .map(|stated| seconds(Some(stated)))
}

/// Whether the response will not change while it is fresh (RFC 8246).
pub fn is_immutable(cache_control: &str) -> bool {
    argument(cache_control, "immutable").is_some()
}

/// Returns the seconds past its lifetime for which a response may be served under `directive`, which is
/// `stale-while-revalidate` or `stale-if-error` (RFC 5861).
pub fn stale_time(cache_control: &str, directive: &str) -> u32 {
    let is_forbidden =
        ["no-cache", "must-revalidate", "proxy-revalidate"].iter().any(|name| argument(cache_control, name).is_some());
    seconds(argument(cache_control, directive).filter(|_| !is_forbidden))
}

fn seconds(argument: Option<&str>) -> u32 {
    argument.and_then(|seconds| seconds.parse::<u64>().ok()).map_or(0, |seconds| seconds.try_into().unwrap_or(u32::MAX))
}

/// Returns a directive's argument, which is empty if it has none. Returns `None` if the directive is absent.
fn argument<'a>(cache_control: &'a str, wanted: &str) -> Option<&'a str> {
    split_list(cache_control).find_map(|directive| {
        let (name, argument) = directive.split_once('=').unwrap_or((directive, ""));
        name.trim().eq_ignore_ascii_case(wanted).then(|| argument.trim_matches([' ', '"']))
    })
}
