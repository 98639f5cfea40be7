//! Moving bytes between bodies, outside wasm.

use std::ops::Range;
use std::time::Duration;

use super::{Bodies, NetworkError};

pub trait Streams: Bodies {
    /// The writing end of a body. Dropping it before `close` breaks that body.
    type Pipe;

    /// Some bytes of a body, held in the platform's memory as they arrive. Dropping it frees them.
    type Spool;

    fn pipe(&self, length: u64) -> (Self::Pipe, Self::Body);

    /// Writes what `source` has next, less its first `skip` bytes: `count` of them, or else all.
    async fn pour(
        &self,
        pipe: &Self::Pipe,
        source: &Self::Body,
        skip: u64,
        count: Option<u64>,
    ) -> Result<(), NetworkError>;

    async fn close(&self, pipe: Self::Pipe);

    /// Starts to read the next `length` bytes, however slowly anybody takes them.
    fn spool(&self, source: &Self::Body, length: u64) -> Self::Spool;

    /// The spool's bytes, once all are in. Such a body is sent whole or not at all.
    async fn spooled(&self, spool: &Self::Spool, timeout: Duration) -> Result<Self::Body, NetworkError>;

    /// Writes a part of the spool as it arrives. Gives how far it got, which is short of the end only after `pause`.
    async fn send(&self, spool: &Self::Spool, pipe: &Self::Pipe, part: Range<u64>) -> Result<u64, NetworkError>;

    /// Ends a `send` that is waiting for a slow reader.
    fn pause(&self, spool: &Self::Spool);
}
