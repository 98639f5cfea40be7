//! With `INDEX_FILE`, `/docs` redirects to `/docs/` if that has an index. The page's relative links need the slash.

use http::StatusCode;
use http::header::{CACHE_CONTROL, LOCATION};

use super::access::{Visitor, may_read};
use super::login::stays_on_site;
use super::request_info::RequestInfo;
use crate::backend::{ProxyBackend, Reply};
use crate::bucket::ReadOptions;
use crate::context::{Context, costs};
use crate::overlay::{Found, Overlay};
use crate::protocol::api_error::ApiError;
use crate::protocol::media_type;
use crate::protocol::message::bodiless;

/// Returns the redirect for a URL that has found no file, if it names a folder whose index the visitor may read.
pub async fn find<B: ProxyBackend>(
    context: &Context<B>,
    info: &RequestInfo<'_>,
    visitor: &Visitor<'_>,
) -> Result<Option<Reply<B>>, ApiError> {
    let config = context.config();
    let uri = &info.head.uri;
    // A signature would not fit the new path.
    if matches!(visitor, Visitor::Signer(_)) || !may_be_folder(info.to.key_path) || !stays_on_site(uri.path()) {
        return Ok(None);
    }
    for key in info.to.index_keys(config).iter().filter(|key| may_read(config, info, visitor, key).is_ok()) {
        let Some(chain) = &config.routes.find(&info.to.site, key) else { continue };
        if context.subrequests_left() < costs::LOOKUP_PER_BUCKET * chain.buckets().count() {
            break;
        }
        let overlay = Overlay { context, chain, cache: info.cache(), may_fail_over: true };
        match overlay.read(key, &ReadOptions::head(), &mut Vec::new()).await {
            Found::Object(..) => {
                let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
                let location = &format!("{}/{query}", uri.path());
                // A browser would otherwise keep the redirect for good, even after a file has taken the name.
                let headers = [(LOCATION, location.as_str()), (CACHE_CONTROL, "no-store")];
                return Ok(Some(bodiless(StatusCode::MOVED_PERMANENTLY, headers)));
            }
            Found::Nothing(_) => {}
            Found::Failure(failure) => return Err(failure.into()),
        }
    }
    Ok(None)
}

/// Most misses are images and the like, and those must not cost a second lookup.
fn may_be_folder(path: &str) -> bool {
    let is_media = |kind: &str| ["image/", "video/", "audio/", "font/"].iter().any(|start| kind.starts_with(start));
    !path.is_empty() && !path.ends_with('/') && !media_type::of_name(path).is_some_and(is_media)
}
