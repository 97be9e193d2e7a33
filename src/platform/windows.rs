//! Windows. Files under the user's profile inherit its private access list. `unix.rs` describes each function.

use std::fs::{DirBuilder, File, Metadata, OpenOptions};
use std::io;
use std::os::windows::fs::MetadataExt as _;
use std::path::{Path, PathBuf};

pub fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.create(true);
    options
}

pub fn private_folder() -> DirBuilder {
    DirBuilder::new()
}

pub fn open_without_blocking(path: &Path) -> io::Result<File> {
    File::open(path)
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
