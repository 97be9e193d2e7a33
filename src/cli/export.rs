//! `telltale export`

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::{Exit, Failure, SettingsArgs};
use crate::model::event::Event;
use crate::model::time::Time;
use crate::output::format::{Formatter, HourlyParts};
use crate::output::log::{self, Lines};
use crate::platform;
use crate::runtime::watch::Files;
use crate::settings::Format;

const MAX_REPORTED: u64 = 20;

/// Write a log's events in another product's format
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale export --format ocsf --out findings.jsonl\n  \
                        telltale scan --json | telltale export --format ecs -")]
pub struct Args {
    /// A log, which is read with its rotated files, or - for standard input [default: the watcher's log]
    log: Option<PathBuf>,
    /// The format to write
    #[arg(long, value_enum, value_name = "NAME")]
    format: Format,
    /// Write to a file in place of standard output; for surepath, to hourly folders in this folder
    #[arg(long, value_name = "PATH")]
    out: Option<PathBuf>,
}

enum Output {
    Lines(BufWriter<Box<dyn Write>>),
    Folders(HourlyParts),
}

struct Export<'a> {
    formatter: Formatter,
    output: Output,
    out_path: Option<&'a Path>,
    problems: u64,
}

/// Runs `telltale export`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let settings = settings.load()?;
    let path = args.log.clone().map_or_else(|| Files::new(&settings).map(|files| files.log), Ok)?;
    let inputs = inputs(&path)?;
    let out_path = args.out.as_deref().filter(|out| *out != Path::new("-"));
    let output = Output::open(out_path, args.format, &inputs)?;
    let formatter = Formatter::new(args.format, &settings).with_lookahead();
    let mut export = Export { formatter, output, out_path, problems: 0 };
    inputs.iter().try_for_each(|input| export.read(input))?;
    for line in export.formatter.finish() {
        export.output.write(Time::now(), line).map_err(unwritable(out_path))?;
    }
    export.output.flush().map_err(unwritable(out_path))?;
    match export.problems {
        0 => Ok(Exit::Done),
        count => Err(Failure::new(Exit::Incomplete, format!("the export is incomplete: {count} unreadable"))),
    }
}

fn inputs(path: &Path) -> Result<Vec<PathBuf>, Failure> {
    if path == Path::new("-") {
        return Ok(vec![path.to_owned()]);
    }
    let files = log::files(path)?;
    if files.is_empty() {
        return Err(Failure::usage(format!("{}: there is no such log", path.display())));
    }
    Ok(files.into_iter().map(|file| file.path).collect())
}

fn unwritable(path: Option<&Path>) -> impl Fn(io::Error) -> Failure {
    move |error| match path {
        Some(path) => Failure::usage(format!("{}: {error}", path.display())),
        None => error.into(),
    }
}

impl Export<'_> {
    fn read(&mut self, path: &Path) -> Result<(), Failure> {
        let opened = if path == Path::new("-") { Ok(Lines::new(io::stdin())) } else { Lines::open(path) };
        let Ok(mut lines) = opened.map_err(|error| self.report(path, error)) else { return Ok(()) };
        let mut number = 0u64;
        while let Ok(Some(line)) = lines.read().map_err(|error| self.report(path, error)) {
            number += 1;
            let bytes = line.bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(line.bytes).trim_ascii();
            match serde_json::from_slice::<Event>(bytes) {
                Ok(mut event) => {
                    for line in self.formatter.lines(&mut event, bytes) {
                        self.output.write(event.timestamp, line).map_err(unwritable(self.out_path))?;
                    }
                }
                Err(_) if bytes.is_empty() => {}
                Err(error) => self.report(path, format_args!("line {number} is not an event ({error})")),
            }
        }
        Ok(())
    }

    fn report(&mut self, path: &Path, problem: impl std::fmt::Display) {
        self.problems += 1;
        if self.problems <= MAX_REPORTED {
            super::note(crate::redact::redact_alone(&format!("{}: {problem}", path.display())).cut(400));
        }
    }
}

impl Output {
    fn open(out: Option<&Path>, format: Format, inputs: &[PathBuf]) -> Result<Self, Failure> {
        let Some(out) = out else { return Ok(Self::Lines(BufWriter::new(Box::new(io::stdout().lock())))) };
        if fs::canonicalize(out).is_ok_and(|out| inputs.iter().flat_map(fs::canonicalize).any(|input| input == out)) {
            return Err(Failure::usage(format!("{} is the log being read; name another file", out.display())));
        }
        if format == Format::Surepath {
            platform::private_folder().recursive(true).create(out).map_err(unwritable(Some(out)))?;
            return Ok(Self::Folders(HourlyParts::new(out)));
        }
        let file = platform::private_file().write(true).truncate(true).open(out).map_err(unwritable(Some(out)))?;
        Ok(Self::Lines(BufWriter::new(Box::new(file))))
    }

    fn write(&mut self, time: Time, line: String) -> io::Result<()> {
        match self {
            Self::Lines(out) => writeln!(out, "{line}"),
            Self::Folders(parts) => parts.add(time, line),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Lines(out) => out.flush(),
            Self::Folders(parts) => parts.flush(),
        }
    }
}
