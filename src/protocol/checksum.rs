//! The checksums that S3 knows: <https://docs.aws.amazon.com/AmazonS3/latest/userguide/checking-object-integrity.html>.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::HeaderMap;

use super::headers::HeaderMapExt;

/// Names the checksum that is to follow a body.
pub const TRAILER: &str = "x-amz-trailer";
/// `COMPOSITE` for a digest of the parts' digests, or `FULL_OBJECT`.
pub const TYPE: &str = "x-amz-checksum-type";

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Algorithm {
    pub header: &'static str,
    /// The algorithm's name as the runtime spells it, such as `SHA-256`.
    pub digest: &'static str,
    bytes: usize,
    /// The polynomial of a CRC, with its bits reversed. Other algorithms have none.
    polynomial: Option<u64>,
}

pub const CRC32: Algorithm = Algorithm::new("x-amz-checksum-crc32", "CRC32", 4, Some(0xedb8_8320));
pub const CONTENT_MD5: Algorithm = Algorithm::new("content-md5", "MD5", 16, None);
pub const ALGORITHMS: [Algorithm; 7] = [
    CRC32,
    Algorithm::new("x-amz-checksum-crc32c", "CRC32C", 4, Some(0x82f6_3b78)),
    Algorithm::new("x-amz-checksum-crc64nvme", "CRC64NVME", 8, Some(0x9a6c_9329_ac4b_c9b5)),
    Algorithm::new("x-amz-checksum-md5", "MD5", 16, None),
    Algorithm::new("x-amz-checksum-sha1", "SHA-1", 20, None),
    Algorithm::new("x-amz-checksum-sha256", "SHA-256", 32, None),
    Algorithm::new("x-amz-checksum-sha512", "SHA-512", 64, None),
];

/// An algorithm, and a digest in base64.
pub type Checksum = (Algorithm, String);

impl Algorithm {
    const fn new(header: &'static str, digest: &'static str, bytes: usize, polynomial: Option<u64>) -> Self {
        Self { header, digest, bytes, polynomial }
    }

    /// Finds an algorithm by its name, such as `SHA256`, or by its header.
    pub fn named(name: &str) -> Option<Self> {
        ALGORITHMS
            .into_iter()
            .find(|known| [&known.name(), known.header].iter().any(|spelling| spelling.eq_ignore_ascii_case(name)))
    }

    pub fn name(self) -> String {
        self.digest.replace('-', "")
    }

    /// Returns the name of the checksum's XML element, such as `ChecksumSHA256`.
    pub fn element(self) -> String {
        format!("Checksum{}", self.name())
    }

    pub fn decode(self, digest: &str) -> Option<Vec<u8>> {
        STANDARD.decode(digest).ok().filter(|digest| digest.len() == self.bytes)
    }

    pub fn encoded_length(self) -> usize {
        self.bytes.div_ceil(3) * 4
    }

    pub fn is_crc(self) -> bool {
        self.polynomial.is_some()
    }

    /// The CRC of a whole, from the digest and the length of each part.
    pub fn combine<'a>(self, parts: impl IntoIterator<Item = (&'a str, u64)>) -> Option<String> {
        let polynomial = self.polynomial?;
        let one = 1 << (8 * self.bytes - 1);
        let times = |a: u64, mut b: u64| {
            (0..8 * self.bytes).fold(0, |product, bit| {
                let term = if a & (one >> bit) == 0 { 0 } else { b };
                b = (b >> 1) ^ ((b & 1) * polynomial);
                product ^ term
            })
        };
        let mut whole = 0;
        for (digest, length) in parts {
            // Each byte that follows multiplies the CRC so far by x^8.
            let mut power = one >> 8;
            for bit in 0..u64::BITS - length.leading_zeros() {
                whole = if (length >> bit) & 1 == 1 { times(whole, power) } else { whole };
                power = times(power, power);
            }
            whole ^= self.decode(digest)?.into_iter().fold(0, |number, byte| (number << 8) | u64::from(byte));
        }
        Some(STANDARD.encode(whole.to_be_bytes().get(8 - self.bytes..)?))
    }
}

pub fn in_headers(headers: &HeaderMap) -> Option<Checksum> {
    ALGORITHMS.into_iter().find_map(|algorithm| Some((algorithm, headers.text(algorithm.header)?.to_owned())))
}

pub fn in_element(element: &super::xml::Element) -> Option<Checksum> {
    ALGORITHMS.into_iter().find_map(|algorithm| {
        Some((algorithm, element.get(&algorithm.element()).map(str::trim).filter(|text| !text.is_empty())?.to_owned()))
    })
}
