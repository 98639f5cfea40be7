//! `Cache-Control`: <https://www.rfc-editor.org/rfc/rfc9111#section-5.2.2>.

use super::headers::split_list;

/// The same lifetime in a browser, and none in a shared cache.
pub fn made_private(cache_control: &str) -> String {
    let is_for_shared_caches = |directive: &&str| {
        let name = directive.split('=').next().unwrap_or_default();
        ["public", "private", "s-maxage"].iter().any(|shared| name.eq_ignore_ascii_case(shared))
    };
    let kept = split_list(cache_control).filter(|directive| !is_for_shared_caches(directive));
    std::iter::once("private").chain(kept).collect::<Vec<_>>().join(", ")
}
