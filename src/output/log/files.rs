//! Reads a log across its rotated files, whether Telltale or `logrotate` named them.

use std::fs::{self};
use std::io::{self, BufRead, BufReader, Read};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::{Entry, LogError};
use crate::model::time::Time;
use crate::platform;
use crate::util::compression;

/// Far beyond any line that Telltale writes. The rest of a longer one is skipped.
const MAX_LINE_BYTES: u64 = 320 << 20;

/// One file of a log.
#[derive(Debug, PartialEq)]
pub struct LogFile {
    pub path: PathBuf,
    /// `None` for an empty file, or one that starts with a damaged line.
    pub first: Option<Entry>,
}

/// The lines of a plain or compressed file.
pub struct Lines {
    reader: Box<dyn BufRead>,
    line: Vec<u8>,
}

/// A line without its newline.
pub struct Line<'a> {
    pub bytes: &'a [u8],
    /// False for a last line that has no newline yet.
    pub ended: bool,
}

impl Lines {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self::new(compression::unpack(platform::open_regular(path)?)?))
    }

    pub fn new(reader: impl Read + 'static) -> Self {
        Self { reader: Box::new(BufReader::with_capacity(64 << 10, reader)), line: Vec::new() }
    }

    /// The next line, or `None` at the end.
    pub fn read(&mut self) -> io::Result<Option<Line<'_>>> {
        self.line.clear();
        let length = self.reader.by_ref().take(MAX_LINE_BYTES).read_until(b'\n', &mut self.line)?;
        let mut ended = self.line.pop_if(|last| *last == b'\n').is_some();
        if !ended && length as u64 == MAX_LINE_BYTES {
            ended = self.reader.skip_until(b'\n')? > 0;
        }
        Ok((length > 0).then_some(Line { bytes: &self.line, ended }))
    }
}

/// The files of the log at `path`, oldest first. The last is `path` itself, if it exists.
pub fn files(path: &Path) -> Result<Vec<LogFile>, LogError> {
    let describe = |path: PathBuf| LogFile { first: first_entry(&path), path };
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_rotation = |other: &str| {
        let suffix = other.strip_prefix(&*name).and_then(|rest| rest.strip_prefix(['.', '-']));
        suffix.is_some_and(|suffix| suffix.starts_with(|c: char| c.is_ascii_digit()))
    };
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut found: Vec<LogFile> = match fs::read_dir(folder) {
        Ok(entries) => entries
            .flatten()
            .filter(|entry| is_rotation(&entry.file_name().to_string_lossy()) && entry.path().is_file())
            .map(|entry| describe(path.with_file_name(entry.file_name())))
            .collect(),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        Err(error) => return Err(LogError::at(folder)(error)),
    };
    found.sort_by_key(|file| (file.first.as_ref().map(|first| first.sequence), file.path.clone()));
    // While `logrotate` compresses a file, it exists twice.
    found.dedup_by(|a, b| matches!((&a.first, &b.first), (Some(a), Some(b)) if a.event_id == b.event_id));
    found.extend(path.exists().then(|| describe(path.to_owned())));
    Ok(found)
}

/// When the oldest remaining line was observed, if retention has deleted lines before it.
pub fn rotated_away_before(path: &Path) -> Option<Time> {
    #[derive(Deserialize)]
    struct Observed {
        observed_at: Time,
    }
    let oldest = files(path).ok()?.into_iter().find(|file| file.first.is_some())?;
    oldest.first.filter(|first| first.sequence > 1)?;
    let line: Observed = serde_json::from_slice(Lines::open(&oldest.path).ok()?.read().ok()??.bytes).ok()?;
    Some(line.observed_at)
}

fn first_entry(path: &Path) -> Option<Entry> {
    Entry::parse(Lines::open(path).ok()?.read().ok()??.bytes)
}

/// Calls `visit` with each whole line that follows `after`, a log id and a sequence number; with every line if it is
/// `None` or belongs to another log. Damaged lines are passed over, and so is what cannot be read of a
/// rotated file.
pub fn for_each_line_after(
    path: &Path,
    after: Option<(&str, u64)>,
    mut visit: impl FnMut(&Entry, &[u8]) -> ControlFlow<()>,
) -> Result<(), LogError> {
    let is_behind = |entry: &Entry, slack: u64| {
        after.is_some_and(|(log_id, last)| entry.log_id == log_id && entry.sequence <= last + slack)
    };
    let files = files(path)?;
    let start = files.iter().rposition(|file| file.first.as_ref().is_some_and(|first| is_behind(first, 1)));
    for file in &files[start.unwrap_or(0)..] {
        let mut read_file = || {
            let mut lines = Lines::open(&file.path)?;
            while let Some(line) = lines.read()? {
                if let Some(entry) = Entry::parse(line.bytes).filter(|entry| line.ended && !is_behind(entry, 0))
                    && visit(&entry, line.bytes).is_break()
                {
                    return Ok(ControlFlow::Break(()));
                }
            }
            Ok(ControlFlow::Continue(()))
        };
        match read_file() {
            Ok(ControlFlow::Break(())) => break,
            Err(error) if file.path == path => return Err(LogError::at(path)(error)),
            _ => {}
        }
    }
    Ok(())
}
