//! Hashing, with and without a key.

use std::fmt;

use siphasher::sip::SipHasher13;

/// A key for hashes of things that could otherwise be guessed.
#[derive(Clone, PartialEq, Eq)]
pub struct Key {
    bytes: [u8; 32],
    /// A key of its own for the short digests, which are SipHash.
    short: [u8; 16],
}

impl Key {
    fn new(bytes: [u8; 32]) -> Self {
        let short = blake3::derive_key("telltale digest key v1", &bytes);
        Self { bytes, short: std::array::from_fn(|at| short[at]) }
    }

    /// A random key, for digests that are never saved or shown.
    pub fn passing() -> Self {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).expect("every supported system has a random source");
        Self::new(bytes)
    }

    /// The key that a key file's content stands for. White space around it does not count.
    pub fn derive(material: &[u8]) -> Self {
        Self::new(blake3::derive_key("telltale fingerprint key v1", material.trim_ascii()))
    }

    /// Text for a new key file.
    pub fn new_material() -> String {
        blake3::Hash::from_bytes(Self::passing().bytes).to_hex().to_string()
    }

    pub fn fingerprint(&self, data: &[u8]) -> String {
        format!("blake3:{}", blake3::keyed_hash(&self.bytes, data).to_hex())
    }

    /// A short keyed hash of several parts, for sets and maps.
    pub fn digest(&self, parts: &[&[u8]]) -> u64 {
        // One write is several times as fast as one for each part. A byte that no text holds ends each.
        let length = parts.iter().map(|part| part.len() + 1).sum();
        let (mut short, mut long) = ([0xff; 128], Vec::new());
        let joined = short.get_mut(..length).unwrap_or_else(|| {
            long.resize(length, 0xff);
            &mut long
        });
        parts.iter().fold(0, |at, part| {
            joined[at..at + part.len()].copy_from_slice(part);
            at + part.len() + 1
        });
        SipHasher13::new_with_key(&self.short).hash(joined)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

/// `blake3:` and 64 hex digits.
pub fn plain_hash(data: &[u8]) -> String {
    format!("blake3:{}", blake3::hash(data).to_hex())
}

/// A short hash without a key, for ids that are no secret and must sort alike in every run.
pub fn public_digest(parts: &[&str]) -> u64 {
    SipHasher13::new().hash(parts.join("\0").as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn digests_stay_as_released_state_stores_them() {
        let (key, long) = (Key::derive(b"made-up key material"), [b'x'; 200]);
        assert_eq!(
            [key.digest(&[b"session", b"/srv/App/.env"]), key.digest(&[&long, b""])],
            [17243292892824682611, 13698982172316007861]
        );
    }
}
