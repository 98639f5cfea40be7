//! `Verifiers` on the runtime's own digests.

use wasm_bindgen::{JsCast, JsValue};
use worker::js_sys::{Promise, Uint8Array};

use super::backend::WorkersBackend;
use super::body::Body;
use super::glue;
use crate::backend::{NetworkError, Verifiers};

pub struct Verifier(glue::Verifier);

impl Drop for Verifier {
    fn drop(&mut self) {
        let _ = self.0.refuse();
    }
}

impl Verifiers for WorkersBackend {
    type Verifier = Verifier;

    fn verifier(&self, length: u64, algorithms: &[&str]) -> (Verifier, Body) {
        let verifier =
            glue::Verifier::new(glue::number(length), algorithms.iter().copied().map(str::to_owned).collect());
        (Verifier(verifier.clone()), glue::Body::from(verifier).into())
    }

    async fn pass(&self, verifier: &Verifier, source: &Body) -> Result<(), NetworkError> {
        self.settled(verifier.0.pass(&source.js)).await.map(drop)
    }

    async fn write(&self, verifier: &Verifier, bytes: &[u8]) -> Result<(), NetworkError> {
        self.settled(verifier.0.write(&bytes.into())).await.map(drop)
    }

    async fn read_some(&self, source: &Body) -> Result<Option<Vec<u8>>, NetworkError> {
        Ok(self.settled(source.js.read_some()).await?.dyn_ref().map(Uint8Array::to_vec))
    }

    async fn digests(&self, verifier: &Verifier) -> Result<Vec<String>, NetworkError> {
        Ok(glue::texts(&self.settled(verifier.0.digests()).await?))
    }

    async fn release(&self, verifier: &Verifier) {
        // If the bucket has gone, its answer says so.
        let _ = self.settled(verifier.0.release()).await;
    }
}

impl WorkersBackend {
    pub async fn settled(&self, promise: Promise) -> Result<JsValue, NetworkError> {
        self.calls.wait_for(promise).await.map_err(|_| NetworkError::Broken)
    }
}
