//! `telltale normalize`

use std::collections::HashSet;
use std::io::{self, BufWriter, Write as _};

use super::input::{FilterArgs, InputArgs, exit_for};
use super::options::SettingsArgs;
use super::{Exit, Failure};
use crate::event::{EventId, json_line};
use crate::output::record::{Exposure, Writer};
use crate::pipeline::Step;
use crate::scan::{Collector, Filter, Item};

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
    /// Leave secrets in
    #[arg(long)]
    raw: bool,
    /// Add a detection.event record for each finding
    #[arg(long)]
    detections: bool,
    /// Accepted for symmetry: the output is always JSON lines
    #[arg(long, hide = true)]
    json: bool,
}

#[derive(Clone, Copy)]
struct Lines<'a> {
    filter: &'a Filter,
    exposure: Exposure,
    detections: bool,
}

impl Collector for Lines<'_> {
    /// A record's lines, and an id by which a copy in another file is known.
    type Item = (EventId, String);

    fn step(&mut self, step: &Step<'_>, emit: &mut dyn FnMut(Self::Item, usize)) {
        let (record, writer) = (step.record, Writer { step, exposure: self.exposure });
        if self.filter.covers(record.time, &record.session.id, step.root_session_id) {
            let detections = step.findings.iter().filter(|_| self.detections).map(|finding| writer.detection(finding));
            let lines: String =
                std::iter::once(writer.record()).chain(detections).map(|record| json_line(&record) + "\n").collect();
            let bytes = lines.len();
            emit((EventId::derive(&[record.client, &record.session.id, step.identity]), lines), bytes);
        }
    }
}

pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let (input, filter) = (args.input.open(settings.load()?, false)?, args.filter.filter());
    let exposure = match (args.raw, input.pipeline.privacy.hash_only) {
        (true, _) => Exposure::Raw,
        (false, true) => Exposure::Withheld,
        (false, false) => Exposure::Redacted,
    };
    let lines = Lines { filter: &filter, exposure, detections: args.detections };
    let (mut out, mut printed) = (BufWriter::with_capacity(64 << 10, io::stdout().lock()), HashSet::new());
    let totals = input.read(
        |_| lines,
        |item| match item {
            Item::Collected((id, lines)) if printed.insert(id) => Ok(out.write_all(lines.as_bytes())?),
            _ => Ok(()),
        },
    )?;
    out.flush()?;
    Ok(exit_for(&totals))
}
