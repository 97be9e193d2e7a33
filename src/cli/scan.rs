//! `telltale scan`

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use super::input::{FilterArgs, InputArgs, exit_for};
use super::options::SettingsArgs;
use super::{Exit, Failure, note};
use crate::event::Event;
use crate::output::log::TopUp;
use crate::report::{Findings, Styles, write_findings};
use crate::scan::Item;
use crate::severity::Severity;
use crate::words::counted;

/// Read transcripts once and report findings. It changes nothing and keeps no state
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  telltale scan --since 7d\n  telltale scan /mnt/laptop --json --fail-on high")]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    filter: FilterArgs,
    /// Print events, one JSON object to a line, in place of the report
    #[arg(long)]
    json: bool,
    /// Also append to FILE the events that it lacks
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Add an event for every tool call, and a summary for every session
    #[arg(long)]
    activity: bool,
    /// Leave out findings below this level [default: medium in the report, none in events]
    #[arg(long, value_enum, value_name = "SEVERITY")]
    min_severity: Option<Severity>,
    /// Exit with status 1 if a finding reaches this level
    #[arg(long, value_enum, value_name = "SEVERITY")]
    fail_on: Option<Severity>,
}

/// Everywhere that a scan's events go.
struct Outputs<W: Write> {
    /// `None` once its reader has closed it.
    stdout: Option<W>,
    json: bool,
    /// The scan must end properly even if nobody reads its output.
    must_finish: bool,
    log: Option<TopUp>,
    findings: Findings,
    least: Option<Severity>,
}

impl<W: Write> Outputs<W> {
    fn add(&mut self, event: &Event) -> Result<(), Failure> {
        self.findings.add(event);
        if event.is_finding() && self.least.is_some_and(|least| event.severity < least) {
            return Ok(());
        }
        self.log.iter_mut().try_for_each(|log| log.add(event))?;
        if self.json { self.print(|out| writeln!(out, "{}", event.to_line())) } else { Ok(()) }
    }

    fn print(&mut self, write: impl FnOnce(&mut W) -> io::Result<()>) -> Result<(), Failure> {
        match self.stdout.as_mut().map_or(Ok(()), write) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe && self.must_finish => self.stdout = None,
            result => result?,
        }
        Ok(())
    }
}

pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let settings = settings.load()?;
    let log = args.log.as_deref().map(|path| TopUp::open(path, &settings.log)).transpose()?;
    let (input, filter) = (args.input.open(settings, args.activity)?, args.filter.filter());
    let least_shown = args.min_severity.unwrap_or(Severity::Medium);
    let mut outputs = Outputs {
        stdout: Some(BufWriter::with_capacity(64 << 10, io::stdout().lock())),
        json: args.json,
        must_finish: log.is_some() || args.fail_on.is_some(),
        log,
        findings: if args.json { Findings::counted_only() } else { Findings::new(least_shown) },
        least: args.min_severity,
    };
    let totals = input.read(
        |_| (),
        |item| match item {
            Item::Event(event) if filter.passes(&event) => outputs.add(&event),
            _ => Ok(()),
        },
    )?;
    let health = totals.health(&input.pipeline, &input.survey);
    outputs.add(&if args.input.paths.is_empty() || args.input.host.is_some() {
        input.pipeline.from_here(health)
    } else {
        health
    })?;
    let added = outputs.log.take().map(TopUp::finish).transpose()?;

    let findings = std::mem::replace(&mut outputs.findings, Findings::counted_only());
    outputs.print(|out| {
        if !args.json {
            write_findings(out, &findings, input.pipeline.detector.rules(), Styles::for_stdout())?;
            writeln!(out, "{}", totals.describe(&input.survey))?;
        }
        out.flush()
    })?;
    if let Some((path, added)) = args.log.as_ref().zip(added) {
        note(format_args!("added {} to {}", counted(added, "event"), path.display()));
    }
    let is_failed = args.fail_on.is_some_and(|level| findings.counts.range(level..).next().is_some());
    Ok(if is_failed { Exit::Failed } else { exit_for(&totals) })
}
