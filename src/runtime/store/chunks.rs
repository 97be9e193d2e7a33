//! Saves a large text by writing only the parts that differ from its last version.
//!
//! The text is cut where its content says so (FastCDC), not at fixed offsets. An insertion therefore changes only the
//! chunk that it falls in. This knows nothing of what the text holds, so every collection in a session's state gets the
//! benefit, provided that it is serialized in a stable order.

use std::collections::{HashMap, HashSet};

use fastcdc::v2020::FastCDC;

use super::{Result, Store, StoreError};

/// Around the size of a database page, which is the least that a write costs.
const MIN_CHUNK_BYTES: usize = 1024;
const AVERAGE_CHUNK_BYTES: usize = 4096;
const MAX_CHUNK_BYTES: usize = 16_384;

/// A text of up to this size is cheaper to write whole.
pub const MAX_UNCHUNKED_BYTES: usize = MAX_CHUNK_BYTES;

/// A manifest lists a text's chunks in order. Each entry is a row id and a hash of the chunk, of eight bytes each.
fn entries(manifest: &[u8]) -> impl Iterator<Item = (i64, [u8; 8])> {
    manifest.as_chunks().0.as_chunks().0.iter().map(|[id, hash]| (i64::from_le_bytes(*id), *hash))
}

fn hash(chunk: &[u8]) -> [u8; 8] {
    let whole = blake3::hash(chunk);
    std::array::from_fn(|at| whole.as_bytes()[at])
}

impl Store {
    /// Replaces the text that `old_manifest` lists, and gives the new manifest. An empty text deletes every chunk.
    pub(super) fn replace_chunks(&self, old_manifest: &[u8], text: &[u8]) -> Result<Vec<u8>> {
        let mut ids: HashMap<[u8; 8], i64> = entries(old_manifest).map(|(id, hash)| (hash, id)).collect();
        let mut unused: HashSet<i64> = ids.values().copied().collect();
        let mut insert = self.connection.prepare_cached("INSERT INTO state_chunks (bytes) VALUES (?)")?;
        let mut manifest = Vec::new();
        for cut in FastCDC::new(text, MIN_CHUNK_BYTES, AVERAGE_CHUNK_BYTES, MAX_CHUNK_BYTES) {
            let chunk = &text[cut.offset..cut.offset + cut.length];
            let hash = hash(chunk);
            let id = ids.get(&hash).copied().map_or_else(|| insert.insert([chunk]), Ok)?;
            ids.insert(hash, id);
            unused.remove(&id);
            manifest.extend(id.to_le_bytes().into_iter().chain(hash));
        }
        let mut delete = self.connection.prepare_cached("DELETE FROM state_chunks WHERE id = ?")?;
        for id in unused {
            delete.execute([id])?;
        }
        Ok(manifest)
    }

    /// The text that a manifest lists.
    pub(super) fn read_chunks(&self, manifest: &[u8]) -> Result<Vec<u8>> {
        let mut query = self.connection.prepare_cached("SELECT bytes FROM state_chunks WHERE id = ?")?;
        let mut text = Vec::new();
        for (id, expected) in entries(manifest) {
            match query.query_map([id], |row| row.get::<_, Vec<u8>>(0))?.next().transpose()? {
                Some(chunk) if hash(&chunk) == expected => text.extend(chunk),
                _ => return Err(StoreError::Damaged("a part of a session's state is missing or changed".into())),
            }
        }
        Ok(text)
    }
}
