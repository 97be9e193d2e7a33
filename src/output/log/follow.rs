//! Reads on from a remembered place, at the cost of what was appended since.

use std::io::{self, Seek as _, SeekFrom};
use std::ops::ControlFlow;
use std::path::Path;

use super::files::LogFile;
use super::{Entry, Lines, LogError, files};

/// A line of a log.
#[derive(Clone, Debug, PartialEq)]
pub struct Position {
    pub log_id: String,
    pub sequence: u64,
    /// Where the line starts in its file. Only a hint: the line found there must have the same id and sequence.
    pub offset: u64,
}

impl Position {
    fn covers(&self, entry: &Entry) -> bool {
        entry.log_id == self.log_id && entry.sequence <= self.sequence
    }
}

/// Calls `visit` with each whole line after `after`, in order, across rotations that happen meanwhile. A sequence
/// number is skipped only if the files really lack it.
pub fn follow(
    path: &Path,
    after: Option<Position>,
    visit: impl FnMut(&Position, &[u8]) -> ControlFlow<()>,
) -> Result<(), LogError> {
    let mut follower = Follower { path, listed: files(path)?, last: after, visit };
    while follower.read_listed()? == End::Rotated {
        follower.listed = files(path)?;
    }
    Ok(())
}

struct Follower<'a, V> {
    path: &'a Path,
    listed: Vec<LogFile>,
    last: Option<Position>,
    visit: V,
}

#[derive(PartialEq)]
enum End {
    Reached,
    Stopped,
    /// The files are no longer those that were listed.
    Rotated,
}

impl<V: FnMut(&Position, &[u8]) -> ControlFlow<()>> Follower<'_, V> {
    fn read_listed(&mut self) -> Result<End, LogError> {
        let found = self.last.as_ref().and_then(|last| {
            self.listed.iter().enumerate().rev().find_map(|(at, file)| Some((at, open_after(&file.path, last)?)))
        });
        // A file that was compressed or edited is searched by sequence number.
        let sent = self.last.clone().filter(|_| found.is_none());
        let holds_sent =
            |file: &LogFile| sent.as_ref().zip(file.first.as_ref()).is_some_and(|(sent, first)| sent.covers(first));
        let (start, mut resumed) = match found {
            Some((at, opened)) => (at, Some(opened)),
            None => (self.listed.iter().rposition(holds_sent).unwrap_or(0), None),
        };
        for at in start..self.listed.len() {
            let path = self.listed[at].path.clone();
            let (lines, offset) = match resumed.take().map_or_else(|| Ok((Lines::open(&path)?, 0)), io::Result::Ok) {
                Ok(opened) => opened,
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                Err(error) => return Err(LogError::at(&path)(error)),
            };
            match self.read_file(lines, offset, sent.as_ref()) {
                Ok(End::Reached) => {}
                // A cut or corrupt archive will not get better. What it lacks shows as a gap.
                Err(error) if at + 1 < self.listed.len() && error.raw_os_error().is_none() => {}
                end => return end.map_err(LogError::at(&path)),
            }
        }
        Ok(End::Reached)
    }

    fn read_file(&mut self, mut lines: Lines, mut offset: u64, sent: Option<&Position>) -> io::Result<End> {
        while let Some(line) = lines.read()?.filter(|line| line.ended) {
            let start = offset;
            offset += line.bytes.len() as u64 + 1;
            let Some(entry) = Entry::parse(line.bytes).filter(|entry| !sent.is_some_and(|sent| sent.covers(entry)))
            else {
                continue;
            };
            let expected = self.last.as_ref().map_or(1, |last| last.sequence.saturating_add(1));
            if entry.sequence != expected && files(self.path).map_err(io::Error::other)? != self.listed {
                return Ok(End::Rotated);
            }
            let position = self.last.insert(Position { log_id: entry.log_id, sequence: entry.sequence, offset: start });
            if (self.visit)(position, line.bytes).is_break() {
                return Ok(End::Stopped);
            }
        }
        Ok(End::Reached)
    }
}

/// The lines that follow `position` and their offset, if the file has that line in that place.
fn open_after(path: &Path, position: &Position) -> Option<(Lines, u64)> {
    let mut file = crate::platform::open_regular(path).ok()?;
    file.seek(SeekFrom::Start(position.offset)).ok()?;
    let mut lines = Lines::new(file);
    let line = lines.read().ok()??;
    let (entry, next) = (Entry::parse(line.bytes)?, position.offset + line.bytes.len() as u64 + 1);
    (entry.log_id == position.log_id && entry.sequence == position.sequence).then_some((lines, next))
}
