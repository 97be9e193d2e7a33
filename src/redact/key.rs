//! Hashing, with and without a key.

use std::fmt;

/// A key for hashes of things that could otherwise be guessed.
#[derive(Clone, PartialEq, Eq)]
pub struct Key([u8; 32]);

impl Key {
    pub fn random() -> Self {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).expect("every supported system has a random source");
        Self(bytes)
    }

    /// The key that a key file's content stands for. White space around it does not count.
    pub fn derive(material: &[u8]) -> Self {
        Self(blake3::derive_key("telltale fingerprint key v1", material.trim_ascii()))
    }

    /// Text for a new key file.
    pub fn new_material() -> String {
        blake3::Hash::from_bytes(Self::random().0).to_hex().to_string()
    }

    pub fn fingerprint(&self, data: &[u8]) -> String {
        format!("blake3:{}", blake3::keyed_hash(&self.0, data).to_hex())
    }

    /// A short keyed hash of several parts, for sets and maps.
    pub fn digest(&self, parts: &[&[u8]]) -> u64 {
        let mut hasher = blake3::Hasher::new_keyed(&self.0);
        for part in parts {
            hasher.update(&(part.len() as u32).to_le_bytes()).update(part);
        }
        let [a, b, c, d, e, f, g, h, ..] = *hasher.finalize().as_bytes();
        u64::from_le_bytes([a, b, c, d, e, f, g, h])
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
