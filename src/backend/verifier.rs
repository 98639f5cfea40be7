//! Checking an upload on its way through.
//!
//! A verifier passes on all of a body but its last bytes, and digests it natively. A bucket stores nothing of a request
//! that is short of its length, so nothing is stored until the core has seen the digests and released those bytes.

use super::{Bodies, NetworkError};

pub trait Verifiers: Bodies {
    /// Dropping it before `release` breaks the body that came with it.
    type Verifier;

    /// `algorithms` are the platform's names: `MD5`, `SHA-256`, `CRC32` and so on.
    fn verifier(&self, length: u64, algorithms: &[&str]) -> (Self::Verifier, Self::Body);

    /// Passes a whole body in, outside wasm. This and `write` fail if the verifier gets more than its length.
    async fn pass(&self, verifier: &Self::Verifier, source: &Self::Body) -> Result<(), NetworkError>;

    async fn write(&self, verifier: &Self::Verifier, bytes: &[u8]) -> Result<(), NetworkError>;

    /// A bounded piece of a body, or `None` at its end. It is the one way for object bytes to enter wasm.
    async fn read_some(&self, source: &Self::Body) -> Result<Option<Vec<u8>>, NetworkError>;

    /// In base64. Fails if the verifier got less than its length.
    async fn digests(&self, verifier: &Self::Verifier) -> Result<Vec<String>, NetworkError>;

    async fn release(&self, verifier: &Self::Verifier);

    /// Of a few bytes that the core has made itself, in base64.
    async fn digest_of(&self, bytes: &[u8], algorithm: &str) -> Option<String> {
        let (verifier, _unread) = self.verifier(bytes.len() as u64, &[algorithm]);
        self.write(&verifier, bytes).await.ok()?;
        self.digests(&verifier).await.ok()?.pop()
    }
}
