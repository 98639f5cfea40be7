//! An overlay of buckets at the edge: ask the main bucket, and on a miss serve from a read-only one.
//!
//! Imports point one way, down this list:
//!
//! - `workers`: the event handler and the `ProxyBackend` for Cloudflare. Nothing else knows the platform.
//! - `api`: the doors. Public URLs, the S3 endpoint and the admin API.
//! - `migration`: filling main from its fallbacks, on read and by backfill.
//! - `overlay`: the chain. Reading, listing, deleting and copying up.
//! - `bucket`: one bucket. A hit, a miss or a fault, and right HTTP whatever the provider's habits.
//! - `config`: variables in, a validated `Config` out.
//! - `backend`: the trait through which all of the above reach the world.
//! - `protocol`: pure values, such as keys, ranges, conditions and signatures.
//! - `rarely`: a way to await what a plain read does not need.
//!
//! The product is the Worker, so the crate has no public Rust items. Natively it exists to be tested.
#![cfg(any(target_arch = "wasm32", test))]

mod api;
mod backend;
mod bucket;
mod config;
mod migration;
mod overlay;
mod protocol;
mod rarely;
#[cfg(target_arch = "wasm32")]
mod workers;

#[cfg(test)]
#[cfg(not(target_arch = "wasm32"))]
#[path = "../tests/native/mod.rs"]
mod tests;
