//! `telltale timeline`

use std::collections::BTreeSet;
use std::io::{self, Write};

use super::input::exit_for;
use super::listing::ListingArgs;
use super::options::SettingsArgs;
use super::sessions::write_sessions;
use super::{Exit, Failure, note};
use crate::investigate::forensics::overview::{
    OverviewCollector, OverviewItem, SessionSummary, TreeSummary, sort_by_risk,
};
use crate::investigate::forensics::{filter_trees, key_of, reread};
use crate::investigate::masking::GlobalSecrets;
use crate::investigate::timeline::{Scope, Timeline, TimelineCollector};
use crate::output::report::{Styles, write_timeline};
use crate::redact::printable;
use crate::runtime::scan::Item;
use crate::source::Tree;
use crate::util::humanize::counted;

/// Past this, only findings and their surroundings are kept.
const MAX_ENTRIES: usize = 50_000;
const MAX_CANDIDATES: usize = 20;

/// Tell one session's story: prompts, calls, outcomes and findings, in order
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale timeline 01a273d8 /mnt/laptop")]
pub struct Args {
    /// A session's id, or a start of it that no other has
    #[arg(value_name = "SESSION", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    id: String,
    #[command(flatten)]
    listing: ListingArgs,
}

/// Runs `telltale timeline`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let (mut input, filter) = args.listing.open(settings)?;
    let is_named = |tree: &Tree| tree.sources.iter().any(|source| source.session.starts_with(&args.id));
    // Some files, such as audit logs, name their sessions only inside.
    let any_is_named = input.plan.trees.iter().any(is_named);
    let (mut secrets, mut summaries) = (GlobalSecrets::of(&input.pipeline, &input.plan.trees), Vec::new());
    input.plan.trees.retain(|tree| !any_is_named || is_named(tree));
    let totals = input.read(
        &mut secrets,
        |tree| OverviewCollector::new(tree, &input.pipeline.privacy, &filter),
        |item| {
            if let Item::Collected(OverviewItem::TreeSummary(tree_summary)) = item
                && tree_summary.sessions.keys().any(|id| id.starts_with(&args.id))
            {
                summaries.push(*tree_summary);
            }
            Ok(())
        },
    )?;
    for session in summaries.iter_mut().flat_map(|summary| summary.sessions.values_mut()) {
        session.mask(&secrets);
    }
    let (tree_summary, session) = match choose(&args.id, &summaries) {
        Ok(chosen) => chosen,
        Err(candidates) => return Ok(explain(&args.id, candidates)?),
    };

    let (cited, mut timeline) = (tree_summary.cited.clone(), Timeline::default());
    let scope = Scope { filter, centers: cited.clone(), cited, around: 4, spare: MAX_ENTRIES, prompts_only: false };
    reread(
        &input.pipeline,
        &filter_trees(&input.plan, |tree| key_of(tree) == tree_summary.tree),
        |tree| TimelineCollector::new(&secrets, tree.client(), [(tree_summary.root.as_str(), &scope)]),
        |(.., built)| timeline = built,
    );
    let family = descendants(tree_summary, &session.session_id);
    timeline.entries.retain(|entry| family.contains(entry.session_id.as_str()));
    let top = timeline.entries.iter().map(|entry| entry.depth).min().unwrap_or(0);
    for entry in &mut timeline.entries {
        entry.depth -= top;
    }

    args.listing.print(&timeline.entries, "nothing of this session passes the filters", |out, styles| {
        write_heading(out, &session, styles)?;
        write_timeline(out, &timeline.entries, |_| false, styles)
    })?;
    if timeline.left_out > 0 {
        note(format_args!("{} left out; narrow the timeline with --since", counted(timeline.left_out, "step")));
    }
    Ok(exit_for(&totals, &secrets))
}

/// The session that `start` names, else all that it could name. A whole id wins over longer ones.
fn choose<'a>(
    start: &str,
    summaries: &'a [TreeSummary],
) -> Result<(&'a TreeSummary, SessionSummary), Vec<SessionSummary>> {
    let mut named: Vec<(&TreeSummary, SessionSummary)> = (summaries.iter())
        .flat_map(|tree_summary| tree_summary.sessions.values().map(move |session| (tree_summary, session)))
        .filter(|(_, session)| session.session_id.starts_with(start))
        .map(|(tree_summary, session)| (tree_summary, session.clone()))
        .collect();
    if named.iter().any(|(_, session)| session.session_id == start) {
        named.retain(|(_, session)| session.session_id == start);
    }
    if named.len() == 1 { Ok(named.remove(0)) } else { Err(named.into_iter().map(|(_, session)| session).collect()) }
}

fn explain(start: &str, mut candidates: Vec<SessionSummary>) -> io::Result<Exit> {
    let start = printable(start);
    if candidates.is_empty() {
        note(format_args!("no session's id starts with {start}; `telltale sessions` lists them"));
        return Ok(Exit::Incomplete);
    }
    note(format_args!(
        "{} start with {start}; give more of the id, or --client:",
        counted(candidates.len() as u64, "session")
    ));
    sort_by_risk(&mut candidates);
    candidates.truncate(MAX_CANDIDATES);
    write_sessions(&mut io::stderr(), &candidates, Styles::plain())?;
    Ok(Exit::Usage)
}

/// The session and the subagents below it.
fn descendants<'a>(tree_summary: &'a TreeSummary, top: &str) -> BTreeSet<&'a str> {
    let lineage = |id: &'a str| {
        std::iter::successors(Some(id), |id| tree_summary.sessions.get(*id)?.parent_session_id.as_deref())
            .take(tree_summary.sessions.len())
    };
    let is_below = |id: &&'a str| top == tree_summary.root || lineage(id).any(|id| id == top);
    tree_summary.sessions.keys().map(String::as_str).filter(is_below).collect()
}

fn write_heading(out: &mut dyn Write, session: &SessionSummary, styles: Styles) -> io::Result<()> {
    let place = session.workspace.as_ref().map(|folder| format!(" in {folder}")).unwrap_or_default();
    writeln!(out, "{}", styles.strong(format_args!("{}{place}", session.client)))?;
    let facts = [
        Some(format!("session {}", printable(&session.session_id))),
        session.parent_session_id.as_deref().map(|parent| format!("subagent of {}", printable(parent))),
        session.user.as_ref().map(|user| format!("user {user}")),
        session.model.as_ref().map(|model| format!("model {model}")),
        session.approvals_off.filter(|off| *off).map(|_| "approvals off".to_owned()),
    ];
    writeln!(out, "{}\n", styles.faint(facts.into_iter().flatten().collect::<Vec<_>>().join(", ")))
}
