//! `telltale status`

use std::io::{self, Write};

use super::options::{self, FileArgs, SettingsArgs};
use super::{Exit, Failure};
use crate::model::event::{Event, json_line};
use crate::output::ship::DestinationStatus;
use crate::redact::{printable, redact_path};
use crate::runtime::watch::Status;
use crate::util::humanize::{counted, size};

/// Show whether a watcher runs, what it follows, how far behind it and each destination are, and recent alerts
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
    let mut rows = |label: &str, texts: Vec<String>, if_empty: &str| {
        let texts = if texts.is_empty() { vec![if_empty.to_owned()] } else { texts };
        let labels = std::iter::once(label).chain(std::iter::repeat(""));
        labels.zip(texts).try_for_each(|(label, text)| writeln!(out, "{label:<12}{}", printable(&text)))
    };
    let stores = status.stores.iter().map(|store| {
        let counts = store.transcripts.iter().map(|(client, count)| format!("{client}: {}", counted(*count, "file")));
        format!("{} ({})", store.path, Vec::from_iter(counts).join(", "))
    });
    let unreadable = status
        .unreadable
        .first()
        .map(|first| format!("{} cannot be read, such as {first}", counted(status.unreadable.len() as u64, "path")));
    let behind = status.destinations.iter().filter(|destination| destination.unsent_events > 0);
    let behind = behind.map(|it| format!("{} not yet sent to {}", counted(it.unsent_events, "event"), it.name));
    let delivery = |destination: &DestinationStatus| format!("{}: {}", destination.name, delivery(destination));
    rows("Watcher", vec![watcher(status)], "")?;
    rows("State", vec![status.state.clone()], "")?;
    rows("Log", vec![status.log.clone()], "")?;
    rows("Stores", stores.chain(unreadable).collect(), "none found")?;
    rows("Lag", reading_lag(status).into_iter().chain(behind).collect(), "none")?;
    rows("Delivery", status.destinations.iter().map(delivery).collect(), "no destination")?;
    rows(
        "Findings",
        status.recent.recent_findings.iter().map(finding).collect(),
        "none from high up in the last week",
    )?;
    rows("Alerts", status.recent.recent_alerts.iter().map(alert).collect(), "none in the last week")?;
    rows("Last event", status.last_event.iter().map(last_event).collect(), "none")
}

/// Whether the watcher runs, and since when.
pub fn watcher(status: &Status) -> String {
    match (status.running, status.pid, status.started) {
        (true, Some(pid), Some(started)) => format!("running as process {pid} since {started}"),
        (true, ..) => "running".to_owned(),
        (false, _, Some(started)) => format!("not running; last started {started}"),
        (false, ..) => "not running; start it with `telltale watch` or `telltale service install`".to_owned(),
    }
}

/// What the watcher has yet to read or write, if anything.
fn reading_lag(status: &Status) -> Option<String> {
    let (files, events) = (status.lag.files, status.lag.unwritten_events);
    let (bytes, in_files, unwritten) = (size(status.lag.bytes), counted(files, "file"), counted(events, "event"));
    (files > 0 || events > 0).then(|| format!("{bytes} in {in_files} unread, {unwritten} unwritten"))
}

/// How far behind a destination is, and why.
pub fn delivery(status: &DestinationStatus) -> String {
    let mut parts = vec![match (status.unsent_events, status.oldest_unsent) {
        (0, _) => "nothing waits".to_owned(),
        (count, Some(oldest)) => format!("{} behind, since {oldest}", counted(count, "event")),
        (count, None) => format!("{} behind", counted(count, "event")),
    }];
    match (&status.problem, status.failing_since) {
        (Some(problem), Some(since)) => parts.push(format!("failing since {since}: {problem}")),
        (Some(problem), None) => parts.push(format!("stopped: {problem}")),
        (None, _) => {}
    }
    if let Some(why) = &status.last_rejection {
        parts.push(format!("{} kept: {why}", counted(status.rejected_events, "rejected event")));
    }
    parts.join("; ")
}

fn finding(event: &Event) -> String {
    let title = event.finding.response.as_ref().map_or("", |response| response.investigation_summary.as_str());
    format!("{} {} in {}: {title} ({})", event.timestamp, event.severity.name(), event.client, event.event_id)
}

/// One of Telltale's own alerts, on one line.
pub fn alert(event: &Event) -> String {
    let (check, message) = (event.operations.check_name.as_deref(), event.operations.message.as_deref());
    format!("{} {}: {}", event.timestamp, check.unwrap_or_default(), message.unwrap_or_default())
}

fn last_event(event: &Event) -> String {
    let sequence = event.link.as_ref().map_or(0, |link| link.sequence);
    let time = event.context.observed_at.unwrap_or(event.timestamp);
    format!("{} at {time} (sequence {sequence})", event.event_type.name())
}
