//! One bucket. Asked for a key, it gives a hit, a miss or a fault. Only a `Writer` can change it.

mod breaker;
mod cache;
mod claims;
mod conform;
mod context;
mod copies;
mod fault;
mod list;
mod loops;
mod r2;
mod remote;
mod write;

use std::borrow::Cow;
use std::time::Duration;

pub use cache::{CacheChore, CacheStatus, Lock, Slot, Variant};
pub use claims::SMALL_OBJECT;
pub use conform::object_size;
pub use context::{Context, Deployment};
pub use copies::{headers_for_copy, is_copy, stored_md5, without_copy_record};
pub use fault::{Fault, FaultKind};
use http::StatusCode;
pub use list::{Entry, PAGE_SIZE, Query};
pub use loops::LOOP_HEADER;
pub use remote::VersionedDelete;
pub use write::{OpenUpload, Part, Precondition, WriteError, Writer};

use crate::backend::{ProxyBackend, Reply};
use crate::config::{BucketConfig, Location, TENANT};
use crate::protocol::conditions::{Conditions, md5_in};
use crate::protocol::headers::{CONTENT_TYPE, ETAG, Headers, is_cors};
use crate::protocol::key::{Key, MAX_KEY_BYTES};
use crate::protocol::range::ByteRange;
use crate::protocol::response::Response;
use crate::rarely::rarely;

/// Long enough for a provider's load balancer to pick another server, short enough for a visitor not to notice.
const RETRY_PAUSE: Duration = Duration::from_millis(50);

/// Joining the parts of a large upload can take minutes.
const COMPLETION_TIMEOUT: Duration = Duration::from_mins(10);

/// All that a bucket learns of a visitor's request, beside the key.
#[derive(Clone, Copy, Default)]
pub struct Question<'a> {
    pub head: bool,
    pub range: Option<ByteRange>,
    pub conditions: Conditions<'a>,
    /// For the bucket's own CORS rules.
    pub origin: Option<&'a str>,
    /// A copy then shows its own validators, as a listing does, and not its source's.
    pub as_stored: bool,
}

impl Question<'_> {
    pub fn head() -> Self {
        Self { head: true, ..Self::default() }
    }
}

pub enum Answer<B: ProxyBackend> {
    /// The bucket has the key: 200, 206, 304, 412 or 416.
    Hit(Reply<B>),
    /// With the bucket's CORS headers, without which a script could not read the 404.
    Miss(Response<()>),
}

impl<B: ProxyBackend> Answer<B> {
    fn absent() -> Self {
        Self::Miss(Response::new(StatusCode::NOT_FOUND, ()))
    }
}

/// A bucket as one request sees it. It has no way to write.
pub struct Bucket<'a, B> {
    pub config: &'a BucketConfig,
    tenant: Option<&'a str>,
    pub context: &'a Context<'a, B>,
}

impl<'a, B: ProxyBackend> Bucket<'a, B> {
    pub async fn read(&self, key: &Key, question: &Question<'_>) -> Result<Answer<B>, Fault> {
        let key = &self.stored_key(key.as_str());
        if key.len() > MAX_KEY_BYTES {
            return Ok(Answer::absent());
        }
        let mut response = match self.ask(key, question).await? {
            Answer::Hit(response) if is_folder(key, question, &response.headers) => {
                let mut miss = Response::new(StatusCode::NOT_FOUND, ());
                miss.headers = response.headers;
                miss.headers.keep_only(is_cors);
                return Ok(Answer::Miss(miss));
            }
            Answer::Hit(response) => response,
            miss @ Answer::Miss(_) => return Ok(miss),
        };
        if conform::needs_whole_object(question, &response) {
            match rarely(self.ask(key, &Question { range: None, ..*question })).await? {
                Answer::Hit(whole) => response = whole,
                Answer::Miss(_) if response.status == StatusCode::RANGE_NOT_SATISFIABLE => {}
                miss @ Answer::Miss(_) => return Ok(miss),
            }
        }
        Ok(Answer::Hit(conform::conform(question, response)?))
    }

    /// As `read`, but a bucket that keeps failing is not asked for a while.
    pub async fn read_unless_failing(&self, key: &Key, question: &Question<'_>) -> Result<Answer<B>, Fault> {
        let name = format!("{} {}", self.config.name, self.for_tenant(self.config.address()));
        let breakers = &self.context.deployment.breakers;
        breakers.admit(&name, self.backend().now())?;
        let answer = self.read(key, question).await;
        breakers.note(name, answer.as_ref().err(), self.backend().now());
        answer
    }

    /// Relays a CORS preflight. `headers` are the browser's own.
    pub async fn preflight(&self, key: &Key, headers: &Headers) -> Result<Response<()>, Fault> {
        let key = &self.stored_key(key.as_str());
        match &self.config.location {
            Location::Remote(remote) => self.twice(|| self.preflight_remote(remote, key, headers.clone())).await,
            // A binding has no CORS rules to consult.
            Location::R2(_) => Ok(Response::new(StatusCode::FORBIDDEN, ())),
        }
    }

    async fn ask(&self, key: &str, question: &Question<'_>) -> Result<Answer<B>, Fault> {
        let mut answer = match &self.config.location {
            Location::Remote(remote) => self.twice(|| self.ask_remote(remote, key, question)).await,
            Location::R2(binding) => rarely(self.twice(|| self.ask_r2(binding, key, question))).await,
        };
        if let Ok(Answer::Hit(reply)) = &mut answer {
            copies::recognise(reply, question.as_stored);
        }
        answer
    }

    /// Gives a passing fault one more try.
    async fn twice<T, F: Future<Output = Result<T, Fault>>>(&self, attempt: impl Fn() -> F) -> Result<T, Fault> {
        let mut retried = false;
        loop {
            match attempt().await {
                Err(fault) if fault.is_passing() && !retried => retried = true,
                outcome => return outcome,
            }
            rarely(self.backend().sleep(RETRY_PAUSE)).await;
        }
    }

    /// The key as the bucket knows it, behind the prefix.
    pub fn stored_key(&self, key: &str) -> String {
        [&self.for_tenant(&self.config.prefix), key].concat()
    }

    fn for_tenant<'t>(&self, template: &'t str) -> Cow<'t, str> {
        self.tenant.map_or(template.into(), |tenant| template.replace(TENANT, tenant).into())
    }

    fn backend(&self) -> &'a B {
        self.context.backend
    }

    fn timeout(&self) -> Duration {
        self.context.config().timeout
    }
}

/// Servers that keep real directories answer for one as if it were an empty object.
fn is_folder(key: &str, question: &Question, headers: &Headers) -> bool {
    if !key.ends_with('/') {
        return false;
    }
    // An SDK must find the folder objects that it has made, and those have a real ETag.
    let is_made = question.as_stored && headers.get(ETAG).and_then(md5_in).is_some();
    let kind = headers.get(CONTENT_TYPE).and_then(|kind| kind.split(';').next());
    matches!(kind, Some("application/x-directory" | "httpd/unix-directory")) && !is_made
}
