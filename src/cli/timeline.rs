//! `telltale timeline`

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::path::Path;

use serde::Serialize;

use super::input::{Input, exit_for};
use super::listing::ListingArgs;
use super::options::SettingsArgs;
use super::sessions::write_sessions;
use super::{Exit, Failure, note};
use crate::investigate::forensics::overview::{
    OverviewCollector, OverviewItem, SessionSummary, TreeSummary, sort_by_risk,
};
use crate::investigate::forensics::{TreeKey, filter_trees, key_of, reread};
use crate::investigate::masking::GlobalSecrets;
use crate::investigate::timeline::{Entry, Kind, Scope, Timeline, TimelineCollector};
use crate::model::severity::Severity;
use crate::model::time::Time;
use crate::output::csv::Row;
use crate::output::report::{Styles, write_hanging, write_timeline};
use crate::redact::{Redacted, printable};
use crate::runtime::scan::{Filter, Item, Totals};
use crate::source::Tree;
use crate::util::humanize::counted;

/// Past this, only findings and their surroundings are kept.
const MAX_ENTRIES: usize = 50_000;
/// The steps of all sessions are sorted in runs of about this many, which bounds the memory.
const MAX_SORTED: usize = 250_000;
const MAX_CANDIDATES: usize = 20;

/// Show a session's prompts, calls, outcomes and findings, in order
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  telltale timeline 01a273d8 /mnt/laptop\n  telltale timeline --all /mnt/laptop --csv"
)]
pub struct Args {
    /// A session's id, or a unique prefix of it. Without one, all sessions are shown
    #[arg(value_name = "SESSION", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    id: Option<String>,
    /// Show all sessions, merged by time. Every argument is then a PATH
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    listing: ListingArgs,
}

/// One line of `timeline --json`.
#[derive(Serialize)]
struct Line {
    #[serde(flatten)]
    entry: Entry,
    client: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    host: Option<Redacted>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<Redacted>,
    #[serde(skip_serializing_if = "Option::is_none")]
    severity: Option<Severity>,
}

impl Line {
    fn new(entry: Entry, tree_summary: &TreeSummary) -> Self {
        let session = tree_summary.sessions.get(&entry.session_id);
        Self {
            client: tree_summary.tree.0,
            host: session.and_then(|session| session.host.clone()),
            user: session.and_then(|session| session.user.clone()),
            severity: entry.findings.iter().map(|finding| finding.severity).max(),
            entry,
        }
    }
}

impl Row for Line {
    const COLUMNS: &'static str = "host user client session_id entry_index kind operation tool_name text destinations \
        outcome exit_code decided_by result severity findings call_id";
    const IS_EVENT: bool = true;

    fn moment(&self) -> Option<(Time, &'static str, String)> {
        let meaning = match self.entry.kind {
            _ if self.entry.timestamp_estimated.is_some() => "Agent acted (estimated)",
            Kind::Prompt => "Prompt sent",
            Kind::Reply | Kind::Context => "Message written",
            Kind::Call => "Tool called",
            Kind::Result => "Tool answered",
        };
        Some((self.entry.timestamp, meaning, format!("{}: {}", self.entry.label(), self.entry.text.as_str())))
    }
}

/// Runs `telltale timeline`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let is_path = |word: &str| args.listing.input.paths.is_empty() && Path::new(word).exists();
    match args.id.as_deref() {
        Some(id) if !args.all && !is_path(id) => tell_one(id, &args.listing, settings),
        path => {
            let mut listing = args.listing.clone();
            listing.input.paths.splice(..0, path.map(Into::into));
            tell_all(&listing, settings)
        }
    }
}

/// The summaries of the trees that have a `wanted` session.
fn summarise(
    input: &Input,
    secrets: &mut GlobalSecrets<'_>,
    wanted: impl Fn(&SessionSummary) -> bool,
) -> Result<(Totals, Vec<TreeSummary>), Failure> {
    let mut summaries = Vec::new();
    let totals = input.read(
        secrets,
        |tree| OverviewCollector::new(tree, &input.pipeline.privacy, &input.filter),
        |item| {
            if let Item::Collected(OverviewItem::TreeSummary(tree_summary)) = item
                && tree_summary.sessions.values().any(&wanted)
            {
                summaries.push(*tree_summary);
            }
            Ok(())
        },
    )?;
    for session in summaries.iter_mut().flat_map(|summary| summary.sessions.values_mut()) {
        session.mask(secrets);
    }
    Ok((totals, summaries))
}

fn scope_of(tree_summary: &TreeSummary, filter: &Filter) -> Scope {
    let cited = tree_summary.cited.clone();
    Scope { filter: filter.clone(), centers: cited.clone(), cited, around: 4, spare: MAX_ENTRIES, prompts_only: false }
}

fn note_left_out(steps: u64) {
    if steps > 0 {
        note(format_args!("{} left out; narrow the timeline with --since", counted(steps, "step")));
    }
}

