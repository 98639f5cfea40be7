//! Taking in a request's body as SDKs send it, so that a cut or corrupt one stores nothing.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::header::{EXPECT, USER_AGENT};
use http::{HeaderMap, StatusCode};

use super::request::S3Request;
use crate::backend::{NetworkError, Payload, ProxyBackend, Upload, Verifier};
use crate::protocol::api_error::ApiError;
use crate::protocol::aws_chunked::Decoder;
use crate::protocol::checksum::{ALGORITHMS, Algorithm, CONTENT_MD5, TRAILER};
use crate::protocol::hash::hex;
use crate::protocol::headers::HeaderMapExt;
use crate::protocol::sigv4::UNSIGNED_PAYLOAD;

pub const LARGEST_UPLOAD: u64 = 5 << 30;

/// The checks on a body that is on its way to a bucket. They must run beside its upload, which waits for them.
pub struct UploadVerifier<'a, B: ProxyBackend> {
    request: &'a S3Request<'a, B>,
    decoder: Option<Decoder<'a>>,
    checksums: Vec<Algorithm>,
    /// The SHA-256 that the signature covers. The verifier computes this digest last, after those for `checksums`.
    signed_hash: Option<&'a str>,
    /// The verifier and the body that feeds it, or `None` once the checks have run.
    flow: Option<(Verifier, Option<B::Body>)>,
    verified: HeaderMap,
}

impl<'a, B: ProxyBackend> UploadVerifier<'a, B> {
    pub async fn start(
        request: &'a S3Request<'a, B>,
        body: Option<B::Body>,
        largest: u64,
    ) -> Result<(Upload<B::Body>, Self), ApiError> {
        let mut checks = Self::plan(request)?;
        let length = if checks.decoder.is_some() {
            request.headers.text("x-amz-decoded-content-length")
        } else {
            request.headers.text("content-length")
        };
        let length = length.and_then(|length| length.parse().ok()).ok_or_else(no_length)?;
        if length > largest {
            return Err(ApiError::bad_request("EntityTooLarge", format!("The body may have at most {largest} bytes.")));
        }
        let algorithms: Vec<_> = (checks.checksums.iter().map(|algorithm| algorithm.digest))
            .chain(checks.signed_hash.map(|_| "SHA-256"))
            .collect();
        let (verifier, through) = request.context.backend.verifier(length, &algorithms).map_err(cut)?;
        checks.flow = Some((verifier, body));
        if length > 0 {
            return Ok((Upload { payload: Payload::Stream(through), length }, checks));
        }
        // No byte can be held back from an empty upload, so it is checked first.
        checks.verify().await?;
        Ok((Upload::empty(), checks))
    }

    fn plan(request: &'a S3Request<'a, B>) -> Result<Self, ApiError> {
        let claim = &request.signer.claim;
        let (decoder, signed_hash) = match claim.payload_hash {
            UNSIGNED_PAYLOAD => (None, None),
            "STREAMING-UNSIGNED-PAYLOAD-TRAILER" => (Some(Decoder::new(None)), None),
            "STREAMING-AWS4-HMAC-SHA256-PAYLOAD" | "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER" => {
                (Some(Decoder::new(Some(claim.chain(&request.signer.key.credentials)))), None)
            }
            hash if hash.len() == 64 && hash.bytes().all(|byte| byte.is_ascii_hexdigit()) => (None, Some(hash)),
            _ => {
                return Err(ApiError::invalid(
                    "x-amz-content-sha256 is neither a SHA-256 nor a known way to send a body.",
                ));
            }
        };
        let mut headers = request.headers.clone();
        // The checksum headers of `CompleteMultipartUpload` describe the whole object, and not this request's body.
        headers.keep_only(|name| !(name.starts_with("x-amz-checksum-") && request.is_completion()));
        let checksums = stated_checksums(&headers)?;
        Ok(Self { request, decoder, checksums, signed_hash, flow: None, verified: HeaderMap::new() })
    }

