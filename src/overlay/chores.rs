//! Work that a request leaves for after its response. It is plain data, so that it can outlive the request.

use std::rc::Rc;

use crate::backend::ProxyBackend;
use crate::bucket::{CacheChore, Context};
use crate::config::BucketConfig;

pub struct Chore<Body> {
    bucket: Rc<BucketConfig>,
    tenant: Option<String>,
    work: CacheChore<Body>,
}

impl<Body> Chore<Body> {
    pub(super) fn caching(bucket: &Rc<BucketConfig>, tenant: Option<&str>, work: CacheChore<Body>) -> Self {
        Self { bucket: Rc::clone(bucket), tenant: tenant.map(str::to_owned), work }
    }

    pub async fn run<B: ProxyBackend<Body = Body>>(self, context: &Context<'_, B>) {
        context.bucket(&self.bucket, self.tenant.as_deref()).do_caching(self.work).await;
    }
}
