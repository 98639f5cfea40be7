//! Hashes that serve as names. Stored objects and rows are named by them, so their results must never change.

use sha2::{Digest, Sha256};

pub fn hex(bytes: &[u8]) -> String {
    bytes
        .iter()
        .flat_map(|byte| [byte >> 4, byte & 15])
        .filter_map(|digit| char::from_digit(digit.into(), 16))
        .collect()
}

/// The SHA-256 of a list of texts, in hex. Each text's length is hashed too, so `["ab", "c"]` differs from `["a", "bc"]`.
pub fn fingerprint(parts: &[&str]) -> String {
    let digest = parts
        .iter()
        .fold(Sha256::new(), |digest, part| digest.chain_update((part.len() as u64).to_le_bytes()).chain_update(part));
    hex(&digest.finalize())
}

/// The first `digits` of the fingerprint, for places with little room, such as an object's metadata.
pub fn short_fingerprint(parts: &[&str], digits: usize) -> String {
    fingerprint(parts).chars().take(digits).collect()
}
