//! Pure values of HTTP and S3. Nothing here does I/O or knows the configuration.

pub mod conditions;
pub mod error_document;
pub mod headers;
pub mod key;
pub mod range;
pub mod target;
