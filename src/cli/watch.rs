//! `telltale watch`

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{io, thread};

use signal_hook::consts::{SIGINT, SIGTERM};

use super::analysis::{DriftArgs, TriageArgs, note_triage_obstacle};
use super::input::parse_since;
use super::options::{self, FileArgs, SettingsArgs};
use super::{Exit, Failure, note_message};
use crate::model::time::Time;
use crate::platform;
use crate::runtime::watch::{self, Options};

/// Follow transcripts as they grow, and append each event to the log exactly once
#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  telltale watch\n  telltale watch --once --log adr-events.jsonl --state state.db /home/dev"
)]
pub struct Args {
    /// A transcript, a client's folder, a home folder or any folder above those [default: your own transcripts]
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Read what is new, and then exit
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    files: FileArgs,
    /// Add an event for every tool call, and a summary for every session
    #[arg(long)]
    activity: bool,
    /// Leave out history before this time: an RFC 3339 time, a date, or an age such as 7d
    #[arg(long, value_name = "TIME", value_parser = parse_since)]
    since: Option<Time>,
    /// The name of the machine that the transcripts came from
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
    /// Stop when standard input ends. `telltale service run` passes this.
    #[arg(long, hide = true)]
    supervised: bool,
    #[command(flatten)]
    drift: DriftArgs,
    #[command(flatten)]
    triage: TriageArgs,
}

/// Runs `telltale watch`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let mut source = args.triage.apply(args.drift.apply(args.files.apply(settings.source())));
    if !args.paths.is_empty() {
        source.set(
            "watch",
            "paths",
            args.paths.iter().map(|path| path.to_string_lossy().into_owned()).collect::<Vec<_>>(),
        );
    }
    if args.activity {
        source.set("watch", "activity", true);
    }
    let mut loaded = source.load_or_fall_back()?;
    // The watcher says this itself, in an alert.
    let rejected_settings = loaded.rejected.take();
    let (settings, stop) = (options::report(loaded), Arc::default());
    note_triage_obstacle(&settings);
    for signal in [SIGINT, SIGTERM] {
        // A second signal ends it at once, which is as safe as any crash.
        signal_hook::flag::register_conditional_default(signal, Arc::clone(&stop))?;
        signal_hook::flag::register(signal, Arc::clone(&stop))?;
    }
    if args.supervised {
        stop_when_input_ends(Arc::clone(&stop));
    }
    platform::run_in_background();
    let on_problem = note_message;
    let ending = watch::run(
        settings,
        Options {
            settings: source,
            rejected_settings,
            once: args.once,
            since: args.since,
            host: args.host.clone(),
            stop,
            on_problem,
        },
    )?;
    Ok(if ending.is_incomplete { Exit::Incomplete } else { Exit::Done })
}

fn stop_when_input_ends(stop: Arc<AtomicBool>) {
    thread::spawn(move || {
        // Windows reports a closed pipe as an error, which means the same.
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        stop.store(true, Ordering::Relaxed);
    });
}
