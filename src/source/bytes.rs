//! A file as UTF-8, whatever compression and encoding it was saved with.

use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::Problem;
use super::file::SourceFile;
use crate::util::compression;

/// The longest line, row or document that is read.
pub const MAX_RECORD_BYTES: usize = 256 << 20;
/// Transcripts shrink to a tenth or so. Beyond this ratio, and twice the record limit, a file is a bomb.
const MAX_EXPANSION: u64 = 200;

/// A reader of a file's content as UTF-8.
pub enum Bytes {
    /// UTF-8 as it is on disk, so that a reading can resume in the middle.
    Plain(SourceFile),
    Decoded(Box<dyn Read>),
}

impl Bytes {
    /// Opens a regular file, and detects its compression and encoding.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut file = SourceFile::open(path)?;
        let magic = compression::magic(&mut file)?;
        if !compression::is_compressed(magic) {
            return Ok(match utf16(&magic) {
                Some(encoding) => Self::Decoded(transcode(file, encoding)),
                None => Self::Plain(file),
            });
        }
        let left = file.size.saturating_mul(MAX_EXPANSION).max(2 * MAX_RECORD_BYTES as u64);
        let (mut unpacked, mut start) = (Bounded { inner: compression::unpack(file)?, left }, Vec::new());
        unpacked.by_ref().take(4).read_to_end(&mut start)?;
        let encoding = utf16(&start);
        let unpacked = io::Cursor::new(start).chain(unpacked);
        Ok(Self::Decoded(match encoding {
            Some(encoding) => transcode(unpacked, encoding),
            None => Box::new(unpacked),
        }))
    }

    /// Up to `limit` bytes from the start. What was read before an error is kept.
    pub fn read_start(path: &Path, limit: usize) -> (Vec<u8>, io::Result<()>) {
        let mut start = Vec::new();
        let result = Self::open(path).and_then(|bytes| {
            if let Self::Plain(file) = &bytes {
                start.reserve(limit.min(file.size as usize) + 1);
            }
            bytes.take(limit as u64).read_to_end(&mut start)
        });
        (start, result.map(drop))
    }

    /// A whole file that is one record.
    pub fn read_whole(path: &Path) -> (Vec<u8>, Option<Problem>) {
        match Self::read_start(path, MAX_RECORD_BYTES + 1) {
            (bytes, _) if bytes.len() > MAX_RECORD_BYTES => (Vec::new(), Some(Problem::too_large())),
            (bytes, result) => (bytes, result.err().map(Problem::from)),
        }
    }
}

impl Read for Bytes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(file) => file.read(buffer),
            Self::Decoded(reader) => reader.read(buffer),
        }
    }
}

/// By the byte-order mark or, without one, by the zero half of two ASCII characters.
fn utf16(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, 1..=0x7f, 0] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, 1..=0x7f] => Some(UTF_16BE),
        _ => None,
    }
}

fn transcode(reader: impl Read + 'static, encoding: &'static Encoding) -> Box<dyn Read> {
    Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(reader))
}

struct Bounded<R> {
    inner: R,
    left: u64,
}

impl<R: Read> Read for Bounded<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.inner.read(buffer)?;
        let message = "the file expands far past the record limit, and its rest was not read";
        self.left =
            self.left.checked_sub(length as u64).ok_or_else(|| io::Error::new(io::ErrorKind::FileTooLarge, message))?;
        Ok(length)
    }
}

/// How many bytes at the start are white space or byte-order marks. Joined files have marks in the middle.
pub fn blank_length(text: &[u8]) -> usize {
    let mut rest = text.trim_ascii_start();
    while let Some(after) = rest.strip_prefix(b"\xef\xbb\xbf") {
        rest = after.trim_ascii_start();
    }
    text.len() - rest.len()
}
