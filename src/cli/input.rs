//! The arguments that say what to read, and the run that every one-shot command makes over it.

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use clap::builder::PossibleValuesParser;
use indicatif::{ProgressBar, ProgressStyle};

use super::{Exit, Failure, note};
use crate::engine;
use crate::investigate::masking::{Collected, GlobalSecrets, WithSecrets};
use crate::model::event::{Event, EventType};
use crate::model::time::{Time, parse_age};
use crate::output::report::Coverage;
use crate::redact::{Redacted, redact_name};
use crate::runtime::pipeline::{Options, Pipeline};
use crate::runtime::scan::{self, Collector, Either, Filter, FilterCheck, Item, ScanPlan, Totals};
use crate::settings::Settings;
use crate::source::{self, Tree};
use crate::util::humanize::counted;

/// A run shorter than this shows no progress bar.
const PROGRESS_DELAY: Duration = Duration::from_millis(700);
const MAX_ERRORS_SHOWN: usize = 20;

#[derive(clap::Args, Clone, Debug, Default)]
pub struct InputArgs {
    /// A transcript, a client's folder, a home folder, a mounted disk, or a zip or tar of one [default: your own
    /// transcripts]
    #[arg(value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// Only this client (repeatable)
    #[arg(long = "client", value_name = "CLIENT", value_delimiter = ',', value_parser = PossibleValuesParser::new(source::clients()))]
    pub clients: Vec<String>,
    /// The name of the machine that the transcripts came from
    #[arg(long, value_name = "NAME")]
    pub host: Option<String>,
    /// Treat each folder or archive directly under a PATH as one machine, and name the machine after it
    #[arg(long, conflicts_with = "host")]
    pub hosts: bool,
}

#[derive(clap::Args, Clone, Debug, Default)]
pub struct FilterArgs {
    /// Only from this time on: an RFC 3339 time, a date, or an age such as 7d
    #[arg(long, value_name = "TIME", value_parser = parse_since)]
    since: Option<Time>,
    /// Only up to this time; a date includes that day
    #[arg(long, value_name = "TIME", value_parser = parse_until)]
    until: Option<Time>,
    /// Only the session whose id starts with ID, and its subagents (repeatable)
    #[arg(long = "session", value_name = "ID")]
    sessions: Vec<String>,
}

/// Reads the value of `--since`.
pub fn parse_since(text: &str) -> Result<Time, String> {
    let time = parse_age(text).map(|age| Time::now().minus(age)).or_else(|| Time::parse(text));
    time.ok_or_else(|| {
        "expected a time such as 2026-03-01T14:30:00Z, a date such as 2026-03-01, or an age such as 7d".to_owned()
    })
}

fn parse_until(text: &str) -> Result<Time, String> {
    Time::parse(&format!("{text}T23:59:59.999Z")).map_or_else(|| parse_since(text), Ok)
}

/// Reads a time that lies ahead: a date, or a span from now.
pub fn parse_expiry(text: &str) -> Result<Time, String> {
    let time = parse_age(text).map(|span| Time::now().plus(span)).or_else(|| Time::parse(text));
    time.filter(|time| *time > Time::now())
        .ok_or_else(|| "expected a date that lies ahead, or a span such as 90d".to_owned())
}

impl FilterArgs {
    /// The filter that these flags describe.
    pub fn filter(&self) -> Filter {
        Filter { since: self.since, until: self.until, sessions: self.sessions.clone() }
    }
}

/// What was found to read, and the pipeline to read it with.
pub struct Input {
    pub pipeline: Pipeline,
    pub plan: ScanPlan,
    /// What the command will show. [`Self::read`] reports a `--session` that names none.
    pub filter: Filter,
    /// The values of `--client`.
    pub clients: Vec<String>,
    /// The agents in the scanned homes whose sessions cannot be read.
    pub unsupported_agents: Vec<&'static str>,
    /// Whether the command lists the problems itself, where the user would see them twice.
    pub is_quiet: bool,
}

impl InputArgs {
    /// Loads the rules and finds the transcripts.
    pub fn open(&self, settings: Settings, activity: bool) -> Result<Input, Failure> {
        // The other cores are idle until the rules are loaded and the files are found. Nothing waits for this thread.
        if thread::available_parallelism().is_ok_and(|cores| cores.get() > 1) {
            let _ = thread::Builder::new().spawn(engine::prepare);
        }
        if self.hosts && self.paths.is_empty() {
            return Err(Failure::usage("--hosts needs a PATH that holds a folder or an archive for each machine"));
        }
        let options = Options {
            activity,
            host: self.host.clone(),
            host_roots: if self.hosts { scan::roots(&self.paths) } else { Vec::new() },
            on_scratch: Some(super::scratch::remove_on_interrupt),
            ..Options::default()
        };
        let mut pipeline = Pipeline::new(settings, options)?;
        pipeline.engine.defer_shown_files();
        super::rules::note_skipped(pipeline.engine.rules());
        let plan = ScanPlan::new(&self.paths, &self.clients, &pipeline);
        if self.paths.is_empty() && plan.files.is_empty() {
            // There are about two hundred places, so only each client's first is named.
            let mut stores = source::Home::own().map(|home| home.stores()).unwrap_or_default();
            stores.dedup_by_key(|(client, _)| *client);
            let line =
                |(_, store): &(_, PathBuf)| format!("\n  {}", crate::redact::printable(&store.to_string_lossy()));
            let places: String = stores.iter().map(line).collect();
            note(format_args!(
                "no transcript found. Looked in these places, and in others that `telltale sources` lists:{places}"
            ));
        }
        let installed = self.clients.is_empty().then(|| source::unsupported_agents(&self.paths));
        let unsupported_agents = installed.iter().flatten().map(|agent| agent.name).collect();
        Ok(Input {
            pipeline,
            plan,
            filter: Filter::default(),
            clients: self.clients.clone(),
            unsupported_agents,
            is_quiet: false,
        })
    }
}

