//! Opens and locks files that another program may have replaced.
//!
//! A plain `open` of a FIFO blocks until its other end is opened, and a device can be read without end. So every file
//! that Telltale finds by itself is opened through this module.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, Read as _};
use std::path::{Path, PathBuf};

use super::{file_identity, path_identity, private_file, private_folder, without_blocking};

/// Far above any settings, rule, key or certificate file.
const MAX_SMALL_FILE_BYTES: u64 = 16 << 20;

/// The error for a FIFO, socket, device or folder in the place of a file.
pub fn not_a_regular_file() -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, "it is not a regular file")
}

/// Whether something is at `path` that is neither a regular file nor a folder.
pub fn is_special_file(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

/// Opens a regular file with these options. Anything else is an error, and never blocks.
pub fn open_regular_with(options: &mut OpenOptions, path: &Path) -> io::Result<File> {
    match without_blocking(options).open(path) {
        Ok(file) if file.metadata()?.is_file() || is_null_device(path) => Ok(file),
        Err(error) if !is_special_file(path) => Err(error),
        _ => Err(not_a_regular_file()),
    }
}

/// Opens a regular file for reading. Anything else is an error, and never blocks.
pub fn open_regular(path: &Path) -> io::Result<File> {
    open_regular_with(File::options().read(true), path)
}

/// People link a file to it to switch the file off.
fn is_null_device(path: &Path) -> bool {
    path.canonicalize().is_ok_and(|target| target == Path::new("/dev/null"))
}

/// Reads a whole file of settings, rules or keys. The only pipes that it waits for are those that Telltale was started
/// with, as in `--config <(command)`.
pub fn read_small_file(path: &Path) -> io::Result<Vec<u8>> {
    let is_inherited = ["/dev/fd", "/dev/stdin", "/proc/self/fd"].iter().any(|name| path.starts_with(name));
    let file = if is_inherited { File::open(path)? } else { open_regular(path)? };
    let mut content = Vec::new();
    if file.take(MAX_SMALL_FILE_BYTES + 1).read_to_end(&mut content)? as u64 > MAX_SMALL_FILE_BYTES {
        return Err(io::Error::other(format!("it is larger than {} MiB", MAX_SMALL_FILE_BYTES >> 20)));
    }
    Ok(content)
}

/// Whether `path` still names the open file, which it does not after a delete or a rename.
pub fn is_at(file: &File, path: &Path) -> bool {
    match (file.metadata(), path.metadata()) {
        (Ok(open), Ok(named)) => file_identity(file, &open) == path_identity(path, &named),
        _ => false,
    }
}

/// Creates the folders above `file`, private to the user.
pub fn create_private_parent(file: &Path) -> io::Result<()> {
    file.parent().map_or(Ok(()), |folder| private_folder().recursive(true).create(folder))
}

/// The right to write some file. The system releases it on drop, and however the process ends.
pub struct Lock {
    file: File,
    path: PathBuf,
}

impl Lock {
    /// The file that is locked in place of `guarded`. It is hidden, so that a forwarder's `adr-events.jsonl*` does not
    /// match it.
    pub fn path_for(guarded: &Path) -> PathBuf {
        guarded.with_file_name(format!(".{}.lock", guarded.file_name().unwrap_or_default().to_string_lossy()))
    }

    /// `None` when another process has the lock.
    pub fn try_acquire(guarded: &Path) -> io::Result<Option<Self>> {
        let path = Self::path_for(guarded);
        let file = open_regular_with(private_file().write(true), &path)
            .map_err(|error| io::Error::new(error.kind(), format!("its lock, {}: {error}", path.display())))?;
        match file.try_lock() {
            Ok(()) => Ok(Some(Self { file, path })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error),
        }
    }

    /// False once the lock's file has been deleted, after which another process can take a new lock.
    pub fn is_held(&self) -> bool {
        is_at(&self.file, &self.path)
    }
}
