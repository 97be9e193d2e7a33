//! `telltale show`

use std::io::{self, BufWriter, IsTerminal as _, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::event_ref::EventRef;
use super::input::{Input, InputArgs};
use super::options::SettingsArgs;
use super::{Exit, Failure, note};
use crate::investigate::advice;
use crate::investigate::forensics::trace::{
    self, EventSearch, HashCheck, RecordLocation, RecordRetrieval, Retrieved, SearchHit, SourceRecord,
};
use crate::investigate::forensics::{filter_trees, key_of, reread};
use crate::investigate::masking::GlobalSecrets;
use crate::investigate::timeline::{Entry, Timeline, TimelineCollector};
use crate::model::event::{Context, Event, EventId, EventType, json_line};
use crate::model::record::Outcome;
use crate::output::log;
use crate::output::report::{Styles, write_hanging, write_timeline, write_wrapped};
use crate::redact::{Key, Redacted, printable};
use crate::runtime::scan::Item;
use crate::runtime::store;
use crate::settings::Settings;
use crate::source::Tree;

const MAX_RECORD_INDENT: usize = 20;

/// Show the transcript record behind an event, and check that it has not changed
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale show b8015008 /mnt/laptop --log alert.json")]
pub struct Args {
    /// The event_id of a finding or an activity event, or a prefix of it
    event_id: EventRef,
    #[command(flatten)]
    input: InputArgs,
    /// A log, or saved output of `scan --json`, that holds the event [default: the watcher's log]
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// The watcher's state database. The key beside it is needed to check records that hold a secret
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// How many records to show on either side
    #[arg(long, value_name = "COUNT", default_value_t = 8, value_parser = clap::value_parser!(u64).range(..=10_000))]
    context: u64,
    /// Print the record as it is stored, secrets included
    #[arg(long)]
    raw: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// What the first pass found.
#[derive(Default)]
struct SearchResult {
    location: Option<Box<RecordLocation>>,
    transcript: Option<PathBuf>,
}

/// All that is printed.
struct Shown {
    id: EventId,
    event: Option<Event>,
    location: RecordLocation,
    source_record: SourceRecord,
    source: Redacted,
    context: Timeline,
}

/// Runs `telltale show`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let settings = settings.load()?;
    let (log, watcher_key) = (args.log_path(&settings)?, args.watcher_key(&settings)?);
    let mut input = args.input.open(settings, false)?;
    let mut secrets = GlobalSecrets::of(&input.pipeline, &input.plan.trees);
    let id = args.event_id.resolve(log.as_deref(), &input)?;
    let logged = args.logged_event(log.as_deref(), id)?;
    if let Some(event) = logged.as_ref().filter(|event| !is_about_a_record(event)) {
        return Ok(explain_no_record(event));
    }
    narrow(&mut input.plan.trees, logged.as_ref());
    let Input { pipeline, plan, .. } = &input;
    let found = search(&input, id, logged.as_ref(), &mut secrets)?;
    let Some(location) = found.location else {
        return args.explain_absence(id, logged.as_ref(), found.transcript.map(|path| secrets.path(&path)));
    };

    let keys: Vec<Key> = pipeline.privacy.fingerprint_key.iter().cloned().chain(watcher_key).collect();
    let (scope, mut source_record, mut context) = (location.scope(args.context), None, Timeline::default());
    reread(
        pipeline,
        &filter_trees(plan, |tree| key_of(tree) == location.tree),
        |tree| RecordRetrieval {
            location: &location,
            logged: logged.as_ref(),
            keys: &keys,
            secrets: &secrets,
            timelines: TimelineCollector::new(&secrets, tree.client(), [(location.root.as_str(), &scope)]),
        },
        |found| match found {
            Retrieved::SourceRecord(found) => source_record = Some(found),
            Retrieved::Context(found) => context = found,
        },
    );
    let source_record =
        source_record.ok_or_else(|| Failure::new(Exit::Incomplete, "the transcript changed while it was read"))?;
    let mut event = logged.or_else(|| location.finding.clone()).map(|event| pipeline.finish(event));
    if let Some(event) = &mut event {
        secrets.mask_event(event);
    }
    let shown =
        Shown { id, event, location: *location, source: secrets.path(&source_record.path), source_record, context };

    let mut out = BufWriter::new(io::stdout().lock());
    if args.json { args.write_json(&mut out, &shown) } else { args.write_text(&mut out, &shown) }?;
    out.flush()?;
    Ok(if status(shown.source_record.check) == "changed" { Exit::Failed } else { Exit::Done })
}

fn is_about_a_record(event: &Event) -> bool {
    (event.is_finding() || event.event_type == EventType::Activity) && event.context.provenance.is_some()
}

fn explain_no_record(event: &Event) -> Exit {
    let next = match event.context.related_event_ids.first() {
        Some(finding) => format!("; try `telltale show {finding}`"),
        None if event.context.root_session_id.is_some() => {
            format!("; try `telltale timeline {}`", printable(&event.session_id))
        }
        None => String::new(),
    };
    note(format_args!("this {} event is about no single record{next}", event.event_type.name()));
    Exit::Usage
}

/// Leaves only the trees that the event points to; failing those, the ones of its client.
fn narrow(trees: &mut Vec<Tree>, logged: Option<&Event>) {
    let Some(event) = logged else { return };
    let is_pointed_to = |tree: &Tree| tree.client() == event.client && trace::points_to(event, tree);
    let any_is = trees.iter().any(is_pointed_to);
    trees.retain(|tree| if any_is { is_pointed_to(tree) } else { tree.client() == event.client });
}

fn search(
    input: &Input,
    id: EventId,
    logged: Option<&Event>,
    secrets: &mut GlobalSecrets<'_>,
) -> Result<SearchResult, Failure> {
    let mut found = SearchResult::default();
    input.read(
        secrets,
        |tree| EventSearch::new(tree, id, logged),
        |item| {
            match item {
                Item::Collected(SearchHit::Transcript(path)) => found.transcript = Some(path),
                Item::Collected(SearchHit::Location(location))
                    if found
                        .location
                        .as_ref()
                        .is_none_or(|best| best.event_type.is_none() && location.event_type.is_some()) =>
                {
                    found.location = Some(location);
                }
                _ => {}
            }
            Ok(())
        },
    )?;
    Ok(found)
}

fn status(check: HashCheck) -> &'static str {
    match check {
        HashCheck::Matches => "verified",
        HashCheck::Differs | HashCheck::DiffersOrOtherKey => "changed",
        HashCheck::NoEvent | HashCheck::NoHash | HashCheck::NoKey => "unchecked",
    }
}

