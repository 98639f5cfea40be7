//! An overlay of buckets at the edge: ask the main bucket, and on a miss serve from a read-only one.
//!
//! The product is a Cloudflare Worker. Its core is this library: an [`App`] is made from an [`Environment`], and answers
//! requests through a [`ProxyBackend`]. Here it serves a file that only the fallback has:
//!
//! ```
//! use std::rc::Rc;
//! use std::time::{Duration, SystemTime};
//!
//! use bucket_fallback::{App, Environment, NetworkError, Payload, ProxyBackend, Upload};
//! use http::{Request, Response};
//!
//! struct TwoBuckets;
//!
//! impl ProxyBackend for TwoBuckets {
//!     type Body = String;
//!
//!     async fn fetch(&self, request: Request<Upload<String>>, _: Duration) -> Result<Response<String>, NetworkError> {
//!         let (status, text) = if request.uri() == "https://production.test/cat.txt" { (200, "meow") } else { (404, "") };
//!         Response::builder().status(status).body(text.to_owned()).map_err(|_| NetworkError::Broken)
//!     }
//!
//!     async fn read_start(&self, body: String, limit: usize, _: Duration) -> Result<String, NetworkError> {
//!         Ok(body.chars().take(limit).collect())
//!     }
//!
//!     async fn sleep(&self, time: Duration) {
//!         std::thread::sleep(time);
//!     }
//!
//!     fn now(&self) -> Duration {
//!         SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
//!     }
//!
//!     fn random(&self) -> u64 {
//!         self.now().subsec_nanos().into()
//!     }
//! }
//!
//! let mut environment = Environment::default();
//! environment.variables.insert("MAIN_BUCKET_URL".into(), "https://staging.test".into());
//! environment.variables.insert("READONLY_BUCKET_URL".into(), "https://production.test".into());
//! let app = App::new(&environment);
//!
//! let request = Request::get("https://media.test/cat.txt").body(None)?;
//! let response = futures_executor::block_on(app.handle(&Rc::new(TwoBuckets), request));
//! assert_eq!(response.headers()["x-served-from"], "fallback");
//! assert!(matches!(response.body(), Payload::Stream(text) if text == "meow"));
//! # Ok::<(), http::Error>(())
//! ```
//!
//! # Finding your way in the source
//!
//! To follow a GET, start at `workers::fetch` and read these in order. The response comes back the same way.
//!
//! 1. `api::App::handle` loads the settings, and `api::router::serve` chooses the interface.
//! 2. `api::public::read` gets the key from `api::destination`, and asks `api::access` whether the visitor may read it.
//!    `api::request_info::RequestInfo::read` finds its chain.
//! 3. `overlay::Overlay::read` asks each bucket of the chain, through the cache, until one has the key.
//! 4. `bucket::Bucket::read` sends one request, and sorts its answer into a hit, a miss or a failure.
//!
//! Imports point one way, down this list:
//!
//! - `workers`: the event handlers and the `ProxyBackend` for Cloudflare. Nothing else calls the platform.
//! - `api`: the public URLs, the S3 endpoint and the admin API.
//! - `usage`: counting what is served, for the operator.
//! - `consumer`: the queue's consumer, which hands each job to the feature that it belongs to.
//! - `copy_on_read`: copying what a visitor has read from a fallback into main.
//! - `fork`: main as a fork of its fallbacks. What has changed in it, and undoing that.
//! - `migration`: filling main from its fallbacks by a backfill, and saying when that is done.
//! - `mirror`: keeping a second bucket equal to what users write to main.
//! - `queue`: the jobs that carry copying and mirroring to the background.
//! - `copy`: copying one object from one bucket to another, whole or not at all.
//! - `destroy`: the evidence without which nothing is deleted or replaced, unless a client asks for it.
//! - `compare`: how two buckets' objects for one key relate.
//! - `overlay`: the chain of buckets. Reading, listing and deleting.
//! - `cache`: the edge cache, as a wrapper around one bucket's read.
//! - `bucket`: one bucket. A hit, a miss or a failure, and right HTTP whatever the provider's quirks.
//! - `context`: what one invocation carries, and what an isolate keeps between invocations.
//! - `config`: variables in, a validated `Config` out.
//! - `backend`: the trait through which all of the above reach the world.
//! - `protocol`: pure values, such as keys, ranges, conditions and signatures.

mod api;
mod backend;
mod bucket;
mod cache;
mod compare;
mod config;
mod consumer;
mod context;
mod copy;
mod copy_on_read;
mod destroy;
mod fork;
mod migration;
mod mirror;
mod overlay;
mod protocol;
mod queue;
mod usage;
#[cfg(target_arch = "wasm32")]
mod workers;

pub use api::App;
pub use backend::{
    Buffer, Framing, NetworkError, Payload, Pipe, ProxyBackend, R2Bucket, R2Error, R2Object, R2Page, R2Query, Reply,
    RunStorage, Scanner, Severity, Upload, Verifier,
};
pub use config::Environment;
pub use consumer::Delivery;
pub use protocol::range::ByteRange;

// These tests reach into the private modules, so they are a part of the crate.
#[cfg(test)]
#[cfg(not(target_arch = "wasm32"))]
#[path = "../tests/native/mod.rs"]
mod tests;
