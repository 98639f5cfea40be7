//! An overlay of buckets at the edge: ask the main bucket, and on a miss serve from a read-only one.
//!
//! To follow a GET, start at `workers::fetch` and read these in order. The response comes back the same way.
//!
//! 1. `api::App::handle` loads the settings, and `api::router::serve` chooses the interface.
//! 2. `api::public::read` checks access and finds the key, and `api::visit::Visit::read` finds its chain.
//! 3. `overlay::Overlay::read` asks each bucket of the chain, through the cache, until one has the key.
//! 4. `bucket::Bucket::read` sends one request, and sorts its answer into a hit, a miss or a failure.
//!
//! Imports point one way, down this list:
//!
//! - `workers`: the event handlers and the `ProxyBackend` for Cloudflare. Nothing else knows the platform.
//! - `api`: the public URLs, the S3 endpoint and the admin API.
//! - `fork`: main as a fork of its fallbacks. What has changed in it, and undoing that.
//! - `migration`: filling main from its fallbacks, on read and by backfill, and keeping the mirror equal to main.
//! - `overlay`: the chain of buckets. Reading, listing, deleting and copying up.
//! - `cache`: the edge cache, as a wrapper around one bucket's read.
//! - `bucket`: one bucket. A hit, a miss or a failure, and right HTTP whatever the provider's habits.
//! - `context`: what one invocation carries, and what an isolate keeps between invocations.
//! - `config`: variables in, a validated `Config` out.
//! - `backend`: the trait through which all of the above reach the world.
//! - `protocol`: pure values, such as keys, ranges, conditions and signatures.
//!
//! The product is the Worker, so the crate has no public Rust items. Natively it exists to be tested.
#![cfg(any(target_arch = "wasm32", test))]

mod api;
mod backend;
mod bucket;
mod cache;
mod config;
mod context;
mod fork;
mod migration;
mod overlay;
mod protocol;
#[cfg(target_arch = "wasm32")]
mod workers;

#[cfg(test)]
#[cfg(not(target_arch = "wasm32"))]
#[path = "../tests/native/mod.rs"]
mod tests;
