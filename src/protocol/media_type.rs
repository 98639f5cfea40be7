//! Guessing a file's type from its name, for `GUESS_CONTENT_TYPE`.

pub const SVG: &str = "image/svg+xml";

/// Whether a stored `Content-Type` says nothing. These are what S3 and its clients store when they are given none.
pub fn is_unknown(content_type: Option<&str>) -> bool {
    let name = content_type.and_then(|value| value.split(';').next()).unwrap_or_default().trim();
    ["", "application/octet-stream", "binary/octet-stream"].iter().any(|unknown| name.eq_ignore_ascii_case(unknown))
}

/// The type that the key's extension stands for.
pub fn of_name(key: &str) -> Option<&'static str> {
    let (_, extension) = key.rsplit('/').next()?.rsplit_once('.')?;
    match extension.to_ascii_lowercase().as_str() {
        // For these, the library has an older type than players and browsers expect.
        "ts" => Some("video/mp2t"),
        "m3u8" => Some("application/vnd.apple.mpegurl"),
        "woff" => Some("font/woff"),
        other => mime_guess::from_ext(other).first_raw(),
    }
}

/// Whether a browser may open this type as a page and run its scripts. Any XML can hold an XHTML page.
pub fn can_be_page(media_type: &str) -> bool {
    let is_container = media_type.starts_with("message/") || media_type.starts_with("multipart/");
    is_container || media_type.contains("html") || ["/xml", "+xml", "xsl"].iter().any(|end| media_type.ends_with(end))
}
