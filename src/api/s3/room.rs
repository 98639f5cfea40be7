//! Waiting for room in the memory that an isolate's requests share.

use std::time::Duration;

use http::StatusCode;

use crate::backend::ProxyBackend;
use crate::context::Reservation;
use crate::protocol::api_error::ApiError;

const LONGEST_WAIT: Duration = Duration::from_mins(1);
const PAUSE: Duration = Duration::from_millis(100);

/// Calls `take` until it returns a reservation. After `LONGEST_WAIT` this fails with a 503, which SDKs retry.
pub async fn wait_for_room(
    backend: &impl ProxyBackend,
    take: impl Fn() -> Option<Reservation>,
) -> Result<Reservation, ApiError> {
    let deadline = backend.now() + LONGEST_WAIT;
    while backend.now() < deadline {
        match take() {
            Some(room) => return Ok(room),
            None => backend.sleep(PAUSE).await,
        }
    }
    Err(ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "SlowDown", "Too many uploads are under way. Try again."))
}
