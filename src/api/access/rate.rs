//! `RATE_LIMITER`, and what counts as one visitor.

use std::net::Ipv6Addr;

use http::{HeaderMap, StatusCode};

use crate::backend::ProxyBackend;
use crate::context::Context;
use crate::protocol::api_error::ApiError;
use crate::protocol::headers::HeaderMapExt;

/// The `Retry-After` of a 429, in seconds. It is the shorter of the two periods that a rate limiter can have.
const LIMIT_RETRY_AFTER: u32 = 10;

pub async fn check_rate<B: ProxyBackend>(context: &Context<B>, headers: &HeaderMap) -> Result<(), ApiError> {
    if context.config().has_rate_limiter && context.backend.is_over_limit(&network_of(headers)).await {
        let error = ApiError::new(StatusCode::TOO_MANY_REQUESTS, "SlowDown", "Too many requests.");
        return Err(ApiError { retry_after: Some(LIMIT_RETRY_AFTER), ..error });
    }
    Ok(())
}

/// The visitor's address. For IPv6 it is the network, because one subscriber holds a whole /64.
pub fn network_of(headers: &HeaderMap) -> String {
    let address = headers.text("cf-connecting-ip").unwrap_or("unknown");
    address
        .parse::<Ipv6Addr>()
        .map_or_else(|_| address.to_owned(), |address| format!("{:x}/64", address.to_bits() >> 64))
}