impl Input {
    /// No secret yet. [`Self::read`] adds those that it meets.
    pub fn no_secrets(&self) -> GlobalSecrets<'_> {
        GlobalSecrets::for_run(&self.pipeline)
    }

    /// Runs the scan, with a progress bar if it takes long, and adds every secret that it meets to `secrets`.
    ///
    /// Each event is masked with the secrets known by then. What could not be read is said on stderr at the end, when
    /// all of them are known, because a path can hold one.
    pub fn read<C: Collector>(
        &self,
        secrets: &mut GlobalSecrets<'_>,
        new_collector: impl Fn(&Tree) -> C + Sync,
        mut consume: impl FnMut(Item<C::Item>) -> Result<(), Failure>,
    ) -> Result<Totals, Failure> {
        let (began, bar) = (Instant::now(), ProgressBar::hidden());
        let (mut trees_read, mut errors) = (0, Vec::new());
        let check = FilterCheck::new(&self.filter);
        let totals = scan::run(
            &self.pipeline,
            &self.plan,
            |tree| WithSecrets((new_collector(tree), &check)),
            |item| match item {
                Item::Collected(Collected::Secret(value)) => {
                    secrets.learn(&value);
                    Ok(())
                }
                Item::Collected(Collected::Item(Either::First(item))) => consume(Item::Collected(item)),
                Item::TreeRead => {
                    trees_read += 1;
                    if bar.length().is_none() && began.elapsed() > PROGRESS_DELAY {
                        show_progress(&bar, self.plan.trees.len());
                    }
                    bar.set_position(trees_read);
                    consume(Item::TreeRead)
                }
                Item::Event(mut event) => {
                    secrets.mask_event(&mut event);
                    if event.event_type == EventType::ScannerError && errors.len() < MAX_ERRORS_SHOWN {
                        errors.extend(event.operations.message.clone());
                    }
                    consume(Item::Event(event))
                }
            },
        );
        bar.finish_and_clear();
        let mut totals = totals?;
        for start in check.unknown_sessions().filter(|_| !self.plan.trees.is_empty()) {
            let message = Redacted::format(
                "no session's id starts with {}; `telltale sessions` lists them",
                &[&redact_name(start)],
            );
            errors.push(message.clone());
            totals.errors += 1;
            let event = Event::operational(EventType::ScannerError, "source", "no_such_session", message);
            consume(Item::Event(Box::new(self.pipeline.finish(event))))?;
        }
        secrets.mask_all(&mut errors);
        if !self.is_quiet {
            errors.iter().for_each(note);
            if let more @ 1.. = totals.errors.saturating_sub(errors.len() as u64) {
                note(format_args!("{more} more problems with the input; `scan --json` has them all"));
            }
        }
        (totals.problems, totals.is_filtered_away) = (errors, !check.covers_any());
        Ok(totals)
    }

    /// Says on stderr which paths could not be read, for a command that ends without [`Self::read`].
    pub fn note_plan_errors(&self) {
        self.plan.errors.iter().take(MAX_ERRORS_SHOWN).for_each(super::note_message);
    }

    /// What a report of this input does not cover.
    pub fn coverage(&self, totals: &Totals) -> Coverage {
        let Filter { since, until, sessions } = &self.filter;
        let times = [("--since", since), ("--until", until)].into_iter();
        let times =
            times.filter_map(|(flag, time)| Some(format!("{flag} {}", time.as_ref()?.format("%Y-%m-%dT%H:%MZ"))));
        let flags = times
            .chain(self.clients.iter().map(|client| format!("--client {client}")))
            .chain(sessions.iter().map(|start| format!("--session {start}")));
        let narrowed_by: Vec<Redacted> = flags.map(|flag| redact_name(&flag)).collect();
        let hint = match (totals.is_filtered_away, self.plan.trees.is_empty() && self.clients.is_empty()) {
            (false, _) => None,
            (true, true) => Some(
                "Try a PATH that is a home folder, a folder above homes, or a zip or tar of one. \
                 `telltale sources` shows where each client keeps its transcripts.",
            ),
            (true, false) if narrowed_by.is_empty() => Some("`telltale sources` shows what was found."),
            (true, false) => Some("Try `telltale sessions` without the filters, to see what there is."),
        };
        Coverage {
            is_empty: totals.is_filtered_away,
            problem_count: totals.errors,
            problems: totals.problems.clone(),
            hint,
            unsupported_agents: self.unsupported_agents.clone(),
            narrowed_by,
            ..Coverage::default()
        }
    }
}

/// It draws only where stderr is a terminal.
fn show_progress(bar: &ProgressBar, sessions: usize) {
    bar.set_length(sessions as u64);
    bar.set_style(
        ProgressStyle::with_template("Reading {wide_bar} {human_pos}/{human_len} sessions")
            .unwrap_or_else(|_| ProgressStyle::default_bar()),
    );
    bar.set_draw_target(indicatif::ProgressDrawTarget::stderr());
}

/// Status 3 if some input could not be read, or if there were too many secrets to follow; else 0.
pub fn exit_for(totals: &Totals, secrets: &GlobalSecrets<'_>) -> Exit {
    if secrets.overflow() > 0 {
        let values = counted(secrets.overflow(), "more secret value");
        note(format_args!("too many secrets: {values} could not be followed across sessions; scan fewer at once"));
    }
    if totals.errors == 0 && secrets.overflow() == 0 { Exit::Done } else { Exit::Incomplete }
}
