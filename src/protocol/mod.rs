//! Pure values of HTTP and S3. Nothing here does I/O or knows the configuration.

pub mod api_error;
pub mod aws_chunked;
pub mod cache_control;
pub mod checksum;
pub mod conditions;
pub mod error_document;
pub mod etag;
pub mod fault;
pub mod form_data;
pub mod hash;
pub mod headers;
pub mod jwt;
pub mod key;
pub mod media_type;
pub mod message;
pub mod post_policy;
pub mod range;
pub mod sigv4;
pub mod tags;
pub mod time;
pub mod unicode;
pub mod url;
pub mod xml;
