//! `telltale normalize`

use std::collections::{HashMap, HashSet};
use std::io::{self, BufWriter, Write as _};

use super::analysis::{self, TriageArgs};
use super::input::{FilterArgs, InputArgs, exit_for};
use super::options::{self, SettingsArgs};
use super::{Exit, Failure, note_message};
use crate::investigate::masking::GlobalSecrets;
use crate::investigate::triage::{self, Backlog};
use crate::model::event::{Event, EventId, json_line};
use crate::model::normalized::Meta;
use crate::output::record::{self, Exposure, Writer};
use crate::runtime::pipeline::Step;
use crate::runtime::scan::{Collector, Filter, Item};

/// Print every message, call and result as a NormalizedRecordV1 line
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  telltale normalize ~/.codex | jq 'select(.record_type == \"tool.call\").operation'"
)]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    #[command(flatten)]
    filter: FilterArgs,
    /// Do not redact secrets
    #[arg(long)]
    raw: bool,
    /// Add a detection.event record for each finding, and a triage.event for each verdict
    #[arg(long)]
    detections: bool,
    /// Has no effect: the output is always JSON lines
    #[arg(long, hide = true)]
    json: bool,
    #[command(flatten)]
    triage: TriageArgs,
}

#[derive(Clone, Copy)]
struct Lines<'a> {
    filter: &'a Filter,
    exposure: Exposure,
    detections: bool,
    secrets: &'a GlobalSecrets<'a>,
}

impl Collector for Lines<'_> {
    /// An id by which a copy in another file is known, a record's lines, and its pending findings with their `meta`.
    type Item = (EventId, String, Vec<(Event, Meta)>);

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Self::Item, usize)) {
        let mut findings = step.findings.to_vec();
        for finding in &mut findings {
            self.secrets.mask_event(finding);
        }
        let step = &Step { redactor: self.secrets.redactor(step).redactor, findings: &findings, ..*step };
        let (record, writer) = (step.record, Writer { step, exposure: self.exposure });
        if self.filter.covers(record.time, &record.session.id, step.root_session_id) {
            let detections = step.findings.iter().filter(|_| self.detections).map(|finding| writer.detection(finding));
            let lines: String =
                std::iter::once(writer.record()).chain(detections).map(|record| json_line(&record) + "\n").collect();
            let pending = step.findings.iter().filter(|finding| self.detections && triage::is_pending(finding));
            let (pending, bytes) = (pending.map(|finding| (finding.clone(), writer.meta())).collect(), lines.len());
            emit((EventId::derive(&[record.client, &record.session.id, step.identity]), lines, pending), bytes);
        }
    }
}

/// Runs `telltale normalize`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let settings = options::load(&args.triage.apply(settings.source()))?;
    let reviewer = if args.detections { analysis::reviewer(&settings)? } else { None };
    let (input, filter) = (args.input.open(settings, false)?, args.filter.filter());
    let exposure = match (args.raw, input.pipeline.privacy.hash_only) {
        (true, _) => Exposure::Raw,
        (false, true) => Exposure::Withheld,
        (false, false) => Exposure::Redacted,
    };
    // A first pass learns every secret, so that one is masked before the record that reveals it too.
    // It also finds the chains that span sessions.
    let reads_twice = exposure == Exposure::Redacted || args.detections;
    let secrets = if reads_twice { GlobalSecrets::of(&input.pipeline, &input.plan.trees) } else { input.no_secrets() };
    let lines = Lines { filter: &filter, exposure, detections: args.detections, secrets: &secrets };
    let (mut out, mut printed) = (BufWriter::with_capacity(64 << 10, io::stdout().lock()), HashSet::new());
    let (mut backlog, mut metas) = (Backlog::default(), HashMap::new());
    let totals = input.read(
        &mut input.no_secrets(),
        |_| lines,
        |item| match item {
            Item::Collected((id, lines, pending)) if printed.insert(id) => {
                for (finding, meta) in pending {
                    backlog.add(&finding);
                    metas.insert(triage::verdict_id(&finding), meta);
                }
                Ok(out.write_all(lines.as_bytes())?)
            }
            _ => Ok(()),
        },
    )?;
    out.flush()?;
    if let Some(mut reviewer) = reviewer {
        backlog.review(&mut reviewer, &input.pipeline, &input.plan.trees, &secrets, |event| {
            note_message(&event);
            let Some(meta) = metas.remove(&event.event_id) else { return Ok(()) };
            writeln!(out, "{}", json_line(&record::triage(&event, meta))).and_then(|()| out.flush())
        })?;
    }
    Ok(exit_for(&totals, &secrets))
}
