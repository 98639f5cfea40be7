//! `Gates` on Cloudflare Workers.

use wasm_bindgen::JsCast;
use worker::js_sys::Uint8Array;
use worker::wasm_bindgen_futures::JsFuture;

use super::backend::{Transfer, WorkersBackend, text};
use super::glue::{self, Exchange};
use crate::backend::{Gates, NetworkError};

pub struct Gate(glue::Gate);

impl Drop for Gate {
    fn drop(&mut self) {
        self.0.shut();
    }
}

impl Gates for WorkersBackend {
    type Gate = Gate;

    #[expect(clippy::cast_precision_loss, reason = "no upload has 2^53 bytes")]
    fn gate(&self, length: u64, algorithms: &[&str]) -> (Gate, Transfer) {
        let gate = glue::Gate::new(length as f64, &serde_json::to_string(algorithms).unwrap_or_default());
        (Gate(gate.clone()), Exchange::from(gate).into())
    }

    async fn pour(&self, gate: &Gate, source: &Transfer) -> Result<(), NetworkError> {
        text(gate.0.pour(&source.exchange)).await.map(drop)
    }

    async fn pass(&self, gate: &Gate, bytes: &[u8]) -> Result<(), NetworkError> {
        text(gate.0.pass(&bytes.into())).await.map(drop)
    }

    async fn read_some(&self, source: &Transfer) -> Result<Option<Vec<u8>>, NetworkError> {
        let piece = JsFuture::from(source.exchange.read_some()).await.map_err(|_| NetworkError::Broken)?;
        Ok(piece.dyn_ref().map(Uint8Array::to_vec))
    }

    async fn digests(&self, gate: &Gate) -> Result<Vec<String>, NetworkError> {
        serde_json::from_str(&text(gate.0.digests()).await?).map_err(|_| NetworkError::Broken)
    }

    async fn open(&self, gate: &Gate) {
        // If the bucket has gone, its answer says so.
        let _ = text(gate.0.open()).await;
    }
}
