//! `telltale status`

use std::io::{self, Write};

use super::options::{self, FileArgs, SettingsArgs};
use super::{Exit, Failure};
use crate::model::event::json_line;
use crate::redact::{printable, redact_path};
use crate::runtime::watch::Status;
use crate::util::humanize::{counted, size};

/// Show whether a watcher runs, the stores it follows, how far behind it is, and its last event
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale status --json")]
pub struct Args {
    #[command(flatten)]
    files: FileArgs,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// Runs `telltale status`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let (mut status, mut out) =
        (Status::read(&options::load(&args.files.apply(settings.source()))?)?, io::stdout().lock());
    let stores = status.stores.iter_mut().map(|store| &mut store.path);
    for path in stores.chain([&mut status.state, &mut status.log]) {
        *path = redact_path(path).as_str().to_owned();
    }
    if args.json {
        writeln!(out, "{}", json_line(&status))?;
    } else {
        describe(&status, &mut out)?;
    }
    Ok(Exit::Done)
}

fn describe(status: &Status, out: &mut impl Write) -> io::Result<()> {
    let mut row = |label: &str, text: &str| writeln!(out, "{label:<12}{}", printable(text));
    match (status.running, status.pid, status.started) {
        (true, Some(pid), Some(started)) => row("Watcher", &format!("running as process {pid} since {started}"))?,
        (true, ..) => row("Watcher", "running")?,
        (false, _, Some(started)) => row("Watcher", &format!("not running; last started {started}"))?,
        (false, ..) => row("Watcher", "not running; start it with `telltale watch` or `telltale service install`")?,
    }
    row("State", &status.state)?;
    row("Log", &status.log)?;
    if status.stores.is_empty() {
        row("Stores", "none found")?;
    }
    for (store, label) in status.stores.iter().zip(std::iter::once("Stores").chain(std::iter::repeat(""))) {
        let counts: Vec<String> =
            store.transcripts.iter().map(|(client, count)| format!("{client}: {}", counted(*count, "file"))).collect();
        row(label, &format!("{} ({})", store.path, counts.join(", ")))?;
    }
    match (status.lag.files, status.lag.unwritten_events) {
        (0, 0) => row("Lag", "none")?,
        (files, events) => row(
            "Lag",
            &format!(
                "{} in {} unread, {} unwritten",
                size(status.lag.bytes),
                counted(files, "file"),
                counted(events, "event")
            ),
        )?,
    }
    let last = status.last_event.as_ref().map(|event| {
        let sequence = event.link.as_ref().map_or(0, |link| link.sequence);
        format!(
            "{} at {} (sequence {sequence})",
            event.event_type.name(),
            event.context.observed_at.unwrap_or(event.timestamp)
        )
    });
    row("Last event", last.as_deref().unwrap_or("none"))
}
