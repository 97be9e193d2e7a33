//! Splits a stream into lines, holding no more than the longest one.

use std::io::{self, Read, Seek as _, SeekFrom};
use std::ops::Range;

use crate::source::bytes::{Bytes, MAX_RECORD_BYTES};

/// Large enough to make reads cheap, small enough to stay in the cache.
const READ_BYTES: usize = 128 << 10;
const SMALL_READ_BYTES: usize = 16 << 10;
/// After a long line, the buffer shrinks if it has more than this to spare.
const MAX_SPARE_BYTES: usize = 8 << 20;
/// How much of a file's start, and of what precedes a cursor, tells that it is still the same file.
const FINGERPRINT_BYTES: u64 = 512;

/// Reads a stream one line at a time.
pub struct LineBuffer {
    bytes: Bytes,
    buffer: Vec<u8>,
    /// The part that has been read and not yet given out.
    pending: Range<usize>,
    /// The stream offset of the buffer's first byte.
    base: u64,
}

/// Where a line lies in the buffer and in the stream.
pub struct Line {
    /// In the buffer, without the newline. It is valid until the next line is asked for.
    pub range: Range<usize>,
    pub offset: u64,
    /// Where the next line starts.
    pub next_offset: u64,
    pub ending: Ending,
}

/// How a line ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    Newline,
    /// The stream ends here for now.
    Open,
    /// The line was too long and was passed over.
    Skipped,
}

impl LineBuffer {
    /// Starts at the beginning of the stream.
    pub fn new(bytes: Bytes) -> Self {
        Self { bytes, buffer: Vec::new(), pending: 0..0, base: 0 }
    }

    /// The bytes of the line that was read last.
    pub fn text(&self, line: &Line) -> &[u8] {
        &self.buffer[line.range.clone()]
    }

    /// The fingerprint of the stream up to `offset`. A decoded stream has none, and is always read from its start.
    pub fn fingerprint(&self, offset: u64) -> Option<u64> {
        let Bytes::Plain(file) = &self.bytes else { return None };
        let (length, mut hasher) = (offset.min(FINGERPRINT_BYTES), blake3::Hasher::new());
        let mut bytes = vec![0; length as usize];
        let complete = [0, offset - length].into_iter().all(|start| {
            let is_whole = file.read_at(&mut bytes, start).is_ok_and(|read| read as u64 == length);
            hasher.update(&bytes);
            is_whole
        });
        complete.then(|| hasher.finalize().as_bytes().first_chunk().map_or(0, |bytes| u64::from_le_bytes(*bytes)))
    }

    /// Moves an unread buffer to `offset`, if the stream up to there still has this fingerprint.
    pub fn resume(&mut self, offset: u64, fingerprint: u64) -> bool {
        let same = self.fingerprint(offset) == Some(fingerprint);
        let moved = match &mut self.bytes {
            Bytes::Plain(file) if same => file.seek(SeekFrom::Start(offset)).is_ok(),
            _ => false,
        };
        if moved {
            self.base = offset;
        }
        moved
    }

    /// The next line, or `None` at the end of the stream.
    pub fn next(&mut self) -> io::Result<Option<Line>> {
        self.advance(false)
    }

    /// Passes over the next line without holding it in memory.
    pub fn skip(&mut self) -> io::Result<Option<Line>> {
        self.advance(true)
    }

    fn advance(&mut self, mut skipping: bool) -> io::Result<Option<Line>> {
        let offset = self.base + self.pending.start as u64;
        let mut searched = 0;
        loop {
            let unsearched = &self.buffer[self.pending.start + searched..self.pending.end];
            if let Some(at) = memchr::memchr(b'\n', unsearched) {
                let end = self.pending.start + searched + at;
                return Ok(Some(self.take(offset, end, 1, if skipping { Ending::Skipped } else { Ending::Newline })));
            }
            // A crash leaves a hole of NULs with the next record right behind it. A long hole ends the line.
            if self.pending.len() >= READ_BYTES && unsearched.ends_with(&[0; 64]) {
                return Ok(Some(self.take(
                    offset,
                    self.pending.end,
                    0,
                    if skipping { Ending::Skipped } else { Ending::Newline },
                )));
            }
            if skipping || self.pending.len() > MAX_RECORD_BYTES {
                (skipping, self.pending.start) = (true, self.pending.end);
            }
            searched = self.pending.len();
            if self.fill()? == 0 {
                let ending = if skipping { Ending::Skipped } else { Ending::Open };
                return Ok((skipping || searched > 0).then(|| self.take(offset, self.pending.end, 0, ending)));
            }
        }
    }

    fn take(&mut self, offset: u64, end: usize, newline: usize, ending: Ending) -> Line {
        let range = self.pending.start..end;
        self.pending.start = end + newline;
        let ending = if range.len() > MAX_RECORD_BYTES { Ending::Skipped } else { ending };
        Line { range, offset, next_offset: self.base + self.pending.start as u64, ending }
    }

    /// Reads one more piece. Growing piece by piece touches no more memory than the line needs.
    fn fill(&mut self) -> io::Result<usize> {
        if self.pending.start > 0 {
            self.buffer.copy_within(self.pending.clone(), 0);
            self.base += self.pending.start as u64;
            self.pending = 0..self.pending.len();
        }
        let piece = match &self.bytes {
            Bytes::Plain(file) => {
                let max = if file.is_one_of_many() { SMALL_READ_BYTES } else { READ_BYTES };
                usize::try_from(file.size.saturating_sub(self.base)).unwrap_or(usize::MAX).clamp(4096, max)
            }
            Bytes::Decoded(_) => READ_BYTES,
        };
        // Fresh pages cost more than short reads, so the buffer grows only for a line that nearly fills it.
        let wanted = if self.pending.end < piece - piece / 4 { piece } else { self.pending.end + piece };
        if self.buffer.len() < wanted {
            self.buffer.resize(wanted, 0);
        } else if self.buffer.len() > wanted + MAX_SPARE_BYTES {
            self.buffer.truncate(wanted);
            self.buffer.shrink_to_fit();
        }
        loop {
            match self.bytes.read(&mut self.buffer[self.pending.end..wanted]) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                result => return result.inspect(|length| self.pending.end += length),
            }
        }
    }
}
