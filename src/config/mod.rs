//! Variables in, a validated `Config` out.

mod bucket;
mod variables;

use std::time::Duration;

pub use bucket::BucketConfig;
pub use variables::{Problems, Variables};
use variables::{Reader, flag, number};

const DEFAULT_TIMEOUT_MS: u32 = 10_000;
const MAX_TIMEOUT_MS: u32 = 600_000;

pub struct Config {
    /// Main first.
    pub chain: Vec<BucketConfig>,
    pub cache_fallback: bool,
    pub timeout: Duration,
}

impl Config {
    pub fn parse(variables: &Variables) -> Result<Self, Problems> {
        let mut reader = Reader::new(variables);
        if !reader.is_set("MAIN_BUCKET_URL") {
            reader.complain("MAIN_BUCKET_URL", "set it to the URL of this environment's own bucket");
        }
        let mut chain: Vec<_> =
            ["MAIN", "READONLY"].into_iter().filter_map(|name| BucketConfig::read(&mut reader, name)).collect();
        if reader.read("SKIP_FALLBACK", flag).unwrap_or(false) {
            chain.truncate(1);
        }
        let timeout_ms = reader.read("TIMEOUT_MS", |value| number(value, 1..=MAX_TIMEOUT_MS, "milliseconds"));
        let config = Self {
            chain,
            cache_fallback: reader.read("CACHE_FALLBACK", flag).unwrap_or(false),
            timeout: Duration::from_millis(timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS).into()),
        };
        reader.finish().map(|()| config)
    }
}
