//! Windows. Files under the user's profile inherit its private access list. `unix.rs` describes each function.

use std::fs::{DirBuilder, File, Metadata, OpenOptions};
use std::io;
use std::os::windows::fs::{MetadataExt as _, OpenOptionsExt as _};
use std::os::windows::io::AsRawHandle as _;
use std::os::windows::process::CommandExt as _;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use windows_sys::Win32::Foundation::{CloseHandle, INVALID_HANDLE_VALUE, WAIT_OBJECT_0};
use windows_sys::Win32::Storage::FileSystem::{
    BY_HANDLE_FILE_INFORMATION, FILE_FLAG_BACKUP_SEMANTICS, GetFileInformationByHandle, GetShortPathNameW,
};
use windows_sys::Win32::System::Diagnostics::ToolHelp::{
    CreateToolhelp32Snapshot, PROCESSENTRY32W, Process32FirstW, Process32NextW, TH32CS_SNAPPROCESS,
};
use windows_sys::Win32::System::ProcessStatus::{K32GetProcessMemoryInfo, PROCESS_MEMORY_COUNTERS};
use windows_sys::Win32::System::Threading::{
    GetCurrentProcess, INFINITE, OpenProcess, PROCESS_SYNCHRONIZE, WaitForSingleObject,
};

use super::is_plain_word;

pub fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.create(true);
    options
}

pub fn private_folder() -> DirBuilder {
    DirBuilder::new()
}

/// A new file inherits who may read it from its folder.
pub fn share_with_all(_path: &Path) -> io::Result<()> {
    Ok(())
}

pub fn copy_access(_replaced: &Metadata, _file: &File) -> io::Result<()> {
    Ok(())
}

/// Folders hold no FIFOs here.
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

pub fn peak_memory() -> u64 {
    let mut counters = PROCESS_MEMORY_COUNTERS::default();
    // SAFETY: the call fills in a plain struct of the given size. If it fails, the figure stays 0.
    unsafe { K32GetProcessMemoryInfo(GetCurrentProcess(), &mut counters, size_of_val(&counters) as u32) };
    counters.PeakWorkingSetSize as u64
}

/// An abort ends the process without running any handler here.
pub struct AbortHook;

impl AbortHook {
    pub fn install(_file: Arc<File>, _value: Arc<AtomicU64>) -> io::Result<Self> {
        Ok(Self)
    }
}

/// The file's index on its volume. The time of creation is only a fallback, because NTFS gives a new file that of
/// the file which had its name a moment ago.
pub fn file_identity(file: &File, metadata: &Metadata) -> u64 {
    let mut information = BY_HANDLE_FILE_INFORMATION::default();
    // SAFETY: the handle is open, and the call fills in a plain struct.
    match unsafe { GetFileInformationByHandle(file.as_raw_handle(), &mut information) } {
        0 => metadata.creation_time(),
        _ => u64::from(information.nFileIndexHigh) << 32 | u64::from(information.nFileIndexLow),
    }
}

pub fn path_identity(path: &Path, metadata: &Metadata) -> u64 {
    // A handle with no access conflicts with no other program's, and the flag lets it be a folder's.
    let file = OpenOptions::new().access_mode(0).custom_flags(FILE_FLAG_BACKUP_SEMANTICS).open(path);
    file.map_or_else(|_| metadata.creation_time(), |file| file_identity(&file, metadata))
}

pub fn share_with_group(_path: &Path, _group: &str, _bits: u32) -> io::Result<()> {
    Err(io::Error::other("`log.group` has no effect on Windows: grant access with icacls"))
}

pub fn path_from_bytes(bytes: Vec<u8>) -> PathBuf {
    String::from_utf8_lossy(&bytes).into_owned().into()
}

/// The scheduled task sets the priority.
pub fn run_in_background() {}

pub fn shell(line: &str) -> Command {
    let mut command = Command::new("cmd.exe");
    // cmd does not know the escapes that `arg` would add. With /S it only removes the outer quotes.
    command.args(["/D", "/S", "/C"]).raw_arg(format!("\"{line}\""));
    command
}

/// Clients run their hooks with PowerShell, cmd or Git Bash, and the line has to suit all three. PowerShell takes a line
/// that starts with a quote for a string, and Bash drops backslashes outside quotes. So the program's path gets forward
/// slashes and the short names of its folders. Where there is no short name, only that one name is quoted.
pub fn shell_line(words: &[String]) -> String {
    let quote = |word: &str| match is_plain_word(&word.replace('~', "")) {
        true => word.to_owned(),
        false => format!("\"{word}\""),
    };
    let Some((program, arguments)) = words.split_first() else { return String::new() };
    let needs_quotes = program.split('\\').any(|name| !is_plain_word(name));
    let short = needs_quotes.then(|| short_path(program)).flatten();
    let program = short.as_deref().unwrap_or(program).split('\\').map(quote).collect::<Vec<_>>().join("/");
    std::iter::once(program).chain(arguments.iter().map(|word| quote(word))).collect::<Vec<_>>().join(" ")
}

/// The path with its 8.3 names, such as `PROGRA~1`, which hold no spaces.
fn short_path(path: &str) -> Option<String> {
    let (long, mut short): (Vec<u16>, _) = (path.encode_utf16().chain([0]).collect(), [0; 1024]);
    // SAFETY: `long` ends in a zero, and the call writes no more than the given length.
    let length = unsafe { GetShortPathNameW(long.as_ptr(), short.as_mut_ptr(), short.len() as u32) } as usize;
    String::from_utf16(short.get(..length).filter(|short| !short.is_empty())?).ok()
}

/// The Task Scheduler stops a task by ending only the process that it started, which is this one's parent.
pub fn exit_with_task() {
    let Some(parent) = parent_process_id() else { return };
    std::thread::spawn(move || {
        // SAFETY: neither call takes a pointer, and the handle is used only if it is valid.
        let has_ended = unsafe {
            let handle = OpenProcess(PROCESS_SYNCHRONIZE, 0, parent);
            !handle.is_null() && WaitForSingleObject(handle, INFINITE) == WAIT_OBJECT_0
        };
        if has_ended {
            std::process::exit(0);
        }
    });
}

fn parent_process_id() -> Option<u32> {
    let mut entry = PROCESSENTRY32W { dwSize: size_of::<PROCESSENTRY32W>() as u32, ..Default::default() };
    // SAFETY: the snapshot is valid until it is closed here, and `entry` is a plain struct that states its size.
    unsafe {
        let snapshot = CreateToolhelp32Snapshot(TH32CS_SNAPPROCESS, 0);
        if snapshot == INVALID_HANDLE_VALUE {
            return None;
        }
        let mut has_entry = Process32FirstW(snapshot, &mut entry) != 0;
        while has_entry && entry.th32ProcessID != std::process::id() {
            has_entry = Process32NextW(snapshot, &mut entry) != 0;
        }
        CloseHandle(snapshot);
        has_entry.then_some(entry.th32ParentProcessID)
    }
}

/// The system's heap does this by itself.
pub(super) fn trim_system_memory() {}
