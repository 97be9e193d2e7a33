//! An output file that appears whole or not at all.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use crate::model::event::EventId;
use crate::platform;

/// A private file beside its destination. It is removed unless it is published.
pub struct AtomicFile {
    pub file: File,
    temporary: PathBuf,
    destination: PathBuf,
}

impl AtomicFile {
    /// Creates the temporary file.
    pub fn new(destination: &Path) -> io::Result<Self> {
        // Renaming would put a file in place of a device or a link.
        if destination.symlink_metadata().is_ok_and(|existing| !existing.is_file()) {
            return Err(io::Error::other("it exists and is not a plain file"));
        }
        let temporary = destination.with_file_name(format!(".telltale-{}.part", EventId::random()));
        let file = platform::private_file().create_new(true).read(true).write(true).open(&temporary)?;
        Ok(Self { file, temporary, destination: destination.to_owned() })
    }

    /// Flushes the file and moves it to its destination.
    pub fn publish(self) -> io::Result<()> {
        self.file.sync_all()?;
        fs::rename(&self.temporary, &self.destination)
    }
}

impl Drop for AtomicFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.temporary);
    }
}
