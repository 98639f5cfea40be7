//! `GET` and `HEAD` of an object, by its public URL or a signed link.

use http::HeaderMap;

use super::visit::{Visit, public_key};
use super::{access, present, replies};
use crate::backend::{ProxyBackend, Reply};
use crate::cache::Variant;
use crate::context::Context;
use crate::overlay::Found;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::refusal::Refusal;

pub async fn read<B: ProxyBackend>(context: &Context<B>, visit: &Visit<'_>) -> Result<Reply<B>, Refusal> {
    let config = context.config();
    let signer = access::identify(context, visit)?;
    let key = public_key(visit.key_path)?;
    let mut requested = HeaderMap::new();
    if let Some(signer) = &signer {
        signer.check_scope(key.as_str())?;
        requested = present::requested_headers(&visit.target)?;
    }

    let options = &visit.read_options(config);
    let cache = Some(Variant { host: &visit.host, target: &visit.target });
    let mut found = visit.read(context, &key, options, cache).await;
    // AWS's own links spell a space as a plus. A signature, though, is for one key.
    if matches!(found, Found::Nothing(_))
        && signer.is_none()
        && visit.key_path.contains('+')
        && let Ok(spaced) = public_key(&visit.key_path.replace('+', " "))
    {
        found = visit.read(context, &spaced, options, cache).await;
    }

    match found {
        Found::Object(mut object, source) => {
            present::set_headers(&mut object, config, &source, &requested);
            Ok(object.into_response())
        }
        Found::Nothing(cors) if config.cors_origins.is_none() => {
            let mut reply = replies::as_text(&Refusal::not_found());
            reply.headers_mut().set_all(&cors);
            Ok(reply)
        }
        Found::Nothing(_) => Err(Refusal::not_found()),
        Found::Failure(failure) => Err(failure.into()),
    }
}
