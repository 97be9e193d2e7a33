//! Writes the entries of an archive that may be transcripts, within a budget.

use std::fs::{self, File};
use std::io::{self, Read, Write as _};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use super::names::{entry_path, looks_like_archive, unsupported_kind};
use super::{first_bytes, problem_of};
use crate::platform;
use crate::source::{self, Cause, Home, Problem};
use crate::util::compression;
use crate::util::humanize::size;

/// Transcripts shrink to a tenth or so. An archive may write this many times its size, but at least the minimum.
const MAX_EXPANSION: u64 = 200;
const MIN_ROOM: u64 = 256 << 20;
const MAX_ROOM: u64 = 32 << 30;
/// Entries that are skipped, such as a memory image, may add up to this many times the limit on written bytes.
const SKIPPED_PER_WRITTEN: u64 = 8;
/// What a file or folder is charged besides its content, which bounds their number.
const ENTRY_BYTES: u64 = 4 << 10;
const MAX_PATH_DEPTH: usize = 64;
/// The problems of single entries that are listed. The last says that there were more.
const MAX_PROBLEMS: usize = 100;
const PROBE_BYTES: usize = 4 << 10;

/// What one archive, with the archives inside it, may still take.
pub struct Budget {
    room: u64,
    used: u64,
}

impl Budget {
    /// The budget of an archive of this size.
    pub fn for_size(bytes: u64) -> Self {
        Self { room: bytes.saturating_mul(MAX_EXPANSION).clamp(MIN_ROOM, MAX_ROOM), used: 0 }
    }

    fn charge(&mut self, bytes: u64) -> io::Result<()> {
        self.used = self.used.saturating_add(bytes);
        if self.used <= self.room {
            return Ok(());
        }
        let message =
            format!("it unpacks to over {}, and its rest was not read; unpack it and scan that", size(self.room));
        Err(io::Error::new(io::ErrorKind::QuotaExceeded, message))
    }
}

/// Takes the entries of one archive.
pub(super) struct Writer<'a> {
    folder: &'a Path,
    budget: &'a mut Budget,
    /// The files that cannot be transcripts.
    pub left_out: u64,
    pub problems: Vec<(PathBuf, Problem)>,
}

impl<'a> Writer<'a> {
    pub fn new(folder: &'a Path, budget: &'a mut Budget) -> Self {
        Self { folder, budget, left_out: 0, problems: Vec::new() }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.join(entry_path(name))
    }

    /// Whether an entry of this name is worth a look. One that is not is counted.
    pub fn wants(&mut self, name: &str) -> io::Result<bool> {
        self.budget.charge(ENTRY_BYTES / SKIPPED_PER_WRITTEN)?;
        let is_wanted = source::may_hold_transcript(&entry_path(name)) || is_in_store(&self.path(name));
        self.left_out += u64::from(!is_wanted);
        Ok(is_wanted)
    }

    /// Writes a file, unless its start shows that it is no transcript. An error is one of reading, or the budget's.
    pub fn add(&mut self, name: &str, content: &mut dyn Read, modified: Option<SystemTime>) -> io::Result<()> {
        let (path, start) = (self.path(name), first_bytes(&mut *content, PROBE_BYTES)?);
        // The walk reports it by its name.
        let is_unsupported = unsupported_kind(&path).is_some();
        if !is_unsupported && !may_matter(&path, &start) {
            self.left_out += 1;
            return Ok(());
        }
        let mut file = match self.create(name) {
            Ok(file) => file,
            Err(error) if error.kind() == io::ErrorKind::QuotaExceeded => return Err(error),
            Err(error) => {
                self.note(name, Problem::new(Cause::Unreadable, format_args!("it could not be unpacked: {error}")));
                return Ok(());
            }
        };
        let (mut content, mut buffer) = (start.as_slice().chain(content), [0; 32 << 10]);
        while let length @ 1.. = if is_unsupported { 0 } else { content.read(&mut buffer)? } {
            if let Err(error) = self.budget.charge(length as u64).and_then(|()| file.write_all(&buffer[..length])) {
                let _ = fs::remove_file(&path);
                return Err(error);
            }
        }
        // Some clients store no times, and their findings take the file's.
        let _ = modified.map(|time| file.set_modified(time));
        Ok(())
    }

