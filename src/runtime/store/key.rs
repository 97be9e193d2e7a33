//! The watcher's key, which lives beside its database.

use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use super::{Result, StoreError};
use crate::platform::{self, Lock};
use crate::redact::Key;

/// Where the key of the database at `state` is.
pub fn key_path(state: &Path) -> PathBuf {
    state.with_file_name("fingerprint.key")
}

/// A missing or empty key file gets a new random key.
pub fn load_or_create_key(state: &Path) -> Result<Key> {
    let path = key_path(state);
    let material = match platform::read_small_file(&path) {
        Ok(material) if !material.trim_ascii().is_empty() => Ok(material),
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ => create(&path),
    };
    material.map(|material| Key::derive(&material)).map_err(|error| StoreError::Io(path, error))
}

/// A crash leaves either no key or a whole one. The watcher and several hooks may get here at once, so they take turns.
fn create(path: &Path) -> io::Result<Vec<u8>> {
    platform::create_private_parent(path)?;
    let lock = platform::open_regular_with(platform::private_file().write(true), &Lock::path_for(path))?;
    lock.lock()?;
    if let Some(material) = platform::read_small_file(path).ok().filter(|material| !material.trim_ascii().is_empty()) {
        return Ok(material);
    }
    let (material, draft) = (Key::new_material() + "\n", path.with_added_extension("new"));
    let mut file = platform::open_regular_with(platform::private_file().write(true).truncate(true), &draft)?;
    file.write_all(material.as_bytes())?;
    file.sync_all()?;
    std::fs::rename(draft, path)?;
    Ok(material.into_bytes())
}
