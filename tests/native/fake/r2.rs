//! Every R2 binding fails with `r2_error`. One that works is tested in workerd.

use std::time::Duration;

use http::HeaderMap;

use super::{Body, Fake};
use crate::backend::{R2Bindings, R2Bucket, R2Error, R2Object, R2Page, R2Query, Upload};
use crate::protocol::range::ByteRange;

impl R2Bindings for Fake {
    fn r2(&self, _: &str, _: Duration) -> impl R2Bucket<Body> {
        self.r2_error.get().unwrap()
    }
}

impl R2Bucket<Body> for R2Error {
    async fn head(&self, _: &str) -> Result<Option<R2Object>, R2Error> {
        Err(*self)
    }

    async fn get(&self, _: &str, _: Option<ByteRange>) -> Result<Option<(R2Object, Body)>, R2Error> {
        Err(*self)
    }

    async fn list(&self, _: &R2Query) -> Result<R2Page, R2Error> {
        Err(*self)
    }

    async fn put(&self, _: &str, _: &HeaderMap, _: Upload<Body>) -> Result<Option<String>, R2Error> {
        Err(*self)
    }

    async fn delete(&self, _: &[String]) -> Result<(), R2Error> {
        Err(*self)
    }

    async fn begin(&self, _: &str, _: &HeaderMap) -> Result<String, R2Error> {
        Err(*self)
    }

    async fn put_part(&self, _: &str, _: &str, _: u16, _: Upload<Body>) -> Result<String, R2Error> {
        Err(*self)
    }

    async fn complete(&self, _: &str, _: &str, _: Vec<(u16, String)>) -> Result<String, R2Error> {
        Err(*self)
    }

    async fn abort(&self, _: &str, _: &str) -> Result<(), R2Error> {
        Err(*self)
    }
}
