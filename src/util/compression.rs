//! Recognises gzip and zstd by content, for transcripts and rotated logs alike.

use std::ffi::OsString;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};

/// What compressors add to a file's name.
pub const ENDINGS: [&str; 3] = [".zst", ".zstd", ".gz"];

/// The file at `path`, or its compressed form.
pub fn find(path: &Path) -> Option<PathBuf> {
    forms(path).find(|path| path.exists())
}

/// `path`, and each name that it can have once compressed.
pub fn forms(path: &Path) -> impl Iterator<Item = PathBuf> {
    let with = |ending: &str| PathBuf::from(OsString::from_iter([path.as_os_str(), ending.as_ref()]));
    std::iter::once("").chain(ENDINGS).map(with)
}

/// The first bytes of a file that is positioned at its start, where it is left. Missing ones are spaces.
pub fn magic(file: &mut (impl Read + Seek)) -> io::Result<[u8; 4]> {
    let mut start = Vec::with_capacity(4);
    file.by_ref().take(4).read_to_end(&mut start)?;
    file.rewind()?;
    Ok(std::array::from_fn(|at| start.get(at).copied().unwrap_or(b' ')))
}

/// Whether a file with these first bytes is gzip or zstd.
pub fn is_compressed(magic: [u8; 4]) -> bool {
    is_gzip(magic) || is_zstd(magic)
}

fn is_gzip(magic: [u8; 4]) -> bool {
    matches!(magic, [0x1f, 0x8b, ..])
}

/// A frame, or the skippable frame with which parallel compressors start.
fn is_zstd(magic: [u8; 4]) -> bool {
    matches!(magic, [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18])
}

/// The content of a file, compressed or not.
pub fn unpack(mut file: impl Read + Seek + Send + 'static) -> io::Result<Box<dyn Read + Send>> {
    let magic = magic(&mut file)?;
    Ok(if is_gzip(magic) {
        Box::new(flate2::read::MultiGzDecoder::new(file))
    } else if is_zstd(magic) {
        Box::new(zstd::Decoder::new(file)?)
    } else {
        Box::new(file)
    })
}
