//! `telltale validate`

use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use super::{Exit, Failure};
use crate::output::log::Lines;
use crate::output::schema::Schemas;
use crate::redact::redact_path;

const MAX_REPORTED: u64 = 20;

/// Check a log, or the output of `normalize`, against the schemas
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale validate logs/adr-events.jsonl")]
pub struct Args {
    /// A file of JSON lines, plain or compressed, or - for standard input
    file: PathBuf,
}

/// Runs `telltale validate`.
pub fn run(args: &Args) -> Result<Exit, Failure> {
    let name = args.file.display().to_string();
    let unreadable = |error: io::Error| Failure::new(Exit::Failed, format!("{name}: {error}"));
    let mut lines = if args.file == Path::new("-") {
        Lines::new(io::stdin())
    } else {
        Lines::open(&args.file).map_err(unreadable)?
    };
    let (schemas, mut out) = (Schemas::new(), io::stdout().lock());
    let (mut number, mut checked, mut invalid) = (0u64, 0u64, 0);
    while let Some(line) = lines.read().map_err(unreadable)? {
        number += 1;
        let bytes = line.bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(line.bytes).trim_ascii();
        if bytes.is_empty() {
            continue;
        }
        checked += 1;
        if let Err(problem) = schemas.check(bytes) {
            invalid += 1;
            if invalid <= MAX_REPORTED {
                writeln!(out, "{}: line {number}: {problem}", redact_path(&name))?;
            }
        }
    }
    if invalid > 0 {
        return Err(Failure::new(Exit::Failed, format!("{name}: {invalid} of {checked} lines are not valid")));
    }
    writeln!(out, "{}: all {checked} lines are valid", redact_path(&name))?;
    Ok(Exit::Done)
}
