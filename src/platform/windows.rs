//! Windows. Files under the user's profile inherit its private access list. `unix.rs` describes each function.

use std::fs::{DirBuilder, File, Metadata, OpenOptions};
use std::io;
use std::os::windows::fs::MetadataExt as _;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

pub fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.create(true);
    options
}

pub fn private_folder() -> DirBuilder {
    DirBuilder::new()
}

/// Folders hold no FIFOs here.
/// A new file inherits who may read it from its folder.
pub fn share_with_all(_path: &Path) -> io::Result<()> {
    Ok(())
}

pub fn copy_access(_replaced: &Metadata, _file: &File) -> io::Result<()> {
    Ok(())
}

pub(super) fn without_blocking(options: &mut OpenOptions) -> &mut OpenOptions {
    options
}

pub fn make_sqlite_refuse_fifos() {}

pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    std::os::windows::fs::FileExt::seek_read(file, buffer, offset)
}

/// Not known here.
pub fn file_owner(_metadata: &Metadata) -> Option<u32> {
    None
}

/// Not measured here.
pub fn peak_memory() -> u64 {
    0
}

/// An abort ends the process without running any handler here.
pub struct AbortHook;

impl AbortHook {
    pub fn install(_file: Arc<File>, _value: Arc<AtomicU64>) -> io::Result<Self> {
        Ok(Self)
    }
}

/// The file index needs an open handle, so the time of creation stands in for it.
pub fn file_identity(metadata: &Metadata) -> u64 {
    metadata.creation_time()
}

pub fn share_with_group(_path: &Path, _group: &str, _bits: u32) -> io::Result<()> {
    Err(io::Error::other("`log.group` has no effect on Windows: grant access with icacls"))
}

pub fn path_from_bytes(bytes: Vec<u8>) -> PathBuf {
    String::from_utf8_lossy(&bytes).into_owned().into()
}

/// The scheduled task sets the priority.
pub fn run_in_background() {}

/// The system's heap does this by itself.
pub(super) fn trim_system_memory() {}
