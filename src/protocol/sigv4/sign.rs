//! Signing a request to a bucket.

use std::time::Duration;

use http::header::AUTHORIZATION;
use http::{HeaderName, Request};

use super::{ALGORITHM, Canonical, Credentials, UNSIGNED_PAYLOAD, canonical_query, header_line};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::time::amz_date;
use crate::protocol::url::Target;

const CONTENT_SHA256: &str = "x-amz-content-sha256";
const DATE: &str = "x-amz-date";
const SECURITY_TOKEN: &str = "x-amz-security-token";

/// Covers only `host` and `x-amz-*`, because Cloudflare rewrites other headers on the way.
pub fn sign<Body>(request: &mut Request<Body>, credentials: &Credentials, region: &str, now: Duration) {
    let date = amz_date(now);
    let headers = request.headers_mut();
    headers.set(DATE, &date);
    headers.set(CONTENT_SHA256, UNSIGNED_PAYLOAD);
    if let Some(token) = &credentials.session_token {
        headers.set(SECURITY_TOKEN, &token.0);
    }

    let (target, headers) = (Target::of(request.uri()), request.headers());
    let mut names: Vec<_> = headers.keys().map(HeaderName::as_str).filter(|name| name.starts_with("x-amz-")).collect();
    names.push("host");
    names.sort_unstable();
    let lines: String =
        names.iter().map(|name| header_line(name, headers.text(*name).unwrap_or(target.authority))).collect();

    let signed_headers = names.join(";");
    let scope = [date.get(..8).unwrap_or_default(), region, "s3/aws4_request"].join("/");
    let canonical = Canonical {
        method: request.method().as_str(),
        path: target.path,
        query: &canonical_query(target.parameters()),
        headers: &lines,
        signed_headers: &signed_headers,
        payload_hash: UNSIGNED_PAYLOAD,
    };
    let signature = canonical.signature(credentials, &date, &scope);
    let fields =
        format!("Credential={}/{scope}, SignedHeaders={signed_headers}, Signature={signature}", credentials.id);
    request.headers_mut().set(AUTHORIZATION, &format!("{ALGORITHM} {fields}"));
}
