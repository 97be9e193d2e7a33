//! The files that a scan read: their hashes, and copies of those that were asked for.

use std::fs::File;
use std::io::{self, Read as _, Write};
use std::path::{Path, PathBuf};

use super::names::Names;
use super::{Archive, Contents, Digest, Hashing, SourceFile};
use crate::investigate::forensics::{filter_trees, key_of};
use crate::model::event::json_line;
use crate::platform;
use crate::redact::redact_name;
use crate::runtime::pipeline::Step;
use crate::runtime::scan::{self, Collector, Item, parallel};
use crate::source::Transcript;

/// Hashes every source file, copies the chosen ones into the archive, and describes them for the manifest.
pub(super) fn add(archive: &mut Archive, contents: &Contents<'_>) -> io::Result<Vec<SourceFile>> {
    let (mut names, mut sources) = (Names::default(), Vec::new());
    let transcripts = &contents.plan.files;
    let measured = parallel::map(transcripts, |transcript| {
        let measure = |path: PathBuf| (open(&path).and_then(|file| Hashing::measure(io::sink(), copy(file))), path);
        transcript.files().into_iter().map(measure).collect::<Vec<_>>()
    });
    for (transcript, files) in transcripts.iter().zip(measured) {
        let is_wanted = contents.transcripts.contains_key(&transcript.path);
        let records = match is_wanted && is_database(&transcript.path) {
            true => Some(add_records(archive, &mut names, transcript, contents)?),
            false => None,
        };
        for (mut digest, path) in files {
            let mut entry = records.clone();
            // A link among a transcript's files could lead to one of the responder's own.
            let may_copy = is_wanted && records.is_none() && (path == transcript.path || !path.is_symlink());
            if may_copy && let Ok(file) = open(&path) {
                let name = names.give(Path::new(contents.secrets.path(&path).as_str()));
                // The file may have grown, and the manifest must describe the copy.
                (digest, entry) = (Ok(archive.add(&name, copy(file))?), Some(name));
            }
            sources.push(describe(Some(transcript), &path, digest, entry, contents));
        }
    }
    Ok(sources)
}

/// Hashes the archives that sources were read from.
pub(super) fn archives(contents: &Contents<'_>) -> Vec<SourceFile> {
    let measure = |path: &Path| open(path).and_then(|file| Hashing::measure(io::sink(), copy(file)));
    contents.plan.archives.iter().map(|path| describe(None, path, measure(path), None, contents)).collect()
}

fn describe(
    transcript: Option<&Transcript>,
    path: &Path,
    digest: io::Result<Digest>,
    entry: Option<String>,
    contents: &Contents<'_>,
) -> SourceFile {
    let host = contents.pipeline.locations.host_of(path).filter(|_| !contents.pipeline.privacy.hash_only);
    SourceFile {
        path: contents.secrets.path(path),
        host: host.map(|name| redact_name(&name)),
        client: transcript.map(|transcript| transcript.format.client),
        source_path_hash: transcript.map(Transcript::path_hash),
        error: digest.as_ref().err().map(ToString::to_string),
        digest: digest.ok(),
        entry,
    }
}

/// The file up to its present end, so that one that keeps growing is not followed.
fn open(path: &Path) -> io::Result<io::Take<File>> {
    let file = platform::open_regular(path)?;
    let metadata = file.metadata()?;
    if metadata.is_file() { Ok(file.take(metadata.len())) } else { Err(io::Error::other("not a plain file")) }
}

fn copy(mut file: io::Take<File>) -> impl FnOnce(&mut dyn Write) -> io::Result<()> {
    move |out| io::copy(&mut file, out).map(drop)
}

fn is_database(path: &Path) -> bool {
    let mut start = [0; 16];
    open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == *b"SQLite format 3\0"
}

/// A database also holds its client's logins, in tables and in freed pages. So only its sessions' rows go in.
fn add_records(
    archive: &mut Archive,
    names: &mut Names,
    database: &Transcript,
    contents: &Contents<'_>,
) -> io::Result<String> {
    let shown = contents.secrets.path(&database.path.with_added_extension("records.jsonl"));
    let name = names.give(Path::new(shown.as_str()));
    let plan = filter_trees(contents.plan, |tree| contents.transcripts[&database.path].contains(&key_of(tree)));
    let rows = |_: &_| Rows { database: &database.path, last: blake3::hash(b"") };
    archive.add(&name, |out| {
        let write =
            |item: Item<String>| if let Item::Collected(line) = item { writeln!(out, "{line}") } else { Ok(()) };
        scan::run(contents.pipeline, &plan, rows, write).map(drop)
    })?;
    Ok(name)
}

struct Rows<'a> {
    database: &'a Path,
    /// One row can give a call and its result.
    last: blake3::Hash,
}

impl Collector for Rows<'_> {
    type Item = String;

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(String, usize)) {
        let (record, hash) = (step.record, blake3::hash(step.record.origin.raw));
        if step.source.file.path == self.database && std::mem::replace(&mut self.last, hash) != hash {
            let line = json_line(&serde_json::json!({
                "session_id": record.session.id,
                "source_event_id": record.origin.event_id,
                "timestamp": record.time,
                "record": String::from_utf8_lossy(record.origin.raw),
            }));
            let bytes = line.len();
            emit(line, bytes);
        }
    }
}
