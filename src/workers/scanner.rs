//! `Scanners` on the class in `glue/`.

use wasm_bindgen::JsCast;

use super::backend::WorkersBackend;
use super::body::Body;
use super::glue::{self, Scanner, number, property};
use super::streams::Pipe;
use crate::backend::{NetworkError, Scanners};

impl Scanners for WorkersBackend {
    type Scanner = Scanner;

    fn scanner(&self, source: &Body) -> Scanner {
        Scanner::new(&source.js)
    }

    async fn take_until(
        &self,
        scanner: &Scanner,
        delimiter: &str,
        limit: u64,
    ) -> Result<Option<(Body, u64)>, NetworkError> {
        let taken = self.settled(scanner.take_until(delimiter, number(limit))).await?;
        let length = glue::count(&property(&taken, "length"));
        Ok(length.map(|length| (property(&taken, "body").unchecked_into::<glue::Body>().into(), length)))
    }

    async fn pour_before(
        &self,
        scanner: &Scanner,
        delimiter: &str,
        count: u64,
        pipe: &Pipe,
    ) -> Result<bool, NetworkError> {
        Ok(self.settled(scanner.pour_before(delimiter, number(count), &pipe.0)).await?.is_truthy())
    }

    fn start_digests(&self, scanner: &Scanner, algorithms: &[&str]) {
        scanner.start_digests(algorithms.iter().copied().map(str::to_owned).collect());
    }

    async fn end_digests(&self, scanner: &Scanner) -> Result<Vec<String>, NetworkError> {
        Ok(glue::texts(&self.settled(scanner.end_digests()).await?))
    }
}
