//! Signing a request to a bucket.

use std::time::Duration;

use http::header::AUTHORIZATION;
use http::{HeaderName, Request};

use super::{ALGORITHM, Canonical, Credentials, UNSIGNED_PAYLOAD, canonical_query, header_line};
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::time::amz_date;
use crate::protocol::url::Target;

/// The names under which a provider knows the same algorithm.
pub struct Dialect {
    pub algorithm: &'static str,
    /// The prefix of the provider's own headers, all of which are signed.
    pub prefix: &'static str,
    pub scope_end: &'static str,
}

pub const AMAZON: Dialect = Dialect { algorithm: ALGORITHM, prefix: "x-amz-", scope_end: "s3/aws4_request" };

/// AWS refuses a request whose `Content-MD5` is not signed, and Ceph one whose `Content-Type` is not.
const SIGNED_IF_SENT: [&str; 2] = ["content-md5", "content-type"];

/// Signs the headers that providers insist on: `host`, their own, and `SIGNED_IF_SENT`. The others stay unsigned,
/// because Cloudflare rewrites some of them on the way, such as `Accept-Encoding`.
pub fn sign<Body>(
    request: &mut Request<Body>,
    credentials: &Credentials,
    region: &str,
    dialect: &Dialect,
    now: Duration,
) {
    let date = amz_date(now);
    let prefixed = |name| [dialect.prefix, name].concat();
    let headers = request.headers_mut();
    let payload_hash = headers.text(prefixed("content-sha256")).unwrap_or(UNSIGNED_PAYLOAD).to_owned();
    headers.set(prefixed("date"), &date);
    headers.set(prefixed("content-sha256"), &payload_hash);
    if let Some(token) = &credentials.session_token {
        headers.set(prefixed("security-token"), &token.0);
    }

    let target = Target::of(request.uri());
    let headers = request.headers();
    let must_be_signed = |name: &&str| name.starts_with(dialect.prefix) || SIGNED_IF_SENT.contains(name);
    let mut names: Vec<_> = headers.keys().map(HeaderName::as_str).filter(must_be_signed).collect();
    names.push("host");
    names.sort_unstable();
    let lines: String =
        names.iter().map(|name| header_line(name, headers.text(*name).unwrap_or(target.authority))).collect();

    let signed_headers = names.join(";");
    let scope = [date.get(..8).unwrap_or_default(), region, dialect.scope_end].join("/");
    let canonical = Canonical {
        method: request.method().as_str(),
        path: target.path,
        query: &canonical_query(target.parameters()),
        headers: &lines,
        signed_headers: &signed_headers,
        payload_hash: &payload_hash,
    };
    let signature = canonical.signature(dialect.algorithm, credentials, &date, &scope);
    let fields =
        format!("Credential={}/{scope}, SignedHeaders={signed_headers}, Signature={signature}", credentials.id);
    request.headers_mut().set(AUTHORIZATION, &[dialect.algorithm, &fields].join(" "));
}
