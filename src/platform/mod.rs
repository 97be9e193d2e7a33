//! Everything that differs between operating systems, apart from where files are kept.

pub mod service;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

use std::fs::{File, TryLockError};
use std::io;
use std::path::Path;

#[cfg(unix)]
pub use unix::*;
#[cfg(windows)]
pub use windows::*;

/// Returns freed memory to the system.
pub fn release_memory() {
    // SAFETY: it only releases pages that hold no allocation.
    unsafe { libmimalloc_sys::mi_collect(true) };
    trim_system_memory();
}

/// Takes the lock that stands for `path`, or gives `None` when another process has it. The system releases it when
/// the file is closed, however the process ends.
pub fn try_lock(path: &Path) -> io::Result<Option<File>> {
    // Hidden, so that a forwarder's `adr-events.jsonl*` does not match it.
    let name = format!(".{}.lock", path.file_name().unwrap_or_default().to_string_lossy());
    let file = private_file().write(true).open(path.with_file_name(name))?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(TryLockError::WouldBlock) => Ok(None),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

/// Creates the folders above `file`, private to the user.
pub fn create_private_parent(file: &Path) -> io::Result<()> {
    file.parent().map_or(Ok(()), |folder| private_folder().recursive(true).create(folder))
}
