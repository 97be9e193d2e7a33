//! `telltale doctor`

mod checks;

use std::fmt::Display;
use std::io::{self, Write};

use serde::Serialize;

use super::options::{FileArgs, SettingsArgs};
use super::{Exit, Failure};
use crate::model::event::json_line;
use crate::output::report::{Styles, write_wrapped};
use crate::redact::{Redacted, printable, redact_path};
use crate::util::humanize::counted;

/// Check the settings, the watcher, the stores, each destination and the guard, and say how to mend them
#[derive(clap::Args)]
#[command(after_help = "The exit status is 1 if there is a fault.\n\nExample:\n  telltale doctor --json")]
pub struct Args {
    #[command(flatten)]
    files: FileArgs,
    /// Print one JSON object for each check
    #[arg(long)]
    json: bool,
}

/// The result of one check.
#[serde_with::skip_serializing_none]
#[derive(Serialize)]
struct Check {
    /// `settings`, `watcher`, `stores`, `destination` or `guard`.
    check: &'static str,
    /// The destination's or the client's name.
    name: Option<String>,
    result: Verdict,
    message: Redacted,
    fix: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Verdict {
    Ok,
    /// Worth a look, but Telltale does its job.
    Warning,
    Fault,
}

impl Check {
    fn ok(check: &'static str, message: impl Display) -> Self {
        Self { check, name: None, result: Verdict::Ok, message: redact_path(&message.to_string()), fix: None }
    }

    fn warning(check: &'static str, message: impl Display, fix: &'static str) -> Self {
        Self { result: Verdict::Warning, fix: Some(fix), ..Self::ok(check, message) }
    }

    fn fault(check: &'static str, message: impl Display, fix: &'static str) -> Self {
        Self { result: Verdict::Fault, ..Self::warning(check, message, fix) }
    }

    fn named(self, name: &str) -> Self {
        Self { name: Some(name.to_owned()), ..self }
    }
}

/// Runs `telltale doctor`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let (checks, out) = (checks::all(&args.files.apply(settings.source())), &mut io::stdout().lock());
    let written = match args.json {
        true => checks.iter().try_for_each(|check| writeln!(out, "{}", json_line(check))),
        false => describe(&checks, out),
    };
    // A fault outranks a closed pipe.
    if count(&checks, Verdict::Fault) > 0 { Ok(Exit::Failed) } else { Ok(written.map(|()| Exit::Done)?) }
}

fn count(checks: &[Check], result: Verdict) -> u64 {
    checks.iter().filter(|check| check.result == result).count() as u64
}

fn describe(checks: &[Check], out: &mut impl Write) -> io::Result<()> {
    const INDENT: &str = "         ";
    let styles = Styles::for_stdout();
    for Check { check, name, result, message, fix } in checks {
        let label = match result {
            Verdict::Ok => styles.faint("ok       "),
            Verdict::Warning => "warning  ".to_owned(),
            Verdict::Fault => styles.strong("FAULT    "),
        };
        let subject = name.as_ref().map_or_else(|| (*check).to_owned(), |name| format!("{check} {name}"));
        // An error in a settings file has several lines, which point at the mistake.
        let text = format!("{subject}: {}", message.as_str());
        let mut lines = text.lines().map(printable);
        write_wrapped(out, &label, INDENT, &lines.next().unwrap_or_default())?;
        lines.try_for_each(|line| writeln!(out, "{INDENT}{line}"))?;
        if let Some(fix) = fix {
            write_wrapped(out, INDENT, INDENT, &format!("To mend it: {fix}"))?;
        }
    }
    let (faults, warnings) = (count(checks, Verdict::Fault), count(checks, Verdict::Warning));
    writeln!(out, "\n{}, {}.", counted(faults, "fault"), counted(warnings, "warning"))
}
