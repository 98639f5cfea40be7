//! One bucket, read-only: it gives a hit, a miss or a fault.

mod conform;
mod fault;
mod remote;

use std::time::Duration;

pub use fault::{Fault, FaultKind};
use http::header::CONTENT_TYPE;
use http::{HeaderMap, Response, StatusCode};
pub use remote::LOOP_HEADER;

use crate::backend::{ProxyBackend, Reply};
use crate::config::{BucketConfig, Config};
use crate::protocol::conditions::Conditions;
use crate::protocol::headers::Headers;
use crate::protocol::key::Key;
use crate::protocol::range::ByteRange;

/// Long enough for a provider's load balancer to pick another server, short enough for a visitor not to notice.
const RETRY_PAUSE: Duration = Duration::from_millis(50);

/// All that a bucket learns of a visitor's request, beside the key.
#[derive(Clone, Copy, Default)]
pub struct Question<'a> {
    pub head: bool,
    pub range: Option<ByteRange>,
    pub conditions: Conditions<'a>,
    /// For the bucket's own CORS rules.
    pub origin: Option<&'a str>,
}

pub enum Answer<B: ProxyBackend> {
    /// The bucket has the key: 200, 206, 304, 412 or 416.
    Hit(Reply<B>),
    /// With the bucket's CORS headers, without which a script could not read the 404.
    Miss(HeaderMap),
}

/// What all buckets share for the life of an isolate.
pub struct Shared {
    pub loop_mark: String,
    timeout: Duration,
}

impl Shared {
    pub fn new(config: &Config) -> Self {
        Self { loop_mark: remote::loop_mark(config), timeout: config.timeout }
    }
}

/// A bucket as one request sees it. It has no way to write.
pub struct Bucket<'a, B> {
    pub config: &'a BucketConfig,
    pub shared: &'a Shared,
    pub backend: &'a B,
}

impl<B: ProxyBackend> Bucket<'_, B> {
    pub async fn read(&self, key: &Key, question: Question<'_>) -> Result<Answer<B>, Fault> {
        let mut response = match self.ask(key, question).await? {
            Answer::Hit(response) if is_folder(key, response.headers()) => return Ok(Answer::Miss(HeaderMap::new())),
            Answer::Hit(response) => response,
            miss @ Answer::Miss(_) => return Ok(miss),
        };
        if conform::needs_whole_object(question, &response) {
            match self.ask(key, Question { range: None, ..question }).await? {
                Answer::Hit(whole) => response = whole,
                Answer::Miss(_) if response.status() == StatusCode::RANGE_NOT_SATISFIABLE => {}
                miss @ Answer::Miss(_) => return Ok(miss),
            }
        }
        Ok(Answer::Hit(conform::conform(question, response)?))
    }

    pub async fn preflight(&self, key: &Key, headers: &HeaderMap) -> Result<Response<()>, Fault> {
        self.twice(|| self.preflight_remote(key, headers.clone())).await
    }

    async fn ask(&self, key: &Key, question: Question<'_>) -> Result<Answer<B>, Fault> {
        self.twice(|| self.ask_remote(key, question)).await
    }

    /// Gives a passing fault one more try.
    async fn twice<T, F: Future<Output = Result<T, Fault>>>(&self, attempt: impl Fn() -> F) -> Result<T, Fault> {
        let mut retried = false;
        loop {
            match attempt().await {
                Err(fault) if fault.is_passing() && !retried => retried = true,
                outcome => return outcome,
            }
            self.backend.sleep(RETRY_PAUSE).await;
        }
    }
}

/// Servers that keep real directories answer for one as if it were an empty object.
fn is_folder(key: &Key, headers: &HeaderMap) -> bool {
    key.as_str().ends_with('/')
        && matches!(headers.text(CONTENT_TYPE), Some("application/x-directory" | "httpd/unix-directory"))
}
