//! `GET` and `HEAD` of an object, by its public URL or a signed link.

use http::HeaderMap;

use super::access::{self, Signer};
use super::request_info::{RequestInfo, public_key};
use super::{placeholder, present};
use crate::backend::{ProxyBackend, Reply};
use crate::config::Config;
use crate::context::Context;
use crate::overlay::Found;
use crate::protocol::api_error::ApiError;
use crate::protocol::key::{Key, encode_path};

pub async fn read<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let config = context.config();
    let signer = access::identify(context, info)?;
    let key = key_at(config, info.key_path)?;
    let mut requested = HeaderMap::new();
    if let Some(signer) = &signer {
        signer.check_scope(key.as_str())?;
        requested = present::requested_headers(&info.target)?;
    } else {
        access::warn_of_version_2(&*context.backend, info);
    }

    let options = &info.read_options(config);
    let mut found = info.read(context, &key, options, info.cache()).await;
    for other in other_readings(config, info, signer.as_ref()) {
        if matches!(found, Found::Nothing(_)) && !info.has_met_delete() {
            found = Box::pin(info.read(context, &other, options, info.cache())).await;
        }
    }

    match found {
        Found::Object(mut object, source) => {
            present::set_headers(&mut object, config, &source, &requested);
            Ok(object.into_response())
        }
        Found::Nothing(cors) => Ok(Box::pin(placeholder::not_found(context, info, signer.as_ref(), &cors)).await),
        Found::Failure(failure) => Err(failure.into()),
    }
}

/// Returns the key for a path. With `INDEX_FILE`, a folder's path gives the key of the index file in that folder.
fn key_at(config: &Config, path: &str) -> Result<Key, ApiError> {
    match config.index_file.as_ref().filter(|_| path.is_empty() || path.ends_with('/')) {
        Some(index) => public_key(&[path, &encode_path(index.as_str())].concat()),
        None => public_key(path),
    }
}

/// Returns the other keys that an unsigned URL may mean. A signed URL has none, because its signature covers one key.
fn other_readings(config: &Config, info: &RequestInfo, signer: Option<&Signer>) -> Vec<Key> {
    // AWS's own links spell a space as a plus.
    let spaced = |path: &str| path.contains('+').then(|| path.replace('+', " "));
    // The first folder may have the name of the S3 endpoint's bucket, as Django's `media/` does.
    let whole = Some(info.target.path).filter(|whole| *whole != info.key_path);
    let paths = [spaced(info.key_path), whole.map(str::to_owned), whole.and_then(spaced)];
    paths.iter().flatten().filter(|_| signer.is_none()).filter_map(|path| key_at(config, path).ok()).collect()
}