fn in_words(check: HashCheck) -> &'static str {
    match check {
        HashCheck::Matches => "verified: the record is as it was when the event was made",
        HashCheck::Differs => "CHANGED: the record is not as it was when the event was made",
        HashCheck::DiffersOrOtherKey => {
            "CHANGED, unless the event was made with another key: the record holds a secret, so its hash is keyed"
        }
        HashCheck::NoEvent => "not checked: the event is not in the log. Name a file that holds it with --log",
        HashCheck::NoHash => "not checked: the record held a secret and there was no key, so the event has no hash",
        HashCheck::NoKey => "not checked: the record holds a secret, so its hash needs --state or privacy.key_file",
    }
}

impl Args {
    fn log_path(&self, settings: &Settings) -> Result<Option<PathBuf>, Failure> {
        if let Some(path) = self.log.as_ref().filter(|path| !path.is_file()) {
            return Err(Failure::usage(format_args!("--log {}: no such file", path.display())));
        }
        Ok(self.log.clone().or_else(|| settings.log.path.clone()).or_else(log::default_path))
    }

    fn logged_event(&self, log: Option<&Path>, id: EventId) -> Result<Option<Event>, Failure> {
        match log.map_or(Ok(None), |path| trace::look_up(path, id)) {
            // The record can be shown without the event, and this log was not asked for.
            Err(error) if self.log.is_none() => {
                note(printable(&error.to_string()));
                Ok(None)
            }
            found => Ok(found?),
        }
    }

    fn watcher_key(&self, settings: &Settings) -> Result<Option<Key>, Failure> {
        let state = self.state.clone().or_else(|| settings.watch.state.clone()).or_else(store::default_path);
        let Some(path) = state.as_deref().map(store::key_path) else { return Ok(None) };
        match crate::platform::read_small_file(&path) {
            Ok(material) => Ok(Some(Key::derive(&material))),
            Err(_) if self.state.is_none() => Ok(None),
            Err(error) => Err(Failure::usage(format_args!("{}: {error}", path.display()))),
        }
    }

