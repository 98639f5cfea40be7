//! The team's cookie. It holds the time at which it expires, signed with `TEAM_PASSWORD`. So the Worker stores nothing,
//! and a new password ends every sign-in.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::HeaderMap;
use http::header::{COOKIE, VIA};

use crate::config::Config;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::sigv4::Secret;

const NAME: &str = "bucket-fallback-team";
pub const LIFETIME: Duration = Duration::from_hours(30 * 24);

/// The cookie as `name=value`.
pub fn cookie(password: &Secret, expires: Duration) -> String {
    let seconds = expires.as_secs();
    format!("{NAME}={seconds}.{}", URL_SAFE_NO_PAD.encode(password.mac(&signed_text(seconds))))
}

pub fn is_member(config: &Config, headers: &HeaderMap, now: Duration) -> bool {
    let Some(password) = &config.access.team_password else { return false };
    // Cloudflare's image resizing may pass the cookie on, and then serve its result to anybody who asks for that URL.
    if headers.text(VIA).is_some_and(|via| via.contains("image-resizing")) {
        return false;
    }
    // Another deployment on a wider domain may have set a cookie with the same name, so each one is tried.
    let pairs =
        headers.text(COOKIE).unwrap_or_default().split([';', ',']).filter_map(|pair| pair.trim().split_once('='));
    pairs
        .filter(|(name, _)| *name == NAME)
        .filter_map(|(_, value)| expiry(password, value))
        .any(|expires| now < expires)
}

/// Returns `None` unless the value was made with this password.
fn expiry(password: &Secret, value: &str) -> Option<Duration> {
    let (seconds, signature) = value.split_once('.')?;
    let seconds = seconds.parse().ok()?;
    let signature = URL_SAFE_NO_PAD.decode(signature).ok()?;
    password.has_signed(&signed_text(seconds), &signature).then(|| Duration::from_secs(seconds))
}

fn signed_text(expires: u64) -> String {
    format!("{NAME} until {expires}")
}
