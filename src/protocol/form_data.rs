//! The headers of `multipart/form-data`: <https://www.rfc-editor.org/rfc/rfc7578>.

/// Returns the delimiter that follows each part of a form. Returns `None` unless the `Content-Type` is
/// `multipart/form-data` with a valid boundary.
pub fn delimiter(content_type: &str) -> Option<String> {
    let is_form = content_type.split(';').next()?.trim().eq_ignore_ascii_case("multipart/form-data");
    let boundary = parameter(content_type, "boundary").filter(|boundary| (1..=70).contains(&boundary.len()))?;
    is_form.then(|| format!("\r\n--{boundary}"))
}

/// Returns the field's name in lower case, and the file's name without any folder, from a part's header lines.
pub fn names(lines: &str) -> Option<(String, String)> {
    let mut headers = lines.split("\r\n").filter_map(|line| line.split_once(':'));
    let (_, disposition) = headers.find(|(name, _)| name.trim().eq_ignore_ascii_case("content-disposition"))?;
    // Browsers escape nothing else that may stand in a file's name.
    let path = parameter(disposition, "filename").unwrap_or_default().replace("%22", "\"").replace("\\\"", "\"");
    let file = path.rsplit(['/', '\\']).next()?.to_owned();
    Some((parameter(disposition, "name")?.to_ascii_lowercase(), file))
}

fn parameter<'a>(header: &'a str, wanted: &str) -> Option<&'a str> {
    let mut is_quoted = false;
    let mut last = ' ';
    let is_separator = move |character| {
        is_quoted ^= character == '"' && last != '\\';
        last = character;
        character == ';' && !is_quoted
    };
    let mut parameters = header.split(is_separator).filter_map(|parameter| parameter.split_once('='));
    let value = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted))?.1.trim();
    Some(value.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(value))
}
