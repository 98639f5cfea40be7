//! The Worker's three interfaces: public URLs, the S3 endpoint and the admin API. A request in, a response out.

mod access;
mod admin;
mod app;
mod cors;
mod destination;
mod index_redirect;
mod login;
mod placeholder;
mod preflight;
mod present;
mod public;
mod replies;
mod report;
mod request_info;
mod router;
mod s3;
mod served;

pub use app::App;
