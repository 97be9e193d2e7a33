//! Linux and macOS.

use std::ffi::{c_char, c_int};
use std::fs::{self, DirBuilder, File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{
    DirBuilderExt as _, FileExt as _, MetadataExt as _, OpenOptionsExt as _, PermissionsExt as _, chown,
};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Once};

use nix::sys::resource::{UsageWho, getrusage};
use nix::unistd::Group;

use super::is_plain_word;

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

/// Lets every user read a file, or list and enter a folder.
pub fn share_with_all(path: &Path) -> io::Result<()> {
    std::fs::set_permissions(path, std::fs::Permissions::from_mode(if path.is_dir() { 0o755 } else { 0o644 }))
}

/// Gives `file` the owner and permissions of the file that it will replace.
pub fn copy_access(replaced: &Metadata, file: &File) -> io::Result<()> {
    // Only root may give a file away. For anyone else it stays their own.
    let _ = std::os::unix::fs::fchown(file, Some(replaced.uid()), Some(replaced.gid()));
    file.set_permissions(replaced.permissions())
}

/// Makes `open` return at once for a FIFO. It changes nothing for a regular file.
pub(super) fn without_blocking(options: &mut OpenOptions) -> &mut OpenOptions {
    options.custom_flags(libc::O_NONBLOCK)
}

/// Makes SQLite refuse a FIFO in the place of a database, its journal or its log. Call it before each connection.
///
/// SQLite opens those files itself, at any time, so a check beforehand would leave a race.
///
/// It also stops SQLite from giving a side file the owner that it already has, which SQLite does when it runs as root.
/// That counts as a change to the file, so each reading of a database would wake the watcher for another.
pub fn make_sqlite_refuse_fifos() {
    type Open = unsafe extern "C" fn(*const c_char, c_int, c_int) -> c_int;
    type Fchown = unsafe extern "C" fn(c_int, libc::uid_t, libc::gid_t) -> c_int;

    unsafe extern "C" fn fchown(descriptor: c_int, user: libc::uid_t, group: libc::gid_t) -> c_int {
        // SAFETY: `status` is a plain C struct, and SQLite keeps the descriptor open during the call.
        unsafe {
            let mut status: libc::stat = std::mem::zeroed();
            let is_same = libc::fstat(descriptor, &mut status) == 0 && (status.st_uid, status.st_gid) == (user, group);
            if is_same { 0 } else { libc::fchown(descriptor, user, group) }
        }
    }

    unsafe extern "C" fn open(path: *const c_char, flags: c_int, mode: c_int) -> c_int {
        // SAFETY: SQLite passes a C string. `status` is a plain C struct, and the descriptor is ours until returned.
        unsafe {
            let descriptor = libc::open(path, flags | libc::O_NONBLOCK, mode);
            let mut status: libc::stat = std::mem::zeroed();
            if descriptor >= 0
                && libc::fstat(descriptor, &mut status) == 0
                && status.st_mode & libc::S_IFMT == libc::S_IFIFO
            {
                libc::close(descriptor);
                nix::errno::Errno::ENXIO.set();
                return -1;
            }
            descriptor
        }
    }

    static ONCE: Once = Once::new();
    // SAFETY: the default VFS lives as long as the process, and calls both functions with these signatures. No
    // connection is in use yet, because each waits for this.
    ONCE.call_once(|| unsafe {
        let vfs = rusqlite::ffi::sqlite3_vfs_find(std::ptr::null());
        if let Some(set_system_call) = vfs.as_ref().and_then(|vfs| vfs.xSetSystemCall) {
            set_system_call(vfs, c"open".as_ptr(), Some(std::mem::transmute::<Open, unsafe extern "C" fn()>(open)));
            let fchown = std::mem::transmute::<Fchown, unsafe extern "C" fn()>(fchown);
            set_system_call(vfs, c"fchown".as_ptr(), Some(fchown));
        }
    });
}

