//! Checks a bundle against its manifest. Nothing is unpacked to disk, and the ZIP may be hostile.

use std::collections::BTreeMap;
use std::io::{self, BufReader, Read as _};
use std::path::Path;

use serde::de::IgnoredAny;
use sha2::{Digest as _, Sha256};
use zip::ZipArchive;

use super::{BUNDLE_VERSION, Entry, Hashing, MANIFEST, Manifest, hex};
use crate::platform;
use crate::util::compression;

/// Room for about half a million source files.
const MAX_MANIFEST_BYTES: u64 = 256 << 20;

type Zip = ZipArchive<BufReader<std::fs::File>>;

/// The result of checking a bundle. It is intact if there are no faults.
#[derive(Debug, Default)]
pub struct Verification {
    pub entries: u64,
    pub sources: u64,
    /// The SHA-256 of the manifest.
    pub manifest_hash: String,
    /// They quote names from the ZIP, so they must be escaped for a terminal.
    pub faults: Vec<String>,
}

/// Whether the file starts like a ZIP.
pub fn is_bundle(path: &Path) -> bool {
    let magic = platform::open_regular(path).and_then(|mut file| compression::magic(&mut file));
    matches!(magic, Ok([b'P', b'K', 3, 4] | [b'P', b'K', 5, 6]))
}

/// Checks every entry against the manifest.
pub fn verify(path: &Path) -> Verification {
    check(path).unwrap_or_else(|error| Verification {
        faults: vec![format!("not a sound bundle: {error}")],
        ..Verification::default()
    })
}

fn check(path: &Path) -> io::Result<Verification> {
    let mut zip = ZipArchive::new(BufReader::new(platform::open_regular(path)?))?;
    // With these, two programs can read different things from one ZIP, or a small one can unpack without end.
    if zip.has_duplicate_names() || zip.offset() != 0 || zip.has_overlapping_entries()? {
        return Err(io::Error::other("its entries share names or bytes, or something stands before them"));
    }
    zip.validate_header_consistency()?;
    let (manifest, manifest_hash) = read_manifest(&mut zip)?;
    let mut listed: BTreeMap<&str, &Entry> =
        manifest.entries.iter().map(|entry| (entry.name.as_str(), entry)).collect();
    let names: Vec<String> = zip.file_names_raw().map(|name| String::from_utf8_lossy(name).into_owned()).collect();
    let mut faults = Vec::new();
    for (index, name) in names.iter().enumerate().filter(|(_, name)| *name != MANIFEST) {
        match listed.remove(name.as_str()).map(|expected| holds(&mut zip, index, expected)) {
            Some(Ok(true)) => {}
            Some(Ok(false)) => faults.push(format!("{name} has changed")),
            Some(Err(error)) => faults.push(format!("{name} has changed and cannot be read: {error}")),
            None => faults.push(format!("{name} was added")),
        }
    }
    faults.extend(listed.keys().map(|name| format!("{name} is missing")));
    Ok(Verification {
        entries: manifest.entries.len() as u64,
        sources: manifest.sources.len() as u64,
        manifest_hash,
        faults,
    })
}

fn read_manifest(zip: &mut Zip) -> io::Result<(Manifest<IgnoredAny>, String)> {
    let fault = |problem: &dyn std::fmt::Display| io::Error::other(format!("{MANIFEST}: {problem}"));
    let mut text = Vec::new();
    let entry = zip.by_name(MANIFEST).map_err(|error| fault(&error))?;
    entry.take(MAX_MANIFEST_BYTES).read_to_end(&mut text).map_err(|error| fault(&error))?;
    let manifest: Manifest<IgnoredAny> = serde_json::from_slice(&text).map_err(|error| fault(&error))?;
    if manifest.bundle_version != BUNDLE_VERSION {
        return Err(fault(&format_args!("version {} needs a later Telltale", manifest.bundle_version)));
    }
    Ok((manifest, hex(&Sha256::digest(&text))))
}

fn holds(zip: &mut Zip, index: usize, expected: &Entry) -> io::Result<bool> {
    let entry = zip.by_index(index)?;
    let is_plain = entry.is_file();
    let mut content = entry.take(expected.size.saturating_add(1));
    let found = Hashing::measure(io::sink(), |out| io::copy(&mut content, out).map(drop))?;
    Ok(is_plain && found.size == expected.size && found.sha256 == expected.sha256)
}
