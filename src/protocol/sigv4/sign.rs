//! Signing a request to a bucket.

use std::time::Duration;

use super::{ALGORITHM, Canonical, Credentials, UNSIGNED_PAYLOAD, canonical_query, push_header_line};
use crate::protocol::headers::AUTHORIZATION;
use crate::protocol::request::{Request, Target};
use crate::protocol::time::amz_date;

const CONTENT_SHA256: &str = "x-amz-content-sha256";
const DATE: &str = "x-amz-date";
const SECURITY_TOKEN: &str = "x-amz-security-token";

/// Covers only `host` and `x-amz-*`, because Cloudflare rewrites other headers on the way.
pub fn sign(request: &mut Request, credentials: &Credentials, region: &str, now: Duration) {
    let date = amz_date(now);
    let headers = &mut request.headers;
    headers.set(DATE, &date);
    headers.set(CONTENT_SHA256, UNSIGNED_PAYLOAD);
    if let Some(token) = &credentials.session_token {
        headers.set(SECURITY_TOKEN, &token.0);
    }

    let target = Target::split(&request.url);
    let mut names: Vec<&str> = headers.names().filter(|name| name.starts_with("x-amz-")).collect();
    names.push("host");
    names.sort_unstable();
    let mut lines = String::with_capacity(192);
    for name in &names {
        push_header_line(&mut lines, name, headers.get(name).unwrap_or(target.authority));
    }

    let signed_headers = names.join(";");
    let scope = [date.get(..8).unwrap_or_default(), region, "s3/aws4_request"].join("/");
    let canonical = Canonical {
        method: request.method.as_str(),
        path: target.path,
        query: &canonical_query(target.parameters()),
        headers: &lines,
        signed_headers: &signed_headers,
        payload_hash: UNSIGNED_PAYLOAD,
    };
    let signature = canonical.signature(credentials, &date, &scope);
    let id = &credentials.id;
    let parts =
        [ALGORITHM, " Credential=", id, "/", &scope, ", SignedHeaders=", &signed_headers, ", Signature=", &signature];
    headers.set(AUTHORIZATION, &parts.concat());
}
