//! The start of a provider's error reply: S3's XML, or the JSON of Backblaze and Supabase.

use http::HeaderMap;
use serde::Deserialize;

use super::headers::HeaderMapExt;

/// Longer than any real code, and short enough for a log line.
const MAX_CODE_LENGTH: usize = 64;

#[derive(Default)]
pub struct ErrorDocument {
    /// The error's code, reduced to letters and digits. For example, `not_found` becomes `notfound`.
    pub code: Option<String>,
    /// Whether the code is from S3's vocabulary, rather than free text from some other server.
    pub is_s3: bool,
    /// The object's size, which AWS states in the document of a 416 instead of in `Content-Range`.
    pub object_size: Option<u64>,
    /// The bucket's real region, which the reply names when a request was signed for another.
    pub region: Option<String>,
    /// Cloudflare's own refusals come back as if from the bucket, and may have the status 404.
    pub cloudflare_code: Option<u16>,
}

#[derive(Deserialize)]
struct JsonError {
    code: Option<serde_json::Value>,
    error: Option<serde_json::Value>,
}

impl ErrorDocument {
    /// An HTML page, an empty body or anything else that is not understood gives a document without a code.
    pub fn parse(text: &str) -> Self {
        if let Some((_, inside)) = text.split_once("<Error") {
            return Self {
                code: element(inside, "Code").map(tidy),
                is_s3: true,
                region: element(inside, "Region").map(str::to_owned),
                object_size: element(inside, "ActualObjectSize").and_then(|size| size.parse().ok()),
                cloudflare_code: None,
            };
        }
        let code = serde_json::from_str::<JsonError>(text)
            .ok()
            .and_then(|json| [json.code, json.error].into_iter().flatten().find_map(|code| code.as_str().map(tidy)));
        let cloudflare_code = text.trim().strip_prefix("error code: ").and_then(|code| code.parse().ok());
        Self { code, cloudflare_code, ..Self::default() }
    }

    /// S3's website endpoints answer with a page, and put the code in a header.
    pub fn or_header(self, headers: &HeaderMap) -> Self {
        match headers.text("x-amz-error-code").filter(|_| self.code.is_none()) {
            Some(code) => Self { code: Some(tidy(code)), is_s3: true, ..self },
            None => self,
        }
    }
}

/// Returns an element's text by a plain search, because the document may be cut short and an XML parser would refuse
/// it.
fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    let (_, rest) = xml.split_once(&format!("<{name}>"))?;
    rest.split_once('<').map(|(content, _)| content.trim())
}

fn tidy(code: &str) -> String {
    code.chars().filter(char::is_ascii_alphanumeric).take(MAX_CODE_LENGTH).collect()
}
