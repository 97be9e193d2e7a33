//! The start of a file, by which its format is recognised.

use std::path::Path;

use super::bytes::Bytes;
use crate::parse::json::{Json, Syntax, Tape};

/// Enough to tell whether a file holds JSON at all.
const PROBE_BYTES: usize = 4 << 10;
const SAMPLE_BYTES: usize = 256 << 10;
const MAX_VALUES: usize = 32;
const MAX_ATTEMPTS: usize = 256;

/// The first bytes of a file, and the JSON values in them.
pub struct Sample<'a> {
    pub path: &'a Path,
    bytes: Vec<u8>,
    values: Vec<(usize, Tape)>,
}

impl<'a> Sample<'a> {
    /// Reads the start of a file.
    pub fn read(path: &'a Path) -> std::io::Result<Self> {
        let (mut bytes, result) = Bytes::read_start(path, PROBE_BYTES);
        if bytes.is_empty() {
            result?;
        }
        // A file whose start was lost can begin anywhere in a record, and there a line is long.
        let may_be_json = memchr::memmem::find(&bytes, b"\":").is_some() || !bytes.contains(&b'\n');
        if bytes.len() == PROBE_BYTES && may_be_json {
            bytes = Bytes::read_start(path, SAMPLE_BYTES).0;
        }
        let (mut values, mut at) = (Vec::new(), 0);
        for _ in 0..MAX_ATTEMPTS {
            let Some(skipped) = memchr::memchr2(b'{', b'[', &bytes[at..]).filter(|_| values.len() < MAX_VALUES) else {
                break;
            };
            let (start, mut tape) = (at + skipped, Tape::default());
            let line_end = memchr::memchr(b'\n', &bytes[start..]).map_or(bytes.len(), |length| start + length);
            at = match tape.parse(&bytes[start..]) {
                Ok(length) => start + length,
                Err(Syntax::Truncated) if bytes[start..line_end].trim_ascii().len() == 1 => bytes.len(),
                Err(_) => line_end,
            };
            values.push((start, tape));
        }
        Ok(Self { path, bytes, values })
    }

    /// Whether the file starts with these bytes.
    pub fn starts_with(&self, magic: &[u8]) -> bool {
        self.bytes.starts_with(magic)
    }

    /// Whether it is a tar file, whose first member can pass for the whole.
    pub fn is_tar(&self) -> bool {
        self.bytes.get(257..262) == Some(b"ustar") && self.bytes[..257].contains(&0)
    }

    /// From the first character that is not blank.
    pub fn text(&self) -> &[u8] {
        &self.bytes[super::bytes::blank_length(&self.bytes)..]
    }

    /// The first lines, or the start of the one document. The last may be incomplete.
    pub fn values(&self) -> impl Iterator<Item = Json<'_>> {
        self.values.iter().map(|(start, tape)| tape.root(&self.bytes[*start..]))
    }

    /// The first value, which for a document is its root.
    pub fn document(&self) -> Json<'_> {
        self.values().next().unwrap_or(Json::MISSING)
    }
}

/// What `read` makes of a JSON file beside a transcript. A link could lead to anyone's file, so it counts as missing.
pub fn with_side_file<T>(path: &Path, read: impl FnOnce(Json<'_>) -> T) -> T {
    let path = crate::util::compression::find(path).filter(|path| !path.is_symlink());
    let bytes = path.map(|path| Bytes::read_whole(&path).0).unwrap_or_default();
    read(Tape::default().read(&bytes[super::document::start_of(&bytes)..]))
}

/// What `read` makes of a file's first line or document, as far as that lies within the sample's size.
pub fn with_header<T>(path: &Path, read: impl FnOnce(Json<'_>) -> T) -> T {
    let mut tape = Tape::default();
    let mut bytes = Bytes::read_start(path, 8 * PROBE_BYTES).0;
    if bytes.len() == 8 * PROBE_BYTES && !bytes.contains(&b'\n') {
        bytes = Bytes::read_start(path, SAMPLE_BYTES).0;
    }
    read(tape.read(&bytes[super::document::start_of(&bytes)..]))
}
