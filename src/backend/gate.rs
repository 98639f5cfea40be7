//! Checking an upload on its way through.
//!
//! A gate passes on all of a body but its last bytes, and digests it natively. A bucket stores nothing of a request
//! that is short of its length, so nothing is stored until the core has seen the digests and opened the gate.

use super::{Bodies, NetworkError};

pub trait Gates: Bodies {
    /// Dropping it unopened breaks the body that came with it.
    type Gate;

    /// `algorithms` are the platform's names: `MD5`, `SHA-256`, `CRC32` and so on.
    fn gate(&self, length: u64, algorithms: &[&str]) -> (Self::Gate, Self::Body);

    /// Passes a whole body in, outside wasm. This and `pass` fail if the gate gets more than its length.
    async fn pour(&self, gate: &Self::Gate, source: &Self::Body) -> Result<(), NetworkError>;

    async fn pass(&self, gate: &Self::Gate, bytes: &[u8]) -> Result<(), NetworkError>;

    /// A bounded piece of a body, or `None` at its end. It is the one way for object bytes to enter wasm.
    async fn read_some(&self, source: &Self::Body) -> Result<Option<Vec<u8>>, NetworkError>;

    /// In base64. Fails if the gate got less than its length.
    async fn digests(&self, gate: &Self::Gate) -> Result<Vec<String>, NetworkError>;

    async fn open(&self, gate: &Self::Gate);
}
