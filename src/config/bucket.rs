//! The settings that every bucket `X` has.

use http::StatusCode;
use serde_json::Value;
use url::{Position, Url};

use super::variables::{self, Mend, Reader};

pub struct BucketConfig {
    /// As in its variables: `MAIN`, `READONLY`.
    pub name: String,
    pub address: Address,
    pub miss_on: Vec<StatusCode>,
}

/// The root of a bucket that is reached over HTTP.
pub struct Address {
    /// The whole URL, without a trailing slash.
    pub root: String,
    /// The host, with its port if that is not the scheme's own.
    pub authority: String,
}

impl BucketConfig {
    /// `None` if the bucket has no usable URL.
    pub fn read(reader: &mut Reader, name: &str) -> Option<Self> {
        let address = reader.read(&format!("{name}_BUCKET_URL"), Address::parse);
        let miss_on = reader.read(&format!("{name}_MISS_ON"), miss_statuses);
        Some(Self {
            name: name.to_owned(),
            address: address?,
            miss_on: miss_on.unwrap_or_else(|| vec![StatusCode::FORBIDDEN, StatusCode::NOT_FOUND]),
        })
    }
}

impl Address {
    fn parse(value: &Value) -> Result<Self, Mend> {
        let text = variables::text(value)?;
        let url = Url::parse(&text)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https") && !text.contains(char::is_whitespace))
            .ok_or("write the bucket's root as one ASCII URL that starts with https://")?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err("take the user name and password out of the URL".into());
        }
        if url.query().is_some() || url.fragment().is_some() {
            return Err("end the URL before its ? or #".into());
        }
        Ok(Self {
            root: url.as_str().trim_end_matches('/').to_owned(),
            authority: url[Position::BeforeHost..Position::AfterPort].to_owned(),
        })
    }
}

fn miss_statuses(value: &Value) -> Result<Vec<StatusCode>, Mend> {
    // The others already mean a hit or an outage, and an outage must never pass for a miss.
    let can_mean_absent =
        |status: &StatusCode| status.is_client_error() && !matches!(status.as_u16(), 408 | 412 | 416 | 429);
    variables::list(value)?
        .iter()
        .map(|item| item.parse().ok().filter(can_mean_absent))
        .collect::<Option<Vec<_>>>()
        .filter(|statuses| !statuses.is_empty())
        .ok_or_else(|| "list 4xx statuses other than 408, 412, 416 and 429, such as \"403, 404\"".into())
}
