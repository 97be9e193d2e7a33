//! A scan as one ZIP that can be handed on and checked later.

mod names;
mod sources;
mod verify;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, BufRead as _, BufReader, BufWriter, Seek as _, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest as _, Sha256};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::atomic_file::AtomicFile;
use crate::engine::rules::{Rule, RuleSet};
use crate::investigate::forensics::TreeKey;
use crate::investigate::forensics::secrets::Credential;
use crate::investigate::masking::GlobalSecrets;
use crate::model::event::{Event, escape_invisible, json_line};
use crate::model::time::Time;
use crate::output::csv;
use crate::redact::Redacted;
use crate::runtime::pipeline::Pipeline;
use crate::runtime::scan::ScanPlan;
pub use verify::{is_bundle, verify};

const MANIFEST: &str = "manifest.json";
const BUNDLE_VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Manifest<Source> {
    bundle_version: u32,
    telltale_version: String,
    created_at: Time,
    rules_hash: String,
    settings_hash: String,
    /// Every entry but the manifest itself.
    entries: Vec<Entry>,
    sources: Vec<Source>,
    /// The archives that sources were read from.
    #[serde(default = "Vec::new", skip_serializing_if = "Vec::is_empty")]
    archives: Vec<Source>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    name: String,
    size: u64,
    sha256: String,
}

#[derive(Serialize)]
struct Digest {
    size: u64,
    sha256: String,
}

/// A file that the scan read.
#[serde_with::skip_serializing_none]
#[derive(Serialize)]
struct SourceFile {
    path: Redacted,
    host: Option<Redacted>,
    /// `None` for an archive, as is the next.
    client: Option<&'static str>,
    /// As the events of its transcript have it.
    source_path_hash: Option<String>,
    #[serde(flatten)]
    digest: Option<Digest>,
    /// Why it has no digest.
    error: Option<String>,
    /// The entry that holds it, or for a database its records.
    entry: Option<String>,
}

/// Passes bytes on, and measures them.
struct Hashing<W> {
    inner: W,
    hasher: Sha256,
    size: u64,
}

impl<W: Write> Hashing<W> {
    /// The digest of what `write` writes.
    fn measure(inner: W, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<Digest> {
        let mut hashing = Self { inner, hasher: Sha256::new(), size: 0 };
        write(&mut hashing)?;
        Ok(Digest { size: hashing.size, sha256: hex(&hashing.hasher.finalize()) })
    }
}

impl<W: Write> Write for Hashing<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.inner.write(bytes)?;
        self.hasher.update(&bytes[..count]);
        self.size += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut hex, byte| {
        let _ = write!(hex, "{byte:02x}");
        hex
    })
}

/// The transcripts to copy, each with its session trees that passed the filters.
pub type TranscriptSelection = BTreeMap<PathBuf, BTreeSet<TreeKey>>;

/// What goes in beside the events.
pub struct Contents<'a> {
    pub pipeline: &'a Pipeline,
    pub plan: &'a ScanPlan,
    pub secrets: &'a GlobalSecrets<'a>,
    pub page: &'a str,
    pub credentials: &'a [Credential],
    pub transcripts: &'a TranscriptSelection,
}

/// A bundle that is being written.
pub struct Bundle {
    output: AtomicFile,
    /// Events wait on disk until the scan knows every secret.
    waiting: BufWriter<File>,
    spool: AtomicFile,
}

struct Archive {
    zip: ZipWriter<BufWriter<File>>,
    entries: Vec<Entry>,
}

impl Archive {
    fn add(&mut self, name: &str, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<Digest> {
        let mut options = SimpleFileOptions::default().unix_permissions(0o600).large_file(true);
        if let Some(now) = zip_time(Time::now()) {
            options = options.last_modified_time(now);
        }
        self.zip.start_file(name, options)?;
        let digest = Hashing::measure(&mut self.zip, write)?;
        self.entries.push(Entry { name: name.to_owned(), size: digest.size, sha256: digest.sha256.clone() });
        Ok(digest)
    }

    fn add_json(&mut self, name: &str, value: &impl Serialize) -> io::Result<Digest> {
        self.add(name, |out| {
            let mut out = BufWriter::new(out);
            let text = serde_json::to_string_pretty(value)?;
            text.split('\n').try_for_each(|line| writeln!(out, "{}", escape_invisible(line.to_owned())))?;
            out.flush()
        })
    }
}

fn zip_time(time: Time) -> Option<zip::DateTime> {
    let part = |directive: &str| time.format(directive).parse::<u8>().ok();
    let year = time.format("%Y").parse().ok()?;
    zip::DateTime::from_date_and_time(year, part("%m")?, part("%d")?, part("%H")?, part("%M")?, part("%S")?).ok()
}

impl Bundle {
    /// Creates its temporary files beside `path`.
    pub fn new(path: &Path) -> io::Result<Self> {
        let spool = AtomicFile::new(path)?;
        Ok(Self { output: AtomicFile::new(path)?, waiting: BufWriter::new(spool.file.try_clone()?), spool })
    }

    /// Queues an event for `events.jsonl`.
    pub fn add(&mut self, event: &Event) -> io::Result<()> {
        serde_json::to_writer(&mut self.waiting, event)?;
        writeln!(self.waiting)
    }

    /// Writes the bundle. Returns the SHA-256 of its manifest, which covers every other entry.
    pub fn finish(mut self, contents: &Contents<'_>) -> io::Result<String> {
        self.waiting.flush()?;
        self.spool.file.rewind()?;
        let rules = contents.pipeline.engine.rules();
        let mut archive =
            Archive { zip: ZipWriter::new(BufWriter::new(self.output.file.try_clone()?)), entries: Vec::new() };
        archive.add("events.jsonl", |out| {
            BufReader::new(&self.spool.file).lines().try_for_each(|line| {
                let mut event: Event = serde_json::from_str(&line?)?;
                contents.secrets.mask_event(&mut event);
                writeln!(out, "{}", event.to_line())
            })
        })?;
        archive.add("report.html", |out| out.write_all(contents.page.as_bytes()))?;
        archive.add("secrets.jsonl", |out| {
            contents.credentials.iter().try_for_each(|credential| writeln!(out, "{}", json_line(credential)))
        })?;
        archive.add("secrets.csv", |out| {
            csv::write_header::<Credential>(out)?;
            contents.credentials.iter().try_for_each(|credential| csv::write_row(out, credential))
        })?;
        archive.add_json("rules.json", &rule_versions(rules))?;
        let manifest = Manifest {
            bundle_version: BUNDLE_VERSION,
            telltale_version: env!("CARGO_PKG_VERSION").to_owned(),
            created_at: Time::now(),
            rules_hash: rules.hash(),
            settings_hash: contents.pipeline.settings.hash.clone(),
            sources: sources::add(&mut archive, contents)?,
            archives: sources::archives(contents),
            entries: std::mem::take(&mut archive.entries),
        };
        let manifest_hash = archive.add_json(MANIFEST, &manifest)?;
        archive.zip.finish()?.flush()?;
        self.output.publish()?;
        Ok(manifest_hash.sha256)
    }
}

/// A rule's version is the hash of its text.
fn rule_versions(rules: &RuleSet) -> Vec<serde_json::Value> {
    let version = |rule: &Rule| {
        let sha256 = hex(&Sha256::digest(rule.text()));
        json!({"id": rule.id, "title": rule.title, "level": rule.level, "built_in": rule.is_built_in(), "sha256": sha256})
    };
    rules.iter().map(version).collect()
}
