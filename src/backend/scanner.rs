//! Cutting a body at delimiters, outside wasm.

use super::{NetworkError, Streams};

pub trait Scanners: Streams {
    /// A place in a body.
    type Scanner;

    fn scanner(&self, source: &Self::Body) -> Self::Scanner;

    /// The bytes before the next `delimiter`, held in the platform's memory, and their count. `None` if there are more
    /// than `limit`. This and `pour_before` fail if the body ends first.
    async fn take_until(
        &self,
        scanner: &Self::Scanner,
        delimiter: &str,
        limit: u64,
    ) -> Result<Option<(Self::Body, u64)>, NetworkError>;

    /// Writes the next `count` bytes. False if the delimiter comes among them, or straight after them.
    async fn pour_before(
        &self,
        scanner: &Self::Scanner,
        delimiter: &str,
        count: u64,
        pipe: &Self::Pipe,
    ) -> Result<bool, NetworkError>;

    /// Digests what is taken or poured from now on.
    fn start_digests(&self, scanner: &Self::Scanner, algorithms: &[&str]);

    /// In base64.
    async fn end_digests(&self, scanner: &Self::Scanner) -> Result<Vec<String>, NetworkError>;
}