    fn explain_absence(
        &self,
        id: EventId,
        logged: Option<&Event>,
        transcript: Option<Redacted>,
    ) -> Result<Exit, Failure> {
        let (status, exit, message) = match (logged, transcript) {
            (Some(_), Some(path)) => (
                "changed",
                Exit::Failed,
                format!("the source has changed: {path} no longer holds the record of event {id}"),
            ),
            (Some(event), None) => {
                let (client, session) = (printable(&event.client), printable(&event.session_id));
                (
                    "gone",
                    Exit::Incomplete,
                    format!("the source is gone: no {client} transcript here holds session {session}"),
                )
            }
            (None, _) => {
                let advice = "its source is gone, changed or elsewhere, or it is about a whole session; --log with a file that holds the event tells which";
                ("not_found", Exit::Incomplete, format!("no record here gives event {id}: {advice}"))
            }
        };
        if self.json {
            writeln!(io::stdout(), "{}", json_line(&json!({"event_id": id, "status": status, "detail": message})))?;
        }
        note(message);
        Ok(exit)
    }

    fn write_json(&self, out: &mut dyn Write, shown: &Shown) -> io::Result<()> {
        let source_record = &shown.source_record;
        let record =
            if self.raw { String::from_utf8_lossy(&source_record.raw).into() } else { source_record.redacted.clone() };
        let object = json!({
            "event_id": shown.id,
            "status": status(source_record.check),
            "detail": in_words(source_record.check),
            "path": shown.source,
            "offset": source_record.offset,
            "session_id": shown.location.session_id,
            "entry_index": shown.location.entry_index,
            "event": shown.event,
            "context": shown.context.entries,
            "record": record,
        });
        writeln!(out, "{}", json_line(&object))
    }

    fn write_text(&self, out: &mut dyn Write, shown: &Shown) -> io::Result<()> {
        let (Shown { id, event, location, source_record, source, context }, styles) = (shown, Styles::for_stdout());
        if let Some((event, response)) =
            event.as_ref().and_then(|event| Some((event, event.finding.response.as_ref()?)))
        {
            let is_refused = |entry: &Entry| {
                entry.holds(&location.session_id, location.entry_index) && entry.outcome == Some(Outcome::Denied)
            };
            let title = response.investigation_summary.to_string();
            let title = if context.entries.iter().any(is_refused) { advice::attempt_title(&title) } else { title };
            write_hanging(out, &format!("{}  ", styles.severity(event.severity)), &styles.strong(title))?;
        }
        let kind = location.event_type.or(event.as_ref().map(|event| event.event_type)).map_or("", EventType::name);
        let offset = source_record.offset.map(|offset| format!(", at byte {offset}")).unwrap_or_default();
        let name = |of: fn(&Context) -> &Option<Redacted>| {
            event.as_ref().and_then(|event| of(&event.context).as_ref()).map(ToString::to_string).unwrap_or_default()
        };
        let fields = [
            ("event", format!("{id} ({kind})")),
            ("session", format!("{} ({})", printable(&location.session_id), location.tree.0)),
            ("user", name(|context| &context.user)),
            ("host", name(|context| &context.host)),
            ("source", format!("{source}{offset}")),
            ("hash", in_words(source_record.check).to_owned()),
        ];
        for (name, value) in fields.iter().filter(|(_, value)| !value.is_empty()) {
            write_hanging(out, &styles.faint(format_args!("{name:10}")), value)?;
        }
        if status(source_record.check) == "changed" && source_record.offset.is_none() {
            write_hanging(
                out,
                &" ".repeat(10),
                "A client that keeps rows also changes one itself, when a running call ends.",
            )?;
        }
        writeln!(out)?;
        write_timeline(out, &context.entries, |entry| entry.holds(&location.session_id, location.entry_index), styles)?;

        writeln!(out, "\n{}", styles.strong(if self.raw { "Record, as stored" } else { "Record, redacted" }))?;
        let text = match self.raw {
            true if !io::stdout().is_terminal() => {
                return out.write_all(&source_record.raw).and_then(|()| writeln!(out));
            }
            true => String::from_utf8_lossy(&source_record.raw).into_owned(),
            false => format!("{:#}", source_record.redacted),
        };
        text.lines().try_for_each(|line| {
            let indent = (line.len() - line.trim_start_matches(' ').len()).min(MAX_RECORD_INDENT);
            write_wrapped(out, &line[..indent], &" ".repeat(indent + 2), &printable(line.trim_start_matches(' ')))
        })
    }
}
