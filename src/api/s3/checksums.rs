//! Having main keep the checksum that a client gives or asks for. `UploadVerifier` verifies it whether main keeps it or not.

use futures_util::TryFutureExt;
use futures_util::future::try_join;
use http::HeaderMap;

use crate::backend::{NetworkError, Payload, ProxyBackend, Upload};
use crate::bucket::{WriteError, Writer};
use crate::protocol::checksum::{Algorithm, TRAILER, in_headers};
use crate::protocol::headers::{HeaderMapExt, header_map};

pub const ALGORITHM: &str = "x-amz-checksum-algorithm";

/// The algorithm that a request uses for its body, or asks for.
pub fn algorithm_of(given: &HeaderMap) -> Option<Algorithm> {
    let named = || Algorithm::named(given.text(TRAILER).or(given.text(ALGORITHM))?);
    in_headers(given).map(|(algorithm, _)| algorithm).or_else(named)
}

/// The header to send with an object or a part: the digest if that is known beforehand, or else a trailer's name.
pub async fn for_main<B: ProxyBackend>(writer: &Writer<'_, B>, given: &HeaderMap) -> Result<HeaderMap, WriteError> {
    let Some(algorithm) = algorithm_of(given) else { return Ok(HeaderMap::new()) };
    let stated = given.text(algorithm.header).map(|digest| (algorithm.header, digest));
    let is_kept = (writer.ignores_unknown_checksums() && stated.is_some()) || writer.keeps_checksum(algorithm).await?;
    Ok(header_map(is_kept.then(|| stated.unwrap_or((TRAILER, algorithm.header)))))
}

/// Digests an upload while `store` sends it.
pub async fn digesting<B: ProxyBackend, T>(
    writer: &Writer<'_, B>,
    upload: Upload<B::Body>,
    algorithms: &[&str],
    store: impl AsyncFnOnce(Upload<B::Body>) -> Result<T, WriteError>,
) -> Result<(Vec<String>, T), WriteError> {
    if algorithms.is_empty() {
        return Ok((Vec::new(), store(upload).await?));
    }
    let backend = &writer.bucket.context.backend;
    let (verifier, through) = backend.verifier(upload.length, algorithms).map_err(|error| writer.error(error))?;
    let (source, onward) = match upload.payload {
        Payload::Stream(source) if upload.length > 0 => (Some(source), Payload::Stream(through)),
        _ => (None, Payload::Empty),
    };
    let passing = async {
        if let Some(source) = &source {
            backend.pass(&verifier, source).await?;
        }
        let digests = backend.digests(&verifier).await?;
        if source.is_some() {
            backend.release(&verifier).await;
        }
        Ok::<_, NetworkError>(digests)
    };
    try_join(passing.map_err(|error| writer.error(error)), store(Upload { payload: onward, length: upload.length }))
        .await
}
