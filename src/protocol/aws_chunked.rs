//! The `aws-chunked` framing of an upload, decoded as it arrives:
//! <https://docs.aws.amazon.com/AmazonS3/latest/API/sigv4-streaming.html>.

use http::HeaderMap;
use http::header::CONTENT_ENCODING;
use sha2::{Digest, Sha256};

use super::api_error::ApiError;
use super::checksum::Algorithm;
use super::headers::{HeaderMapExt, split_list};
use super::sigv4::SignatureChain;

const LONGEST_LINE: usize = 1024;
const MOST_TRAILERS: usize = 8;

/// The size of each chunk that the Worker itself sends, but for the last.
pub const FRAME: u64 = 64 << 10;

/// Takes `aws-chunked` out of `Content-Encoding`. It describes how an upload was sent, and never the stored bytes, but
/// some servers store it. A client that gets it cannot decode the response.
pub fn remove_encoding(headers: &mut HeaderMap) {
    let Some(encodings) = headers.text(CONTENT_ENCODING) else { return };
    let (framing, others): (Vec<_>, Vec<_>) =
        split_list(encodings).partition(|encoding| encoding.eq_ignore_ascii_case("aws-chunked"));
    if others.is_empty() {
        headers.remove(CONTENT_ENCODING);
    } else if !framing.is_empty() {
        headers.set(CONTENT_ENCODING, &others.join(", "));
    }
}

/// The length of a body once it is in such chunks, with a checksum in its trailer.
pub fn framed_length(length: u64, algorithm: Algorithm) -> u64 {
    let framing = |size: u64| if size == 0 { 0 } else { format!("{size:x}\r\n\r\n").len() as u64 };
    let trailer = last_chunk(algorithm, "").len() + algorithm.encoded_length();
    length + length / FRAME * framing(FRAME) + framing(length % FRAME) + trailer as u64
}

pub fn last_chunk(algorithm: Algorithm, digest: &str) -> String {
    format!("0\r\n{}:{digest}\r\n\r\n", algorithm.header)
}

/// A decoder for an `aws-chunked` body. It buffers one line at most, however large the chunks are.
pub struct Decoder<'a> {
    signatures: Option<SignatureChain<'a>>,
    expecting: Expecting,
    line: Vec<u8>,
    /// The signature of the current chunk. `hash` covers the bytes of that chunk so far.
    signature: String,
    hash: Sha256,
    trailers: Vec<(String, String)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Expecting {
    Size,
    Bytes(u64),
    EndOfChunk,
    Trailers,
    Nothing,
}

impl<'a> Decoder<'a> {
    pub fn new(signatures: Option<SignatureChain<'a>>) -> Self {
        Self {
            signatures,
            expecting: Expecting::Size,
            line: Vec::new(),
            signature: String::new(),
            hash: Sha256::new(),
            trailers: Vec::new(),
        }
    }

    /// Decodes `input`, and returns the object's bytes in it. They must not be trusted until `finish` has succeeded.
    pub fn feed(&mut self, mut input: &[u8]) -> Result<Vec<u8>, ApiError> {
        let mut output = Vec::with_capacity(input.len());
        while let Some((byte, after_byte)) = input.split_first() {
            if let Expecting::Bytes(count) = self.expecting {
                let (bytes, rest) = input.split_at(input.len().min(count.try_into().unwrap_or(usize::MAX)));
                output.extend_from_slice(bytes);
                if self.signatures.is_some() {
                    self.hash.update(bytes);
                }
                let left = count - bytes.len() as u64;
                self.expecting = if left == 0 { Expecting::EndOfChunk } else { Expecting::Bytes(left) };
                input = rest;
                continue;
            }
            input = after_byte;
            match byte {
                b'\n' => {
                    let line = String::from_utf8(std::mem::take(&mut self.line)).map_err(|_| malformed())?;
                    self.take_line(line.trim_end_matches('\r'))?;
                }
                _ if self.line.len() == LONGEST_LINE => return Err(malformed()),
                _ => self.line.push(*byte),
            }
        }
        Ok(output)
    }

    /// Checks that the body is complete, and returns its trailers with their names in lower case.
    pub fn finish(self) -> Result<Vec<(String, String)>, ApiError> {
        match self.expecting {
            _ if !self.line.is_empty() => Err(malformed()),
            Expecting::Trailers if self.signatures.is_some() && !self.trailers.is_empty() => Err(forged()),
            Expecting::Trailers | Expecting::Nothing => Ok(self.trailers),
            _ => Err(malformed()),
        }
    }

    fn take_line(&mut self, line: &str) -> Result<(), ApiError> {
        self.expecting = match (self.expecting, line) {
            (Expecting::Size, _) => {
                let (size, signature) = line.split_once(";chunk-signature=").unwrap_or((line, ""));
                signature.clone_into(&mut self.signature);
                match u64::from_str_radix(size, 16).ok().filter(|_| !size.starts_with('+')).ok_or_else(malformed)? {
                    0 => self.end_chunk().map(|()| Expecting::Trailers)?,
                    size => Expecting::Bytes(size),
                }
            }
            (Expecting::EndOfChunk, "") => self.end_chunk().map(|()| Expecting::Size)?,
            (Expecting::Trailers | Expecting::Nothing, "") => self.expecting,
            (Expecting::Trailers, _) if self.trailers.len() < MOST_TRAILERS => self.take_trailer(line)?,
            _ => return Err(malformed()),
        };
        Ok(())
    }

    fn take_trailer(&mut self, line: &str) -> Result<Expecting, ApiError> {
        let (name, value) = line.split_once(':').ok_or_else(malformed)?;
        let name = name.to_ascii_lowercase();
        let value = value.trim();
        match &mut self.signatures {
            Some(signatures) if name == "x-amz-trailer-signature" => {
                let lines = self.trailers.iter().flat_map(|(name, value)| [name, ":", value, "\n"]);
                let hash = lines.fold(Sha256::new(), Digest::chain_update).finalize();
                signatures.accepts_trailer(&hash, value).then_some(Expecting::Nothing).ok_or_else(forged)
            }
            _ => {
                self.trailers.push((name, value.to_owned()));
                Ok(Expecting::Trailers)
            }
        }
    }

    fn end_chunk(&mut self) -> Result<(), ApiError> {
        let Some(signatures) = &mut self.signatures else { return Ok(()) };
        signatures.accepts_chunk(&self.hash.finalize_reset(), &self.signature).then_some(()).ok_or_else(forged)
    }
}

fn malformed() -> ApiError {
    ApiError::bad_request("IncompleteBody", "The body is cut short, or is not in the aws-chunked form.")
}

fn forged() -> ApiError {
    ApiError::forbidden("SignatureDoesNotMatch", "The signature of a chunk does not match.")
}
