//! SurePath's folders: one per UTC hour, holding gzip parts that are named for the times they span.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, BufWriter, Write as _};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;

use crate::model::time::Time;
use crate::platform;

const MAX_LINES: usize = 10_000;
/// A log is not in time order, so an hour is never known to be complete. Past this much, all that waits is written.
const MAX_WAITING_BYTES: usize = 64 << 20;

/// Sorts lines into hourly folders, and writes them as gzip parts.
pub struct HourlyParts {
    root: PathBuf,
    /// By the hour's folder.
    hours: BTreeMap<String, Hour>,
    waiting_bytes: usize,
}

#[derive(Default)]
struct Hour {
    lines: Vec<(Time, String)>,
    parts: u32,
}

impl HourlyParts {
    /// Writes below `folder`.
    pub fn new(folder: &Path) -> Self {
        Self { root: folder.join("surepath-ai/user-events/v2"), hours: BTreeMap::new(), waiting_bytes: 0 }
    }

    /// Queues a line, and writes a part once enough are waiting.
    pub fn add(&mut self, time: Time, line: String) -> io::Result<()> {
        let folder = time.format("%Y/%m/%d/%H");
        let hour = self.hours.entry(folder.clone()).or_default();
        self.waiting_bytes += line.len();
        hour.lines.push((time, line));
        if hour.lines.len() == MAX_LINES {
            self.waiting_bytes -= hour.lines.iter().map(|(_, line)| line.len()).sum::<usize>();
            hour.write_part(&self.root.join(folder))?;
        }
        if self.waiting_bytes > MAX_WAITING_BYTES { self.flush() } else { Ok(()) }
    }

    /// Writes all that is waiting.
    pub fn flush(&mut self) -> io::Result<()> {
        self.waiting_bytes = 0;
        self.hours.iter_mut().try_for_each(|(folder, hour)| hour.write_part(&self.root.join(folder)))
    }
}

impl Hour {
    fn write_part(&mut self, folder: &Path) -> io::Result<()> {
        let mut lines = std::mem::take(&mut self.lines);
        lines.sort_by_key(|(time, _)| *time);
        let (Some((start, _)), Some((end, _))) = (lines.first(), lines.last()) else { return Ok(()) };
        self.parts += 1;
        let [start, end] = [start, end].map(|time| time.to_string().replace([':', '.'], "-"));
        let path = folder.join(format!("{start}-{end}-part-{:06}.ndjson.gz", self.parts));

        // Whatever collects the folder must never meet half a part.
        let unfinished = folder.join(".unfinished");
        platform::create_private_parent(&unfinished)?;
        let file = platform::open_regular_with(platform::private_file().write(true).truncate(true), &unfinished)?;
        let mut out = BufWriter::new(GzEncoder::new(file, Compression::default()));
        lines.iter().try_for_each(|(_, line)| writeln!(out, "{line}"))?;
        out.into_inner()?.finish()?;
        fs::rename(unfinished, path)
    }
}
