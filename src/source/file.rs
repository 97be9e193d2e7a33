//! A transcript's file, read without running out of file handles.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::platform;

/// A session's subagents are read together, and there can be thousands. macOS allows a process 256 handles.
const MAX_HELD_HANDLES: usize = 64;

static OPEN_FILES: AtomicUsize = AtomicUsize::new(0);

/// A regular file. While many are open, further ones hold no handle, and are opened again for each read.
pub struct SourceFile {
    handle: Handle,
    position: u64,
    /// At the time of opening.
    pub size: u64,
}

enum Handle {
    Held(File),
    Released { path: PathBuf, identity: u64 },
}

impl SourceFile {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = platform::open_regular(path)?;
        let metadata = file.metadata()?;
        let handle = match OPEN_FILES.fetch_add(1, Ordering::Relaxed) {
            ..MAX_HELD_HANDLES => Handle::Held(file),
            _ => Handle::Released { path: path.to_owned(), identity: platform::file_identity(&file, &metadata) },
        };
        Ok(Self { handle, position: 0, size: metadata.len() })
    }

    /// Whether it is one of very many, which should each take little memory.
    pub fn is_one_of_many(&self) -> bool {
        matches!(self.handle, Handle::Released { .. })
    }

    /// Reads at an offset, without moving the position.
    pub fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        match &self.handle {
            Handle::Held(file) => platform::read_at(file, buffer, offset),
            Handle::Released { path, identity } => {
                let file = platform::open_regular(path)?;
                if platform::file_identity(&file, &file.metadata()?) != *identity {
                    return Err(io::Error::new(io::ErrorKind::Unsupported, "it was replaced while it was read"));
                }
                platform::read_at(&file, buffer, offset)
            }
        }
    }
}

impl Drop for SourceFile {
    fn drop(&mut self) {
        OPEN_FILES.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Read for SourceFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_at(buffer, self.position).inspect(|length| self.position += *length as u64)
    }
}

impl Seek for SourceFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
            SeekFrom::End(distance) => self.size.checked_add_signed(distance),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
