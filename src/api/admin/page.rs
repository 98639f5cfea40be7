//! The admin page. It shares an origin with whatever users upload, so it trusts nothing else on that origin.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_FRAME_OPTIONS};
use http::{Response, StatusCode};
use sha2::{Digest, Sha256};

use crate::api::replies::document;
use crate::backend::Payload;
use crate::protocol::headers::HeaderMapExt;

const MARKUP: &str = include_str!("page/index.html");
const STYLE: &str = include_str!("page/style.css");
/// `scripts/build.js` bundles it from `page/`. It is inline, because the page may load nothing from this origin.
const SCRIPT: &str = include_str!("../../../build/admin-page.js");

pub fn serve<Body>() -> Response<Payload<Body>> {
    let html = MARKUP
        .replace("<!-- style -->", &format!("<style>{STYLE}</style>"))
        .replace("<!-- script -->", &format!("<script type=\"module\">{SCRIPT}</script>"));
    // The policy lists hashes, because `'self'` would also admit scripts that users have uploaded.
    let [style, script] = [STYLE, SCRIPT].map(|source| STANDARD.encode(Sha256::digest(source)));
    let policy = format!(
        "default-src 'none'; script-src 'sha256-{script}'; style-src 'sha256-{style}'; connect-src 'self'; \
         img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    );
    let mut reply = document(StatusCode::OK, "text/html; charset=utf-8", html);
    let headers = reply.headers_mut();
    headers.set(CONTENT_SECURITY_POLICY, &policy);
    headers.set(X_FRAME_OPTIONS, "DENY");
    headers.set(REFERRER_POLICY, "no-referrer");
    // An uploaded page that opens this one gets no handle on it.
    headers.set("cross-origin-opener-policy", "same-origin");
    headers.set("cross-origin-resource-policy", "same-origin");
    reply
}
