//! `telltale scan`

use std::collections::{BTreeMap, HashSet};
use std::io::{self, BufWriter, IsTerminal as _, Write};
use std::path::PathBuf;

use super::analysis::{self, DriftArgs, TriageArgs};
use super::input::{FilterArgs, Input, InputArgs, exit_for};
use super::options::{self, SettingsArgs};
use super::{Exit, Failure, note, note_message};
use crate::investigate::forensics::overview::OverviewCollector;
use crate::investigate::forensics::secrets::DisclosureCollector;
use crate::investigate::masking::GlobalSecrets;
use crate::investigate::triage::{self, Backlog, Reviewer};
use crate::model::event::{Event, EventId, EventType, json_line};
use crate::model::severity::Severity;
use crate::output::csv;
use crate::output::log::Backfill;
use crate::output::report::{Coverage, EventRow, Findings, ReportBuilder, Styles};
use crate::output::report::{write_coverage, write_findings, write_summary, write_verdict};
use crate::redact::redact_name;
use crate::runtime::scan::{Filter, Item, Totals};
use crate::util::humanize::counted;

/// Read transcripts once and report findings. It changes nothing and keeps no state
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  telltale scan --since 7d\n  telltale scan /mnt/laptop --json --fail-on high")]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    filter: FilterArgs,
    /// Print events, one JSON object per line, in place of the report
    #[arg(long)]
    json: bool,
    /// Print findings and problems as CSV, for a spreadsheet or Timesketch, in place of the report
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Also append the events to the log FILE, skipping those that it already has
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Also write the report to FILE as a web page that works offline
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Also write an evidence bundle to FILE: a zip of the events, the report, the credentials to rotate, and hashes
    #[arg(long, value_name = "FILE")]
    bundle: Option<PathBuf>,
    /// Put the transcripts in the bundle, without redacting their secrets
    #[arg(long, requires = "bundle")]
    bundle_transcripts: bool,
    /// Add an event for every tool call, and a summary for every session
    #[arg(long)]
    activity: bool,
    /// Leave out findings below this level [default: medium in the report, none elsewhere]
    #[arg(long, value_enum, value_name = "SEVERITY")]
    min_severity: Option<Severity>,
    /// Only the findings of this rule, at any level (repeatable)
    #[arg(long = "rule", value_name = "ID")]
    only_rules: Vec<String>,
    /// Exit with status 1 if a finding reaches this level
    #[arg(long, value_enum, value_name = "SEVERITY")]
    fail_on: Option<Severity>,
    #[command(flatten)]
    drift: DriftArgs,
    #[command(flatten)]
    triage: TriageArgs,
    /// Only print the requests that triage would make, and send nothing
    #[arg(long, conflicts_with_all = ["log", "html", "bundle"], help_heading = "Triage")]
    triage_dry_run: bool,
}

/// Everywhere that a scan's events go.
struct Outputs<'a, W: Write> {
    /// `None` in a dry run, and once its reader has closed it.
    stdout: Option<W>,
    json: bool,
    csv: bool,
    /// The scan must end properly even if nobody reads its output.
    must_finish: bool,
    log: Option<Backfill>,
    report: Option<ReportBuilder<'a>>,
    findings: Findings,
    min_severity: Option<Severity>,
    /// `None` with triage off.
    backlog: Option<Backlog>,
}

impl<W: Write> Outputs<'_, W> {
    fn add(&mut self, event: &Event) -> Result<(), Failure> {
        self.findings.add(event);
        if event.is_finding() && self.min_severity.is_some_and(|min_severity| event.severity < min_severity) {
            return Ok(());
        }
        let is_judged = || self.log.as_ref().is_some_and(|log| log.had(&triage::verdict_id(event)));
        if let Some(backlog) = &mut self.backlog
            && !is_judged()
        {
            backlog.add(event);
        }
        if event.event_type == EventType::OperationalAlert {
            note_message(event);
        }
        if let Some(log) = &mut self.log {
            log.add(event)?;
        }
        if let Some(report) = &mut self.report {
            report.add(event)?;
        }
        // A finding's row waits for its outcome.
        let has_row = match event.event_type {
            EventType::Activity => event.context.related_event_ids.is_empty(),
            kind => matches!(kind, EventType::ScannerError | EventType::OperationalAlert),
        };
        if self.json {
            self.print(|out| writeln!(out, "{}", event.to_line()))?;
        } else if self.csv && has_row {
            self.print(|out| csv::write_row(out, &EventRow::of_event(event)))?;
        }
        Ok(())
    }

    /// Writes out all that was added, because the next event may be long in coming.
    fn flush(&mut self) -> Result<(), Failure> {
        if let Some(log) = &mut self.log {
            log.write()?;
        }
        self.print(Write::flush)
    }

    fn review(&mut self, reviewer: &mut Reviewer, input: &Input, secrets: &GlobalSecrets<'_>) -> Result<(), Failure> {
        self.flush()?;
        self.backlog.take().unwrap_or_default().review(reviewer, &input.pipeline, &input.plan.trees, secrets, |event| {
            self.add(&event)?;
            if !self.json && !self.csv {
                self.print(|out| write_verdict(out, &event, Styles::for_stdout()))?;
            }
            self.flush()
        })
    }

    fn print(&mut self, write: impl FnOnce(&mut W) -> io::Result<()>) -> Result<(), Failure> {
        match self.stdout.as_mut().map_or(Ok(()), write) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe && self.must_finish => self.stdout = None,
            result => result?,
        }
        Ok(())
    }
}