    /// Runs the checks and lets the upload finish. Returns the `x-amz-checksum-*` headers that were verified.
    pub async fn finish(mut self) -> Result<HeaderMap, ApiError> {
        if let Some(verifier) = self.verify().await? {
            self.request.context.backend.release(&verifier).await;
        }
        self.verified.keep_only(|name| name != "content-md5");
        Ok(self.verified)
    }

    async fn verify(&mut self) -> Result<Option<Verifier>, ApiError> {
        let Some((verifier, source)) = self.flow.take() else { return Ok(None) };
        let backend = &self.request.context.backend;
        let mut trailers = Vec::new();
        match (source, self.decoder.take()) {
            (Some(source), Some(mut decoder)) => {
                while let Some(piece) = backend.read_some(&source).await.map_err(cut)? {
                    backend.write(&verifier, &decoder.feed(&piece)?).await.map_err(cut)?;
                }
                trailers = decoder.finish()?;
            }
            (Some(source), None) => backend.pass(&verifier, &source).await.map_err(cut)?,
            (None, _) => {}
        }
        let digests = backend.digests(&verifier).await.map_err(cut)?;
        if let Some(signed) = self.signed_hash
            && !digests
                .last()
                .and_then(|digest| STANDARD.decode(digest).ok())
                .is_some_and(|digest| hex(&digest).eq_ignore_ascii_case(signed))
        {
            return Err(ApiError::bad_request("XAmzContentSHA256Mismatch", "The body is not the one that was signed."));
        }
        for (Algorithm { header: name, .. }, digest) in self.checksums.iter().zip(&digests) {
            let trailed = trailers.iter().find(|(trailer, _)| trailer == name).map(|(_, value)| value.as_str());
            if self.request.headers.text(*name).or(trailed) != Some(digest) {
                return Err(bad_digest(name));
            }
            self.verified.set(*name, digest);
        }
        Ok(Some(verifier))
    }
}

/// The algorithms of the checksums that a request has, in its headers or in a trailer.
pub fn stated_checksums(headers: &HeaderMap) -> Result<Vec<Algorithm>, ApiError> {
    let trailer = headers.text(TRAILER).and_then(Algorithm::named);
    let mut checksums = Vec::new();
    for algorithm in ALGORITHMS.into_iter().chain([CONTENT_MD5]) {
        let stated = headers.text(algorithm.header);
        if stated.is_some_and(|stated| algorithm.decode(stated).is_none()) {
            let code = if algorithm == CONTENT_MD5 { "InvalidDigest" } else { "InvalidRequest" };
            return Err(ApiError::bad_request(code, format!("{} is not a digest in base64.", algorithm.header)));
        }
        checksums.extend((stated.is_some() || trailer == Some(algorithm)).then_some(algorithm));
    }
    Ok(checksums)
}

pub fn bad_digest(header: &str) -> ApiError {
    ApiError::bad_request("BadDigest", format!("The body does not match its {header}."))
}

/// Delays the response to an empty upload from an older botocore. workerd never sends `100 Continue`, and if the final
/// response comes in its place, botocore applies that status to its next upload too. botocore stops waiting after a
/// second, and only an upload without a body can be answered sooner than that.
pub async fn outwait_expectation(backend: &impl ProxyBackend, headers: &HeaderMap) {
    /// Products, and the first version of each that is known to do without the wait.
    const FIXED: [(&str, (u32, u32)); 2] = [("aws-cli/", (2, 36)), ("Botocore/", (1, 45))];
    let is_older = |(product, fixed): &(&str, (u32, u32))| {
        let mut numbers = headers.text(USER_AGENT)?.split_once(product)?.1.split('.').map(|number| number.parse().ok());
        Some((numbers.next()??, numbers.next()??) < *fixed)
    };
    if headers.contains_key(EXPECT)
        && headers.content_length() == Some(0)
        && FIXED.iter().find_map(is_older) == Some(true)
    {
        backend.sleep(Duration::from_millis(1200)).await;
    }
}

pub fn cut(_: NetworkError) -> ApiError {
    ApiError::bad_request("IncompleteBody", "The body does not have the length that was stated.")
}

pub fn no_length() -> ApiError {
    ApiError::new(StatusCode::LENGTH_REQUIRED, "MissingContentLength", "State the body's length.")
}
