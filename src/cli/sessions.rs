//! `telltale sessions`

use std::io::{self, Write};

use super::input::exit_for;
use super::listing::ListingArgs;
use super::options::SettingsArgs;
use super::{Exit, Failure};
use crate::investigate::forensics::overview::{OverviewCollector, OverviewItem, SessionSummary, sort_by_risk};
use crate::investigate::forensics::reread;
use crate::model::severity::Severity;
use crate::output::csv::Row;
use crate::output::report::{Cell, Styles, write_table};
use crate::redact::Redacted;
use crate::runtime::scan::Item;

/// List sessions, the riskiest first
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale sessions /mnt/laptop --since 7d --min-severity high")]
pub struct Args {
    #[command(flatten)]
    listing: ListingArgs,
    /// Only sessions with a finding of this level or above
    #[arg(long, value_enum, value_name = "SEVERITY")]
    min_severity: Option<Severity>,
}

/// Runs `telltale sessions`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let (input, filter) = args.listing.open(settings)?;
    let (mut secrets, mut sessions) = (input.no_secrets(), Vec::new());
    let is_wanted = |session: &SessionSummary| session.covered && session.severity >= args.min_severity;
    let new_collector = |tree: &_| OverviewCollector::new(tree, &input.pipeline.privacy, &filter);
    let add = |sessions: &mut Vec<SessionSummary>, item| {
        if let OverviewItem::TreeSummary(summary) = item {
            sessions.extend(summary.sessions.into_values().filter(is_wanted));
        }
    };
    let totals = input.read(&mut secrets, new_collector, |item| {
        if let Item::Collected(item) = item {
            add(&mut sessions, item);
        }
        Ok(())
    })?;
    // A finding that spans sessions came too late for its session's summary.
    if !totals.linked_findings.is_empty() {
        input.pipeline.set_linked_findings(totals.linked_findings.clone());
        sessions.clear();
        reread(&input.pipeline, &input.plan, new_collector, |item| add(&mut sessions, item));
    }
    for session in &mut sessions {
        session.mask(&secrets);
    }
    sort_by_risk(&mut sessions);
    let mut coverage = input.coverage(&totals);
    coverage.narrowed_by.extend(args.min_severity.map(|level| Redacted::format("--min-severity {}", &[&level.name()])));
    args.listing.print(&sessions, ("No session", &coverage), |out, styles| write_sessions(out, &sessions, styles))?;
    Ok(exit_for(&totals, &secrets))
}

impl Row for SessionSummary {
    const COLUMNS: &'static str = "severity risk_score finding_counts started_at ended_at host user client workspace \
        agent model provider call_count approvals_off session_id parent_session_id";
}

/// Prints sessions as a table.
pub fn write_sessions(out: &mut dyn Write, sessions: &[SessionSummary], styles: Styles) -> io::Result<()> {
    let row = |session: &SessionSummary| {
        let project =
            session.workspace.as_deref().and_then(|folder| folder.rsplit(['/', '\\']).find(|name| !name.is_empty()));
        let role = if session.parent_session_id.is_some() { " (subagent)" } else { "" };
        [
            session.severity.map_or(Cell::text(None), Cell::Level),
            Cell::Count(session.finding_counts.values().sum()),
            Cell::Text(session.ended_at.format("%Y-%m-%d %H:%M")),
            Cell::text(session.host.as_deref()),
            Cell::text(session.user.as_deref()),
            Cell::text(Some(session.client)),
            Cell::text(project),
            Cell::Count(session.call_count),
            Cell::text(session.approvals_off.map(|off| if off { "off" } else { "on" })),
            Cell::text(Some(&format!("{}{role}", session.session_id))),
        ]
    };
    let headings =
        ["RISK", "FINDINGS", "LAST ACTIVE, UTC", "HOST", "USER", "CLIENT", "PROJECT", "CALLS", "APPROVALS", "SESSION"];
    write_table(out, headings, &sessions.iter().map(row).collect::<Vec<_>>(), styles)
}
