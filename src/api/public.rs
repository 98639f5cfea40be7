//! Public URLs and signed links: `GET`, `HEAD` and CORS preflight for an object.

use http::{Method, StatusCode};

use super::{Chores, Visit, access, cors, errors, present};
use crate::backend::{Payload, ProxyBackend, Reply};
use crate::bucket::{Question, Variant};
use crate::config::Config;
use crate::overlay::{Found, Overlay};
use crate::protocol::conditions::Conditions;
use crate::protocol::headers::{ALLOW, Headers, ORIGIN, RANGE};
use crate::protocol::key::Key;
use crate::protocol::range::ByteRange;
use crate::protocol::refusal::Refusal;
use crate::protocol::request::Request;
use crate::protocol::response::Response;
use crate::rarely::rarely;

const ALLOWED_METHODS: &str = "GET, HEAD, OPTIONS";

pub async fn serve<B: ProxyBackend>(
    overlay: &mut Overlay<'_, B>,
    visit: &Visit<'_>,
    chores: &mut Chores<B::Body>,
) -> Result<Reply<B>, Refusal> {
    match visit.request.method {
        Method::GET | Method::HEAD => read(overlay, visit, chores).await,
        Method::OPTIONS => rarely(options(overlay, visit)).await,
        _ => Ok(errors::wrong_method(ALLOWED_METHODS)),
    }
}

async fn read<B: ProxyBackend>(
    overlay: &mut Overlay<'_, B>,
    visit: &Visit<'_>,
    chores: &mut Chores<B::Body>,
) -> Result<Reply<B>, Refusal> {
    let config = overlay.context.config();
    let signer = access::identify(&config.access, visit, overlay.context.backend)?;
    let path = visit.key_path;
    let mut key = object_key(path)?;
    let mut requested = Headers::new();
    if let Some(signer) = &signer {
        signer.check_scope(key.as_str())?;
        requested = present::requested_headers(&visit.target)?;
    }

    let question = &question(config, visit.request);
    let variant = Some(Variant { host: &visit.host, target: &visit.target });
    let mut found = overlay.read(&config.routes.find(&visit.host, &key), &key, question, variant).await;
    // AWS's own links spell a space as a plus. A signature, though, is for one key.
    if matches!(found, Found::Nothing(_))
        && signer.is_none()
        && path.contains('+')
        && let Ok(spaced) = object_key(&path.replace('+', " "))
    {
        key = spaced;
        found = rarely(overlay.read(&config.routes.find(&visit.host, &key), &key, question, variant)).await;
    }

    match found {
        Found::Object(mut reply, source) => {
            chores.plan_copy(overlay, visit, &key, &reply, source);
            present::dress(&mut reply, config, source, &requested);
            Ok(reply)
        }
        Found::Nothing(cors) if config.cors_origins.is_none() => {
            let mut reply = errors::as_text(&Refusal::not_found());
            reply.headers.set_all(&cors);
            Ok(reply)
        }
        Found::Nothing(_) => Err(Refusal::not_found()),
        Found::Failure(bucket, fault) => Err(errors::bucket_failed(bucket, &fault)),
    }
}

pub fn object_key(path: &str) -> Result<Key, Refusal> {
    Some(Key::from_path(path)?).filter(|key| !key.is_reserved()).ok_or_else(Refusal::not_found)
}

pub fn question<'a>(config: &Config, request: &'a Request) -> Question<'a> {
    let head = request.method == Method::HEAD;
    Question {
        head,
        // RFC 9110 defines ranges for GET alone.
        range: request.headers.get(RANGE).filter(|_| !head).and_then(ByteRange::parse),
        conditions: Conditions::of(&request.headers),
        origin: request.headers.get(ORIGIN).filter(|_| config.cors_origins.is_none()),
        as_stored: false,
    }
}

/// A preflight carries no signature, so it is not checked for one.
async fn options<B: ProxyBackend>(overlay: &mut Overlay<'_, B>, visit: &Visit<'_>) -> Result<Reply<B>, Refusal> {
    let config = overlay.context.config();
    if !cors::is_preflight(visit.request) {
        let mut reply = Response::new(StatusCode::NO_CONTENT, Payload::Empty);
        reply.headers.set(ALLOW, ALLOWED_METHODS);
        return Ok(reply);
    }
    if let Some(origins) = &config.cors_origins {
        let methods =
            if config.writing.bucket_name.is_some() { "GET, HEAD, PUT, POST, DELETE" } else { ALLOWED_METHODS };
        return Ok(cors::preflight(origins, visit.request, methods));
    }
    let key = object_key(visit.key_path)?;
    let mut asked = visit.request.headers.clone();
    asked.keep_only(|name| name == "origin" || name.starts_with("access-control-request-"));
    match overlay.preflight(&config.routes.find(&visit.host, &key), &key, &asked).await {
        Found::Object(mut verdict, source) => {
            present::name_source(&mut verdict.headers, source);
            Ok(verdict)
        }
        Found::Nothing(_) => Err(Refusal::not_found()),
        Found::Failure(bucket, fault) => Err(errors::bucket_failed(bucket, &fault)),
    }
}