fn tell_all(listing: &ListingArgs, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let (input, filter) = listing.open(settings)?;
    let mut secrets = GlobalSecrets::of(&input.pipeline, &input.plan.trees);
    let (totals, summaries) = summarise(&input, &mut secrets, |session| session.covered)?;
    let mut scopes: BTreeMap<&TreeKey, Vec<(&str, Scope)>> = BTreeMap::new();
    for summary in &summaries {
        scopes.entry(&summary.tree).or_default().push((&summary.root, scope_of(summary, &filter)));
    }
    let by_root: BTreeMap<_, _> =
        summaries.iter().map(|summary| ((summary.tree.0, summary.root.clone()), summary)).collect();
    let (mut lines, mut left_out, mut parts, mut printed) = (Vec::<Line>::new(), 0, 0, Ok(()));
    reread(
        &input.pipeline,
        &filter_trees(&input.plan, |tree| scopes.contains_key(&key_of(tree))),
        |tree| {
            TimelineCollector::new(
                &secrets,
                tree.client(),
                scopes[&key_of(tree)].iter().map(|(root, scope)| (*root, scope)),
            )
        },
        |(client, root, timeline)| {
            if lines.len() >= MAX_SORTED {
                lines.sort_by_key(|line| line.entry.timestamp);
                if printed.is_ok() {
                    printed = listing.print_part(&lines, parts == 0, |out, styles| write_lines(out, &lines, styles));
                }
                lines.clear();
                parts += 1;
            }
            left_out += timeline.left_out;
            let summary = by_root[&(client, root)];
            lines.extend(timeline.entries.into_iter().map(|entry| Line::new(entry, summary)));
        },
    );
    printed?;
    lines.sort_by_key(|line| line.entry.timestamp);
    let for_people = |out: &mut dyn Write, styles| write_lines(out, &lines, styles);
    if parts == 0 {
        listing.print(&lines, ("No step", &input.coverage(&totals)), for_people)?;
    } else {
        listing.print_part(&lines, false, for_people)?;
        note(format_args!("there are too many steps to sort at once, so they come in {} runs", parts + 1));
    }
    note_left_out(left_out);
    Ok(exit_for(&totals, &secrets))
}

/// Prints the steps of many sessions, with a heading wherever the session changes.
fn write_lines(out: &mut dyn Write, lines: &[Line], styles: Styles) -> io::Result<()> {
    for run in lines.chunk_by(|a, b| a.entry.session_id == b.entry.session_id) {
        let Line { entry, client, host, user, .. } = &run[0];
        let names =
            [("user", user), ("host", host)].map(|(label, name)| name.as_ref().map(|name| format!(", {label} {name}")));
        let names: String = names.into_iter().flatten().collect();
        write_hanging(out, "", &styles.strong(format_args!("{client} {}{names}", printable(&entry.session_id))))?;
        let entries: Vec<Entry> = run.iter().map(|line| line.entry.clone()).collect();
        write_timeline(out, &entries, |_| false, styles)?;
        writeln!(out)?;
    }
    Ok(())
}

fn tell_one(id: &str, listing: &ListingArgs, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let (mut input, filter) = listing.open(settings)?;
    let is_named = |tree: &Tree| tree.sources.iter().any(|source| source.session.starts_with(id));
    // Some files, such as audit logs, name their sessions only inside.
    let any_is_named = input.plan.trees.iter().any(is_named);
    let mut secrets = GlobalSecrets::of(&input.pipeline, &input.plan.trees);
    input.plan.trees.retain(|tree| !any_is_named || is_named(tree));
    let (totals, summaries) = summarise(&input, &mut secrets, |session| session.session_id.starts_with(id))?;
    let (tree_summary, session) = match choose(id, &summaries) {
        Ok(chosen) => chosen,
        Err(candidates) => return Ok(explain(id, candidates)?),
    };

    let (scope, mut timeline) = (scope_of(tree_summary, &filter), Timeline::default());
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

    let lines: Vec<Line> = timeline.entries.iter().map(|entry| Line::new(entry.clone(), tree_summary)).collect();
    listing.print(&lines, ("No step of this session", &input.coverage(&totals)), |out, styles| {
        write_heading(out, &session, styles)?;
        write_timeline(out, &timeline.entries, |_| false, styles)
    })?;
    note_left_out(timeline.left_out);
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
    write_hanging(out, "", &styles.strong(format_args!("{}{place}", session.client)))?;
    let facts = [
        Some(format!("session {}", printable(&session.session_id))),
        session.parent_session_id.as_deref().map(|parent| format!("subagent of {}", printable(parent))),
        session.user.as_ref().map(|user| format!("user {user}")),
        session.host.as_ref().map(|host| format!("host {host}")),
        session.model.as_ref().map(|model| format!("model {model}")),
        session.approvals_off.filter(|off| *off).map(|_| "approvals off".to_owned()),
    ];
    write_hanging(out, "", &styles.faint(facts.into_iter().flatten().collect::<Vec<_>>().join(", ")))?;
    writeln!(out)
}
