//! `Streams` on the classes in `glue/`.

use std::ops::Range;
use std::time::Duration;

use wasm_bindgen::JsCast;

use super::backend::WorkersBackend;
use super::body::Body;
use super::glue::{self, number};
use crate::backend::{NetworkError, Streams};

pub struct Pipe(pub glue::Pipe);

impl Drop for Pipe {
    fn drop(&mut self) {
        let _ = self.0.refuse();
    }
}

pub struct Spool(glue::Spool);

impl Drop for Spool {
    fn drop(&mut self) {
        self.0.free();
    }
}

impl Streams for WorkersBackend {
    type Pipe = Pipe;
    type Spool = Spool;

    fn pipe(&self, length: u64) -> (Pipe, Body) {
        let pipe = glue::Pipe::new(number(length));
        (Pipe(pipe.clone()), glue::Body::from(pipe).into())
    }

    async fn pour(&self, pipe: &Pipe, source: &Body, skip: u64, count: Option<u64>) -> Result<(), NetworkError> {
        self.settled(pipe.0.pour(&source.js, number(skip), count.map(number))).await.map(drop)
    }

    async fn close(&self, pipe: Pipe) {
        // If the reader has gone, nobody is left to tell.
        let _ = self.settled(pipe.0.close()).await;
    }

    fn spool(&self, source: &Body, length: u64) -> Spool {
        Spool(glue::Spool::new(&source.js, number(length)))
    }

    async fn spooled(&self, spool: &Spool, timeout: Duration) -> Result<Body, NetworkError> {
        let body = self.calls.within(timeout, spool.0.whole()).await?.map_err(|_| NetworkError::Broken)?;
        Ok(body.unchecked_into::<glue::Body>().into())
    }

    async fn send(&self, spool: &Spool, pipe: &Pipe, part: Range<u64>) -> Result<u64, NetworkError> {
        let reached = self.settled(spool.0.send(&pipe.0, number(part.start), number(part.end))).await?;
        glue::count(&reached).ok_or(NetworkError::Broken)
    }

    fn pause(&self, spool: &Spool) {
        spool.0.pause();
    }
}
