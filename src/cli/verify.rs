//! `telltale verify`

use std::io::{self, Write as _};
use std::path::{Path, PathBuf};

use super::options::{self, FileArgs, SettingsArgs};
use super::{Exit, Failure};
use crate::output::log::{self, Head};
use crate::output::report::bundle;
use crate::redact::redact_path;
use crate::runtime::store::Store;
use crate::runtime::watch::{Files, head_note};
use crate::util::humanize::counted;

/// Check that nothing in a log or a bundle was changed, removed, added or reordered
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  telltale verify logs/adr-events.jsonl\n  telltale verify case.zip")]
pub struct Args {
    /// A bundle, or a log, whose rotated files are checked with it [default: the watcher's log]
    #[arg(conflicts_with = "log")]
    file: Option<PathBuf>,
    #[command(flatten)]
    files: FileArgs,
}

/// Runs `telltale verify`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    if let Some(path) = args.file.as_deref().filter(|path| bundle::is_bundle(path)) {
        return verify_bundle(path);
    }
    let files = Files::new(&options::load(&args.files.apply(settings.source()))?);
    let state = files.as_ref().ok().map(|files| files.state.clone());
    verify_log(&args.file.clone().map_or_else(|| files.map(|files| files.log), Ok)?, state.as_deref())
}

fn verify_bundle(path: &Path) -> Result<Exit, Failure> {
    let (checked, mut out) = (bundle::verify(path), io::stdout().lock());
    if !checked.faults.is_empty() {
        // A reader that closes the pipe must not turn a failed check into a success.
        let _ = (checked.faults.iter())
            .try_for_each(|fault| writeln!(out, "{}", redact_path(&format!("{}: {fault}", path.display()))));
        return Ok(Exit::Failed);
    }
    let (files, sources) = (counted(checked.entries, "file"), counted(checked.sources, "source file"));
    writeln!(out, "The bundle is intact: {files}, from a scan of {sources}.")?;
    writeln!(
        out,
        "Its manifest's SHA-256 is {}. Compare it with the one that the scan printed.",
        checked.manifest_hash
    )?;
    Ok(Exit::Done)
}

fn verify_log(path: &Path, state: Option<&Path>) -> Result<Exit, Failure> {
    let failed = |why: &dyn std::fmt::Display| Failure::new(Exit::Failed, why);
    if log::files(path).map_err(|error| failed(&error))?.is_empty() {
        return Err(failed(&format_args!("{}: there is no such log", path.display())));
    }
    let store = state.and_then(|state| Store::open_to_read(state).ok()?);
    let remembered: Option<Head> = store.and_then(|store| store.note(&head_note(path)).ok()?);
    let (verified, mut out) =
        (log::verify(path, remembered.as_ref()).map_err(|error| failed(&error))?, io::stdout().lock());
    if let Some(fault) = verified.fault {
        writeln!(out, "{}", redact_path(&fault.to_string()))?;
        return Ok(Exit::Failed);
    }
    let Some((first, head)) = verified.first_sequence.zip(verified.head) else {
        writeln!(out, "The log is empty.")?;
        return Ok(Exit::Done);
    };
    writeln!(out, "The chain is intact: {}, sequences {first} to {}.", counted(verified.lines, "line"), head.sequence)?;
    if first > 1 {
        writeln!(out, "Earlier lines are not here: they were rotated away or removed.")?;
    }
    let vouched =
        if remembered.is_some() { "The watcher's state agrees." } else { "Compare it with a copy kept elsewhere." };
    writeln!(out, "The last line's hash is {}. {vouched}", head.hash)?;
    Ok(Exit::Done)
}