    /// Writes a tar's hard link, as a copy of the entry that came before.
    pub fn add_copy(&mut self, name: &str, original: &str) -> io::Result<()> {
        match platform::open_regular(&self.path(original)) {
            Ok(_) if self.path(name) == self.path(original) => {}
            Ok(mut file) => {
                let modified = file.metadata()?.modified().ok();
                self.add(name, &mut file, modified)?;
            }
            Err(_) => self.note_link(name),
        }
        Ok(())
    }

    /// Folders are made one by one, so that nothing is written once the temporary folder has been removed.
    fn create(&mut self, name: &str) -> io::Result<File> {
        let (inside, mut path) = (entry_path(name), self.folder.to_owned());
        if inside.iter().count() > MAX_PATH_DEPTH {
            return Err(io::Error::other(format!("it lies over {MAX_PATH_DEPTH} folders deep")));
        }
        for part in inside.parent().into_iter().flatten() {
            path.push(part);
            if !path.is_dir() {
                self.budget.charge(ENTRY_BYTES)?;
                platform::private_folder().create(&path)?;
            }
        }
        self.budget.charge(ENTRY_BYTES)?;
        platform::open_regular_with(platform::private_file().write(true).truncate(true), &self.path(name))
    }

    /// Reads past the rest of an entry.
    pub fn skip(&mut self, content: &mut dyn Read) -> io::Result<()> {
        while let length @ 1.. = io::copy(&mut content.take(1 << 20), &mut io::sink())? {
            self.budget.charge(length / SKIPPED_PER_WRITTEN)?;
        }
        Ok(())
    }

    /// Notes a link, which matters only if it stands for a store or a transcript.
    pub fn note_link(&mut self, name: &str) {
        let path = self.path(name);
        let leads_to_store = |home: &Path| Home::other(home).stores().iter().any(|(_, store)| store.starts_with(&path));
        let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        if (name.contains(".json") && is_in_store(&path))
            || Home::of(&path).is_some_and(|home| home.path() != path && leads_to_store(home.path()))
            || (is_hidden && path.parent().is_some_and(leads_to_store))
        {
            self.note(name, Problem::new(Cause::LinkNotFollowed, "it is a link; check that its target was collected"));
        } else {
            self.left_out += 1;
        }
    }

    /// Notes an entry that cannot be opened, which matters only if it could have been a transcript.
    pub fn note_unreadable(&mut self, name: &str, why: &str) {
        let path = self.path(name);
        if name.contains("json") || looks_like_archive(&path) || is_in_store(&path) {
            self.note(name, problem_of(io::Error::new(io::ErrorKind::Unsupported, why)));
        } else {
            self.left_out += 1;
        }
    }

    /// Notes a problem with one entry.
    pub fn note(&mut self, name: &str, problem: Problem) {
        if self.problems.len() < MAX_PROBLEMS {
            self.problems.push((self.path(name), problem));
        } else if self.problems.len() == MAX_PROBLEMS {
            let more = Problem::new(Cause::LimitReached, "more of its files could not be read than are listed");
            self.problems.push((self.folder.to_owned(), more));
        }
    }
}

fn is_in_store(path: &Path) -> bool {
    Home::of(path).is_some_and(|home| home.has_in_store(path))
}

/// Whether a file that starts so could be a transcript, a part of one, or an archive. Collections are mostly other
/// binary files, such as event logs and registry hives.
fn may_matter(path: &Path, start: &[u8]) -> bool {
    let magic: [u8; 4] = std::array::from_fn(|at| start.get(at).copied().unwrap_or(b' '));
    let is_utf16 =
        matches!(magic, [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [1..=255, 0, 1..=255, 0] | [0, 1..=255, 0, 1..=255]);
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    !start.contains(&0)
        || is_utf16
        || start.starts_with(b"SQLite format 3")
        || compression::is_compressed(magic)
        || name.contains("json")
        || name.ends_with("-wal")
        || looks_like_archive(path)
        || is_in_store(path)
}