/// Chooses the events that `--since`, `--until`, `--session` and `--rule` ask for.
struct Selection<'a> {
    filter: &'a Filter,
    rules: &'a [String],
    /// With `--rule`, the findings whose outcomes are wanted.
    chosen: HashSet<EventId>,
    /// The findings that the filter left out.
    outside: BTreeMap<Severity, u64>,
}

impl Selection<'_> {
    fn takes(&mut self, event: &Event) -> bool {
        let is_of_rule = match event.event_type {
            _ if self.rules.is_empty() => true,
            EventType::Detection | EventType::Correlation => {
                event.finding.rule_ids.iter().any(|id| self.rules.contains(id)) && self.chosen.insert(event.event_id)
            }
            EventType::Activity => event.context.related_event_ids.iter().any(|id| self.chosen.contains(id)),
            kind => kind != EventType::SessionRiskSummary,
        };
        let passes = self.filter.passes(event);
        if is_of_rule && !passes && event.is_finding() {
            *self.outside.entry(event.severity).or_default() += 1;
        }
        is_of_rule && passes
    }
}

impl Args {
    /// A rule that cannot report would give an empty back-test, which reads as a clean one.
    fn check_rules(&self, input: &Input) -> Result<(), Failure> {
        self.only_rules.iter().try_for_each(|id| match input.pipeline.engine.rules().get(id) {
            None => Err(Failure::usage(format_args!("no rule has the id `{id}`; `telltale rules list` shows them"))),
            Some(rule) if !rule.reports => {
                Err(Failure::usage(format_args!("`{id}` is only a step of a correlation; name that rule")))
            }
            Some(_) => Ok(()),
        })
    }

    fn coverage(&self, input: &Input, totals: &Totals, outside: BTreeMap<Severity, u64>) -> Coverage {
        let mut coverage = Coverage { outside, ..input.coverage(totals) };
        let level = self.min_severity.filter(|level| *level > Severity::Informational);
        let flags = self
            .only_rules
            .iter()
            .map(|id| format!("--rule {id}"))
            .chain(level.map(|level| format!("--min-severity {level}")));
        coverage.narrowed_by.extend(flags.map(|flag| redact_name(&flag)));
        coverage
    }

    /// What is kept for the end of the scan.
    fn findings(&self) -> Findings {
        let usual = if self.csv || !self.only_rules.is_empty() { Severity::Informational } else { Severity::Medium };
        if self.json { Findings::worst(0) } else { Findings::new(self.min_severity.unwrap_or(usual)) }
    }

    fn report<'a>(&'a self, input: &'a Input) -> Result<Option<ReportBuilder<'a>>, Failure> {
        let (html, bundle) = (self.html.as_deref(), self.bundle.as_deref());
        if self.bundle_transcripts && input.pipeline.privacy.hash_only {
            return Err(Failure::usage("--bundle-transcripts cannot be used while privacy.mode is hash-only"));
        }
        let named =
            [html, bundle, self.log.as_deref()].map(|path| path.and_then(|path| std::path::absolute(path).ok()));
        if named.iter().flatten().collect::<HashSet<_>>().len() < named.iter().flatten().count() {
            return Err(Failure::usage("--html, --bundle and --log each need a file of their own"));
        }
        let open = || ReportBuilder::new(&input.pipeline, &input.plan, html, bundle, self.bundle_transcripts);
        Ok(html.or(bundle).is_some().then(open).transpose()?)
    }
}

