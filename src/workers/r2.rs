//! `R2Bindings` on Cloudflare Workers.

use std::time::Duration;

use super::backend::{Transfer, WorkersBackend, millis};
use super::glue;
use super::waits::{Failure, Wait};
use crate::backend::{R2Bindings, R2Call, R2Error, Upload};

impl R2Bindings for WorkersBackend {
    async fn call_r2(
        &self,
        binding: &str,
        call: &R2Call<'_>,
        upload: Option<Upload<Transfer>>,
        timeout: Duration,
    ) -> Result<(String, Transfer), R2Error> {
        self.has_asked.set(true);
        let transfer = upload.as_ref().map_or_else(Transfer::new, Transfer::sending);
        let call = serde_json::to_string(call).unwrap_or_default();
        match Wait::new(|place| glue::call_r2(&transfer.exchange, place, millis(timeout), &self.env, binding, &call))
            .await
        {
            Ok(json) => Ok((json, transfer)),
            Err(Failure::TimedOut) => Err(R2Error::TimedOut),
            Err(Failure::Thrown(message)) => Err(R2Error::Code(code_in(&message).unwrap_or(0))),
        }
    }
}

/// The binding's messages end in their code: `get: The requested range is not satisfiable (10039)`.
fn code_in(message: &str) -> Option<u32> {
    message.rsplit('(').find_map(|rest| rest.split_once(')')?.0.parse().ok())
}
