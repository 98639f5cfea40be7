//! One request to a bucket over HTTP: its address, its credentials, and the redirects that a read may follow.

use std::time::Duration;

use http::header::{LOCATION, USER_AGENT};
use http::{HeaderMap, Method, Request, Response};
use url::{Position, Url};

use super::Bucket;
use super::providers::{self, azure, google};
use crate::backend::{ProxyBackend, Upload};
use crate::config::{Provider, Remote};
use crate::context::LOOP_HEADER;
use crate::protocol::fault::{Fault, FaultKind};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::key::{canonical_query, encode_path};
use crate::protocol::message::request;
use crate::protocol::sigv4::{AMAZON, sign};

/// The Worker's `User-Agent`. Some firewalls answer 403 to a request that has none.
const PRODUCT: &str = concat!(env!("CARGO_PKG_NAME"), "/", env!("CARGO_PKG_VERSION"));
const MOST_REDIRECTS: usize = 3;

impl<B: ProxyBackend> Bucket<'_, B> {
    /// Builds a request for a key. The request has no body and is not signed yet.
    pub(super) fn request(
        &self,
        remote: &Remote,
        method: Method,
        key: &str,
        query: &[(&str, &str)],
        headers: HeaderMap,
    ) -> Result<Request<Upload<B::Body>>, Fault> {
        let slash = if key.is_empty() && remote.provider == Provider::Azure { "" } else { "/" };
        let mut url = [&self.address(), slash, &encode_path(key)].concat();
        let parameters = canonical_query(query.iter().copied().chain(azure::version_parameter(remote)));
        let parts = [&*parameters, self.query, remote.query.as_deref().unwrap_or_default()];
        for (separator, part) in ["?", "&", "&"].into_iter().zip(parts.into_iter().filter(|part| !part.is_empty())) {
            url.extend([separator, part]);
        }
        self.request_to(&url, method, headers)
    }

    pub(super) fn request_to(
        &self,
        url: &str,
        method: Method,
        mut headers: HeaderMap,
    ) -> Result<Request<Upload<B::Body>>, Fault> {
        headers.set(USER_AGENT, PRODUCT);
        headers.set(LOOP_HEADER, &self.context.trail);
        // The URL is fully percent-encoded, so parsing fails only if it is over 64 KiB.
        Ok(request(method, url.parse().map_err(|_| FaultKind::Refused)?, headers, Upload::empty()))
    }

    /// Adds the bucket's credential to the request, and sends it.
    pub(super) async fn send(
        &self,
        remote: &Remote,
        mut request: Request<Upload<B::Body>>,
        timeout: Duration,
    ) -> Result<Response<B::Body>, Fault> {
        request.headers_mut().set_all(&remote.headers);
        let mut dialect = &AMAZON;
        if remote.provider == Provider::Azure {
            request.headers_mut().set("x-ms-version", azure::version(remote));
        } else if remote.provider == Provider::Google && !request.method().is_safe() {
            google::translate_write(request.headers_mut());
            dialect = &google::DIALECT;
        }
        // A browser's own preflight is not signed, so neither is the one that stands for it.
        if let Some(credentials) = remote.credentials.as_ref().filter(|_| request.method() != Method::OPTIONS) {
            sign(&mut request, credentials, &remote.region, dialect, self.context.backend.now());
        }
        let mut response = self.context.subrequest().fetch(request, timeout).await?;
        providers::to_s3(remote.provider, response.headers_mut());
        Ok(response)
    }

    /// Follows the redirects that `X_FOLLOW_REDIRECTS` allows. `response` answers a read of `key` with these `headers`.
    pub(super) async fn follow(
        &self,
        remote: &Remote,
        key: &str,
        (method, headers): (Method, HeaderMap),
        mut response: Response<B::Body>,
    ) -> Result<Response<B::Body>, Fault> {
        let first = Url::parse(&[&self.address(), "/", &encode_path(key)].concat()).map_err(|_| FaultKind::Refused)?;
        let mut here = first.clone();
        for hop in 0.. {
            let Some(mut next) = location(&response).and_then(|location| here.join(location).ok()) else { break };
            if hop == MOST_REDIRECTS || !may_lead(remote, &here, &next) {
                // The fault leaves out the target's query and password, because they may be secrets.
                let address = [next.scheme(), "://", &next[Position::BeforeHost..Position::AfterPath]].concat();
                return Err(Fault { kind: FaultKind::Redirect, status: Some(response.status()), code: Some(address) });
            }
            let is_home = next.origin() == first.origin();
            set_credentials(&mut next, remote.query.as_deref(), is_home);
            let request = self.request_to(&next[..Position::AfterQuery], method.clone(), headers.clone())?;
            response = if is_home {
                self.send(remote, request, self.timeout()).await?
            } else {
                self.context.subrequest().fetch(request, self.timeout()).await?
            };
            here = next;
        }
        Ok(response)
    }
}

/// Returns the target of a redirect. S3's redirect to another region is not followed, and `diagnosis` reports it.
pub(super) fn location<Body>(response: &Response<Body>) -> Option<&str> {
    let is_redirect = matches!(response.status().as_u16(), 301..=303 | 307 | 308);
    let headers = response.headers();
    headers.text(LOCATION).filter(|_| is_redirect && !headers.contains_key("x-amz-bucket-region"))
}

fn may_lead(remote: &Remote, from: &Url, to: &Url) -> bool {
    let host = to.host_str().unwrap_or_default();
    let with_port = format!("{host}:{}", to.port_or_known_default().unwrap_or(0));
    let is_listed =
        remote.redirects.iter().any(|listed| *listed == with_port || (listed == host && to.port().is_none()));
    let is_as_safe = to.scheme() == "https" || (to.scheme() == "http" && from.scheme() == "http");
    is_listed && is_as_safe && to.username().is_empty() && to.password().is_none()
}

/// A server often repeats the request's query in its redirect. The bucket's own parameters stay only at its own origin.
fn set_credentials(url: &mut Url, secret_query: Option<&str>, is_home: bool) {
    let Some(secret_query) = secret_query else { return };
    let pairs = |query| url::form_urlencoded::parse(str::as_bytes(query));
    let is_secret = |parameter| pairs(parameter).any(|given| pairs(secret_query).any(|pair| pair == given));
    let given = url.query().unwrap_or_default().to_owned();
    let kept = given.split('&').filter(|parameter| !parameter.is_empty() && !is_secret(parameter));
    let query = kept.chain(is_home.then_some(secret_query)).collect::<Vec<_>>().join("&");
    url.set_query(Some(&*query).filter(|query| !query.is_empty()));
}