/// Reads at an offset, wherever the file's position is.
pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(buffer, offset)
}

/// The user that owns a file.
pub fn file_owner(metadata: &Metadata) -> Option<u32> {
    Some(metadata.uid())
}

/// The most memory that the process has held so far, in bytes.
pub fn peak_memory() -> u64 {
    let unit = if cfg!(target_os = "macos") { 1 } else { 1024 };
    getrusage(UsageWho::RUSAGE_SELF).map_or(0, |usage| u64::try_from(usage.max_rss()).unwrap_or(0) * unit)
}

/// While it lives, an abort of the thread that made it leaves a number in a file. Rust aborts when an allocation fails
/// or the stack overflows.
pub struct AbortHook(signal_hook::SigId);

impl AbortHook {
    /// At an abort, `value` is written to the start of `file`, in little-endian order.
    pub fn install(file: Arc<File>, value: Arc<AtomicU64>) -> io::Result<Self> {
        const SIGNAL_STACK_BYTES: usize = 128 << 10;
        thread_local! {
            // After a stack overflow two handlers run on the signal stack, and the usual one has room for one.
            static SIGNAL_STACK: *mut u8 = vec![0; SIGNAL_STACK_BYTES].leak().as_mut_ptr();
        }
        let start = SIGNAL_STACK.with(|start| start.cast());
        let stack = libc::stack_t { ss_sp: start, ss_flags: 0, ss_size: SIGNAL_STACK_BYTES };
        // SAFETY: the stack is never freed. The handler only loads an atomic, writes and raises, which a handler may.
        unsafe {
            libc::sigaltstack(&stack, std::ptr::null_mut());
            // With musl the id is a pointer, which a handler cannot hold.
            let thread = libc::pthread_self() as usize;
            let handler = move || {
                if libc::pthread_self() as usize == thread {
                    let _ = file.write_at(&value.load(Ordering::Relaxed).to_le_bytes(), 0);
                }
                let _ = signal_hook::low_level::emulate_default_handler(libc::SIGABRT);
            };
            signal_hook::low_level::register(libc::SIGABRT, handler).map(Self)
        }
    }
}

impl Drop for AbortHook {
    fn drop(&mut self) {
        signal_hook::low_level::unregister(self.0);
    }
}

/// Differs for two files that exist at the same time. A deleted file's number is soon used again.
pub fn file_identity(_file: &File, metadata: &Metadata) -> u64 {
    metadata.ino()
}

/// The [`file_identity`] of a file or folder that is not open.
pub fn path_identity(_path: &Path, metadata: &Metadata) -> u64 {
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

/// Lowers this thread's priority, and that of the threads it starts. The process then outlives its terminal, and a
/// limit on the size of files fails a write, as a full disk does, instead of ending it.
pub fn run_in_background() {
    const NICENESS: libc::c_int = 10;
    // SAFETY: no call takes a pointer or runs code of ours.
    unsafe {
        libc::setpriority(libc::PRIO_PROCESS, 0, NICENESS);
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        libc::signal(libc::SIGHUP, libc::SIG_IGN);
    }
}

/// A command that runs one line in the system's shell.
pub fn shell(line: &str) -> Command {
    let mut command = Command::new("/bin/sh");
    command.args(["-c", line]);
    command
}

/// A program and its arguments as one line, for whichever shell a client uses.
pub fn shell_line(words: &[String]) -> String {
    let quote = |word: &String| match is_plain_word(word) {
        true => word.clone(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    };
    words.iter().map(quote).collect::<Vec<_>>().join(" ")
}

/// Makes this process exit when its scheduled task is stopped. Only Windows needs that: here the service manager
/// sends a signal.
pub fn exit_with_task() {}

/// Returns to the system what SQLite has freed, which glibc otherwise keeps.
pub(super) fn trim_system_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it only releases pages that hold no allocation.
    unsafe {
        libc::malloc_trim(0);
    }
}
