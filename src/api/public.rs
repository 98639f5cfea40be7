//! `GET` and `HEAD` of an object, by its public URL, a signed link or a folder's link.

use http::HeaderMap;
use http::header::REFERRER_POLICY;

use super::access::{self, Refusal, Visitor};
use super::present::{self, Delivery};
use super::request_info::RequestInfo;
use super::{index_redirect, login, placeholder};
use crate::backend::{ProxyBackend, Reply};
use crate::config::{Audience, Config};
use crate::context::Context;
use crate::overlay::Found;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::Key;

/// The keys that a URL may mean and that the visitor may read, in the order in which they are tried.
struct Candidates {
    allowed: Vec<(Key, Audience)>,
    /// Why the visitor may not read the key that the URL plainly names. It is the answer if no other key is found.
    refusal: Option<Refusal>,
}

pub async fn read<B: ProxyBackend>(context: &Context<B>, info: &RequestInfo<'_>) -> Result<Reply<B>, ApiError> {
    let config = context.config();
    let visitor = &access::identify(config, info, context.backend.now())?;
    let Candidates { allowed, refusal } = candidates(config, info, visitor)?;
    let mut requested = HeaderMap::new();
    match visitor {
        _ if allowed.is_empty() => {}
        Visitor::Signer(_) => requested = present::requested_headers(&info.target)?,
        // A page under the link must not tell other sites its own address.
        Visitor::TokenHolder(_) => requested.set(REFERRER_POLICY, "same-origin"),
        Visitor::Stranger | Visitor::TeamMember => access::warn_of_version_2(&*context.backend, info),
    }

    let options = &info.read_options(config);
    let mut cors = HeaderMap::new();
    for (key, audience) in &allowed {
        match info.read(context, key, options, info.cache()).await {
            Found::Object(mut object, source) => {
                let audience = if matches!(visitor, Visitor::TokenHolder(_)) { Audience::Signed } else { *audience };
                present::set_headers(
                    &mut object,
                    config,
                    &Delivery { key, source: &source, audience, requested: &requested },
                );
                return Ok(object.into_response());
            }
            Found::Nothing(headers) => cors = headers,
            Found::Failure(failure) => return Err(failure.into()),
        }
        if info.has_met_delete() {
            break;
        }
    }
    if config.index_file.is_some()
        && let Some(redirect) = Box::pin(index_redirect::find(context, info, visitor)).await?
    {
        return Ok(redirect);
    }
    match refusal {
        Some(Refusal::NeedsSignIn) => login::refuse(info),
        Some(Refusal::Denied(error)) => Err(error),
        None => Ok(Box::pin(placeholder::not_found(context, info, visitor, &cors)).await),
    }
}

fn candidates(config: &Config, info: &RequestInfo, visitor: &Visitor) -> Result<Candidates, ApiError> {
    let key = match (info.to.key(config), access::admit(info, visitor, config.access.rules.default)) {
        (Ok(key), _) => key,
        // A URL that names no key has no rule of its own, so `ACCESS` decides whether the visitor is told why.
        (Err(_), Err(refusal)) => return Ok(Candidates { allowed: Vec::new(), refusal: Some(refusal) }),
        (Err(error), Ok(())) => return Err(error),
    };
    let judge = |key: Key| access::may_read(config, info, visitor, &key).map(|audience| (key, audience));
    let (mut allowed, refusal) = match judge(key) {
        Ok(first) => (vec![first], None),
        Err(refusal) => (Vec::new(), Some(refusal)),
    };
    // A signature covers one key.
    if !matches!(visitor, Visitor::Signer(_)) {
        allowed.extend(info.to.other_keys(config).into_iter().flat_map(judge));
    }
    Ok(Candidates { allowed, refusal })
}
