//! What an isolate keeps between requests, and what one invocation carries.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use super::breaker::Breakers;
use super::claims::Claims;
use super::{Bucket, LOOP_HEADER, loops};
use crate::config::{BucketConfig, Config};
use crate::protocol::headers::Headers;

/// The Free plan allows an invocation 50 subrequests. The rest is for handing unfinished work on.
const SUBREQUESTS: usize = 48;

/// Bytes a second: from a visitor, and from another bucket.
const SLOWEST_UPLOAD: u64 = 8 << 10;
const SLOWEST_COPY: u64 = 256 << 10;
const LONGEST_COPY: Duration = Duration::from_mins(12);

pub struct Deployment {
    pub config: Config,
    pub claims: Claims,
    pub(super) breakers: Breakers,
    /// By address: whether a bucket honours conditional writes.
    pub(super) probed: RefCell<BTreeMap<String, bool>>,
    loop_mark: String,
}

impl Deployment {
    pub fn new(config: Config) -> Self {
        let loop_mark = loops::mark(&config);
        Self { config, claims: Claims::default(), breakers: Breakers::default(), probed: RefCell::default(), loop_mark }
    }
}

pub struct Context<'a, B> {
    pub deployment: &'a Deployment,
    pub backend: &'a B,
    /// For `LOOP_HEADER`.
    pub(super) trail: Cow<'a, str>,
    subrequests: Cell<usize>,
    is_hurried: Cell<bool>,
}

impl<'a, B> Context<'a, B> {
    pub fn new(deployment: &'a Deployment, backend: &'a B) -> Self {
        Self {
            deployment,
            backend,
            trail: deployment.loop_mark.as_str().into(),
            subrequests: Cell::new(0),
            is_hurried: Cell::new(false),
        }
    }

    /// `None` if a request with these headers has come round in a circle.
    pub fn following(self, headers: &Headers) -> Option<Self> {
        let Some(trail) = headers.get(LOOP_HEADER) else { return Some(self) };
        Some(Self { trail: loops::extend(trail, &self.trail)?.into(), ..self })
    }

    pub fn config(&self) -> &'a Config {
        &self.deployment.config
    }

    pub fn bucket(&'a self, config: &'a BucketConfig, tenant: Option<&'a str>) -> Bucket<'a, B> {
        Bucket { config, tenant, context: self }
    }

    /// The backend, for a call that counts as a subrequest.
    pub fn spend(&self) -> &'a B {
        self.subrequests.update(|count| count + 1);
        self.backend
    }

    /// For a queue's consumer, which must give up on an upload before the platform ends it without a word.
    pub fn hurry(&self) {
        self.is_hurried.set(true);
    }

    /// A bucket answers an upload only when it has all of it.
    pub(super) fn timeout_for(&self, upload: u64) -> Duration {
        let sending = if self.is_hurried.get() {
            Duration::from_secs(upload / SLOWEST_COPY).min(LONGEST_COPY)
        } else {
            Duration::from_secs(upload / SLOWEST_UPLOAD)
        };
        self.config().timeout + sending
    }

    pub fn subrequests_left(&self) -> usize {
        SUBREQUESTS.saturating_sub(self.subrequests.get())
    }
}
