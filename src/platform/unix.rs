//! Linux and macOS.

use std::fs::{self, DirBuilder, File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt as _, MetadataExt as _, OpenOptionsExt as _, PermissionsExt as _, chown};
use std::path::{Path, PathBuf};

use nix::unistd::Group;

/// Options that create a file which only the user can read.
pub fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.create(true).mode(0o600);
    options
}

/// A builder of folders that only the user can enter.
pub fn private_folder() -> DirBuilder {
    let mut builder = DirBuilder::new();
    builder.mode(0o700);
    builder
}

/// Opens for reading without waiting for the writer of a FIFO that took a file's place.
pub fn open_without_blocking(path: &Path) -> io::Result<File> {
    OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path)
}

/// Differs for two files that exist at the same time. A deleted file's number is soon used again.
pub fn file_identity(metadata: &Metadata) -> u64 {
    metadata.ino()
}

/// Gives `path` to a group, with these permission bits added for it.
pub fn share_with_group(path: &Path, group: &str, bits: u32) -> io::Result<()> {
    let found = Group::from_name(group)?.ok_or_else(|| io::Error::other(format!("there is no group `{group}`")))?;
    chown(path, None, Some(found.gid.as_raw()))?;
    fs::set_permissions(path, Permissions::from_mode(fs::metadata(path)?.mode() | bits << 3))
}

/// The path whose `as_encoded_bytes` these are.
pub fn path_from_bytes(bytes: Vec<u8>) -> PathBuf {
    <std::ffi::OsString as std::os::unix::ffi::OsStringExt>::from_vec(bytes).into()
}

/// Lowers this thread's priority, and that of the threads it starts. A limit on the size of files then fails a write,
/// as a full disk does, rather than ending the process.
pub fn run_in_background() {
    const NICENESS: libc::c_int = 10;
    // SAFETY: neither call takes a pointer or runs code of ours.
    unsafe {
        libc::setpriority(libc::PRIO_PROCESS, 0, NICENESS);
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
}

/// Returns to the system what SQLite has freed, which glibc otherwise keeps.
pub(super) fn trim_system_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it only releases pages that hold no allocation.
    unsafe {
        libc::malloc_trim(0);
    }
}