/// Runs `telltale scan`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let settings = options::load(&args.triage.apply(args.drift.apply(settings.source())))?;
    let mut reviewer = if args.triage_dry_run { None } else { analysis::reviewer(&settings)? };
    let log = args.log.as_deref().map(|path| Backfill::open(path, &settings.log)).transpose()?;
    let (filter, is_for_people) = (args.filter.filter(), !args.json && !args.csv);
    let is_quiet = is_for_people && !args.triage_dry_run && io::stdout().is_terminal() && io::stderr().is_terminal();
    let input = Input { filter: filter.clone(), is_quiet, ..args.input.open(settings, args.activity)? };
    args.check_rules(&input)?;
    let report = args.report(&input)?;
    let needs_overview = report.is_some();
    let mut outputs = Outputs {
        stdout: (!args.triage_dry_run).then(|| BufWriter::with_capacity(64 << 10, io::stdout().lock())),
        json: args.json,
        csv: args.csv,
        must_finish: log.is_some() || report.is_some() || args.fail_on.is_some(),
        log,
        report,
        findings: args.findings(),
        min_severity: args.min_severity,
        backlog: (reviewer.is_some() || args.triage_dry_run).then(Backlog::default),
    };
    // The page shows each finding beside its record, so those that span sessions must be known beforehand.
    let mut secrets =
        if needs_overview { GlobalSecrets::of(&input.pipeline, &input.plan.trees) } else { input.no_secrets() };
    let mut selection =
        Selection { filter: &filter, rules: &args.only_rules, chosen: HashSet::new(), outside: BTreeMap::new() };
    let (privacy, rules, styles) = (&input.pipeline.privacy, input.pipeline.engine.rules(), Styles::for_stdout());
    if args.csv {
        outputs.print(|out| csv::write_header::<EventRow<'_>>(out))?;
    }
    let totals = input.read(
        &mut secrets,
        |tree| {
            needs_overview
                .then(|| (OverviewCollector::new(tree, privacy, &filter), DisclosureCollector::new(privacy, &filter)))
        },
        |item| match item {
            Item::Event(event) if selection.takes(&event) => outputs.add(&event),
            Item::Collected(noted) => {
                if let Some(report) = &mut outputs.report {
                    report.note(noted);
                }
                Ok(())
            }
            _ => Ok(()),
        },
    )?;
    let mut findings = std::mem::replace(&mut outputs.findings, Findings::worst(0));
    findings.mask(&secrets);
    let coverage = args.coverage(&input, &totals, selection.outside);
    if is_for_people {
        outputs.print(|out| {
            write_coverage(out, &coverage, styles).and_then(|()| write_findings(out, &findings, rules, styles))
        })?;
    } else {
        coverage.narrowing().into_iter().chain(coverage.warning().filter(|_| coverage.is_empty)).for_each(note);
        for finding in findings.all() {
            outputs.print(|out| csv::write_row(out, &EventRow::of_finding(finding, rules)))?;
        }
    }
    if let Some(reviewer) = &mut reviewer {
        outputs.review(reviewer, &input, &secrets)?;
    } else if let Some(backlog) = outputs.backlog.take() {
        analysis::note_triage_obstacle(&input.pipeline.settings);
        let left_out = backlog.preview(&input.pipeline, &input.plan.trees, &secrets, |request| {
            writeln!(io::stdout(), "{}", json_line(&request))
        })?;
        if left_out > 0 {
            note(format_args!("{} would stay pending: `daily_budget` is spent", counted(left_out as u64, "finding")));
        }
    }
    let health = totals.health(&input.pipeline, &input.plan, coverage.narrowing().as_deref());
    outputs.add(&if args.input.paths.is_empty() || args.input.host.is_some() {
        input.pipeline.of_this_machine(health)
    } else {
        health
    })?;
    let added = outputs.log.take().map(Backfill::finish).transpose()?;

    outputs.print(|out| {
        if is_for_people {
            write_summary(out, &findings, &totals.describe(&input.plan), &coverage, styles)?;
        }
        out.flush()
    })?;
    if let Some((path, added)) = args.log.as_ref().zip(added) {
        note(format_args!("added {} to {}", counted(added, "event"), path.display()));
    }
    if let Some(report) = outputs.report {
        for message in report.finish(&totals, &coverage, &filter, &secrets)? {
            note(message);
        }
    }
    let is_failed = args.fail_on.is_some_and(|level| findings.counts.range(level..).next().is_some());
    let exit = exit_for(&totals, &secrets);
    Ok(if is_failed { Exit::Failed } else { exit })
}
