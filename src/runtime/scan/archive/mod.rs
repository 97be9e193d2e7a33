//! Unpacks the zip and tar files in which responders collect laptops.
//!
//! Readers need real files: a database is opened by SQLite, and a transcript is read more than once. So whatever may be
//! a transcript is copied into a private temporary folder. Only folders and plain files are made there, never a link.

mod names;
mod writer;

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek as _};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use crate::platform;
use crate::source::{Cause, Problem};
use crate::util::compression;
pub use names::{is_package, looks_like_archive, stem, unsupported_kind};
pub use writer::Budget;
use writer::Writer;

/// How many archives may lie inside one another.
pub const MAX_DEPTH: usize = 3;
const TAR_BLOCK: usize = 512;
/// The tar reader holds long names and extended headers in memory.
const MAX_TAR_HEADER_BYTES: u64 = 1 << 20;
/// Twice what `xz -9` needs.
const MAX_XZ_MEMORY_KIB: u32 = 128 << 10;
const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
const XZ_MAGIC: &[u8] = b"\xfd7zXZ\0";

/// Whether a file's content is a zip or a tar, whatever its name.
pub fn is_archive(path: &Path) -> bool {
    let check = || {
        let mut file = platform::open_regular(path)?;
        io::Result::Ok(starts_with(&mut file, ZIP_MAGIC)? || is_tar(&first_bytes(decompress(file)?, TAR_BLOCK)?))
    };
    check().unwrap_or(false)
}

/// Copies what may be a transcript from `archive` into `folder`. Gives the number of files that were left out as
/// being none, and each problem with the place that it is about.
pub fn unpack(archive: &Path, folder: &Path, budget: &mut Budget) -> (u64, Vec<(PathBuf, Problem)>) {
    let mut writer = Writer::new(folder, budget);
    let result = platform::open_regular(archive).and_then(|mut file| match starts_with(&mut file, b"PK")? {
        true => unpack_zip(file, &mut writer),
        false => unpack_tar(decompress(file)?, &mut writer),
    });
    if let Err(error) = result {
        writer.problems.push((archive.to_owned(), problem_of(error)));
    }
    (writer.left_out, writer.problems)
}

fn problem_of(error: io::Error) -> Problem {
    match (error.raw_os_error(), error.kind()) {
        (None, io::ErrorKind::QuotaExceeded) => Problem::new(Cause::LimitReached, error),
        (Some(_), _) | (None, io::ErrorKind::Unsupported) => Problem::new(Cause::Unreadable, error),
        (None, _) => Problem::new(Cause::DamagedArchive, format_args!("the archive is damaged: {error}")),
    }
}

fn first_bytes(reader: impl Read, count: usize) -> io::Result<Vec<u8>> {
    let mut start = Vec::with_capacity(count);
    reader.take(count as u64).read_to_end(&mut start)?;
    Ok(start)
}

fn starts_with(file: &mut File, magic: &[u8]) -> io::Result<bool> {
    let start = first_bytes(&mut *file, magic.len())?;
    file.rewind()?;
    Ok(start == magic)
}

fn is_tar(start: &[u8]) -> bool {
    start.get(257..262) == Some(b"ustar")
}

fn decompress(mut file: File) -> io::Result<Box<dyn Read>> {
    Ok(match starts_with(&mut file, XZ_MAGIC)? {
        true => Box::new(lzma_rust2::XzReader::new_mem_limit(BufReader::new(file), true, MAX_XZ_MEMORY_KIB)),
        false => compression::unpack(BufReader::new(file))?,
    })
}

fn unpack_zip(file: File, writer: &mut Writer<'_>) -> io::Result<()> {
    let mut zip = zip::ZipArchive::new(BufReader::new(file))?;
    for index in 0..zip.len() {
        let entry = zip.by_index_data(index)?;
        let name = entry.name().map_or_else(|_| String::from_utf8_lossy(entry.name_raw()).into_owned(), String::from);
        // Windows tools write backslashes, though the format forbids them.
        let name = name.replace('\\', "/");
        let (is_link, is_encrypted, modified) = (entry.is_symlink(), entry.encrypted(), entry.last_modified());
        if name.ends_with('/') {
            continue;
        } else if is_link {
            writer.note_link(&name);
        } else if is_encrypted {
            writer.note_unreadable(&name, "it is encrypted; unpack the archive with its password, and scan that");
        } else if writer.wants(&name)? {
            match zip.by_index(index) {
                Ok(mut content) => {
                    let modified = exact_time(&content).or_else(|| modified.and_then(local_time));
                    // Entries are compressed one by one, so damage in one leaves the others whole.
                    match writer.add(&name, &mut content, modified) {
                        Err(error) if error.kind() == io::ErrorKind::QuotaExceeded => return Err(error),
                        Err(error) => writer.note(&name, problem_of(error)),
                        Ok(()) => {}
                    }
                }
                Err(error) => writer.note_unreadable(&name, &error.to_string()),
            }
        }
    }
    Ok(())
}

fn exact_time(entry: &zip::read::ZipFile<'_, impl Read>) -> Option<SystemTime> {
    entry.extra_data_fields().find_map(|field| match field {
        zip::ExtraField::ExtendedTimestamp(times) => unix_time(times.mod_time()?.into()),
        _ => None,
    })
}

/// A zip's own times have no zone. Collectors write them in UTC.
fn local_time(time: zip::DateTime) -> Option<SystemTime> {
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()].map(u8::cast_signed);
    let civil = jiff::civil::DateTime::new(time.year().cast_signed(), month, day, hour, minute, second, 0).ok()?;
    unix_time(jiff::tz::Offset::UTC.to_timestamp(civil).ok()?.as_second().try_into().ok()?)
}

fn unix_time(seconds: u64) -> Option<SystemTime> {
    UNIX_EPOCH.checked_add(Duration::from_secs(seconds))
}

/// A reader that gives only as many bytes as it is allowed.
struct Metered<'a, R> {
    inner: R,
    allowed: &'a Cell<u64>,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.inner.read(buffer)?;
        let left = self.allowed.get().checked_sub(length as u64);
        self.allowed.set(left.ok_or_else(|| io::Error::other("a header is over 1 MiB"))?);
        Ok(length)
    }
}

fn unpack_tar(content: Box<dyn Read>, writer: &mut Writer<'_>) -> io::Result<()> {
    let allowed = Cell::new(MAX_TAR_HEADER_BYTES);
    let mut tar = tar::Archive::new(Metered { inner: content, allowed: &allowed });
    // Otherwise the first of two joined archives would hide the second.
    tar.set_ignore_zeros(true);
    for entry in tar.entries()? {
        let mut entry = entry?;
        allowed.set(u64::MAX);
        let (name, kind) = (String::from_utf8_lossy(&entry.path_bytes()).into_owned(), entry.header().entry_type());
        if kind.is_symlink() {
            writer.note_link(&name);
        } else if kind.is_hard_link() && writer.wants(&name)? {
            writer.add_copy(&name, &String::from_utf8_lossy(&entry.link_name_bytes().unwrap_or_default()))?;
        } else if (kind.is_file() || kind.is_gnu_sparse() || kind.is_contiguous()) && writer.wants(&name)? {
            let modified = entry.header().mtime().ok().and_then(unix_time);
            writer.add(&name, &mut entry, modified)?;
        }
        writer.skip(&mut entry)?;
        allowed.set(MAX_TAR_HEADER_BYTES);
    }
    Ok(())
}
