//! `CORS_ORIGINS`: the web pages that may read responses.

use serde_json::Value;

use super::route::is_label;
use super::values::{Fix, list};

pub enum Origins {
    Any,
    /// The allowed origins, spelled as browsers send them. A `*` stands for any subdomain.
    Listed(Vec<String>),
}

impl Origins {
    pub(super) fn parse(value: &Value) -> Result<Self, Fix> {
        let patterns = list(value)?;
        if patterns.iter().any(|pattern| pattern == "*") {
            return Ok(Self::Any);
        }
        let patterns = patterns.iter().map(|pattern| tidy(pattern)).collect::<Option<_>>();
        Ok(Self::Listed(patterns.ok_or("write *, or list origins such as https://example.com, https://*.example.com")?))
    }

    /// The value of `Access-Control-Allow-Origin`, if the origin is allowed.
    pub fn allow<'a>(&self, origin: Option<&'a str>) -> Option<&'a str> {
        match self {
            Self::Any => Some("*"),
            Self::Listed(patterns) => origin.filter(|origin| patterns.iter().any(|pattern| fits(pattern, origin))),
        }
    }
}

fn fits(pattern: &str, origin: &str) -> bool {
    let Some((before, after)) = pattern.split_once('*') else { return pattern == origin };
    let subdomain = origin.strip_prefix(before).and_then(|rest| rest.strip_suffix(after));
    subdomain.is_some_and(|labels| labels.split('.').all(is_label))
}

fn tidy(pattern: &str) -> Option<String> {
    let pattern = pattern.trim_end_matches('/').to_ascii_lowercase();
    let is_local = pattern.starts_with("localhost") || pattern.starts_with("127.0.0.1");
    let pattern = match pattern {
        whole if whole.contains("://") => whole,
        host if is_local => format!("http://{host}"),
        host => format!("https://{}", Some(host).filter(|host| host.contains('.'))?),
    };
    let url = url::Url::parse(&pattern.replacen("://*.", "://x.", 1)).ok()?;
    let (_, authority) = pattern.split_once("://")?;
    if authority.trim_start_matches("*.").contains(['/', '?', '#', '@', '*', ' ']) || !url.has_host() {
        return None;
    }
    // Browsers leave out the scheme's own port.
    let port = url.port_or_known_default().filter(|_| url.port().is_none());
    Some(port.and_then(|port| pattern.strip_suffix(&format!(":{port}"))).unwrap_or(&pattern).to_owned())
}
