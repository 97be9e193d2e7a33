//! `telltale ship`

use std::path::Path;
use std::time::Duration;
use std::{fs, thread};

use super::options::{self, FileArgs, SettingsArgs};
use super::{Exit, Failure};
use crate::model::event::Event;
use crate::output::log;
use crate::output::ship::{self, Resent, Shipper};
use crate::redact::redact_alone;
use crate::runtime::watch::Files;
use crate::settings::Settings;
use crate::util::humanize::counted;

/// How often a followed log is checked for growth.
const POLL: Duration = Duration::from_secs(1);

/// Send the log to the destinations in the settings, and follow it
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  telltale ship --once --config siem.toml\n  telltale ship --resend-rejected")]
pub struct Args {
    /// Send what is waiting, and then exit
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    files: FileArgs,
    /// Send to this destination only
    #[arg(long, value_name = "NAME")]
    destination: Option<String>,
    /// Start at this sequence number, whatever was sent before
    #[arg(long, value_name = "SEQUENCE")]
    from: Option<u64>,
    /// Send the events that a receiver rejected again, and exit. The watcher may keep running
    #[arg(long, conflicts_with = "from")]
    resend_rejected: bool,
    /// Forget the events that a receiver rejected, and exit
    #[arg(long, conflicts_with_all = ["from", "resend_rejected"])]
    discard_rejected: bool,
}

/// Runs `telltale ship`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let mut settings = options::load(&args.files.apply(settings.source()))?;
    choose_destinations(&mut settings, args.destination.as_deref())?;
    let Files { log, state } = Files::new(&settings)?;
    if args.discard_rejected {
        for (name, count) in ship::discard_rejected(&settings, &log, &state).map_err(Failure::usage)? {
            super::note(format_args!("destination `{name}`: discarded {}", counted(count, "rejected event")));
        }
        return Ok(Exit::Done);
    }
    // One destination with bad settings must not keep events from the others.
    let unusable = ship::remove_unusable(&mut settings);
    for problem in &unusable {
        super::note(redact_alone(problem));
    }
    let exit = match (settings.destination.is_empty(), args.resend_rejected) {
        (true, _) => Exit::Usage,
        (false, true) => resend(&settings, &log, &state)?,
        (false, false) => deliver(args, &settings, &log, &state)?,
    };
    Ok(if unusable.is_empty() { exit } else { Exit::Usage })
}

fn resend(settings: &Settings, log: &Path, state: &Path) -> Result<Exit, Failure> {
    let mut exit = Exit::Done;
    for Resent { name, accepted, left, problem } in
        ship::resend_rejected(settings, log, state).map_err(Failure::usage)?
    {
        let summary = match (accepted, left) {
            (0, 0) => "no rejected events are kept".to_owned(),
            (_, 0) => format!("delivered {}", counted(accepted, "rejected event")),
            _ => {
                exit = Exit::Incomplete;
                format!("delivered {}, and still keeps {left}: {problem}", counted(accepted, "rejected event"))
            }
        };
        super::note(format_args!("destination `{name}`: {summary}"));
    }
    Ok(exit)
}

fn deliver(args: &Args, settings: &Settings, log: &Path, state: &Path) -> Result<Exit, Failure> {
    if args.once && log::files(log)?.is_empty() {
        return Err(Failure::usage(format!("{}: there is no such log", log.display())));
    }

    let mut shipper = Shipper::new(log, state);
    shipper.lock().map_err(Failure::usage)?;
    if let Some(sequence) = args.from {
        shipper.rewind(&settings.destination, sequence).map_err(Failure::usage)?;
    }
    shipper.configure(settings);
    if !args.once {
        follow(&mut shipper, log);
    }
    let alerts = shipper.finish();
    print_alerts(&alerts);
    Ok(if alerts.is_empty() { Exit::Done } else { Exit::Incomplete })
}

fn choose_destinations(settings: &mut Settings, only: Option<&str>) -> Result<(), Failure> {
    settings.destination.retain(|destination| only.is_none_or(|name| destination.name() == name));
    match only {
        _ if !settings.destination.is_empty() => Ok(()),
        Some(name) => Err(Failure::usage(format!("the settings have no destination named `{name}`"))),
        None => Err(Failure::usage("the settings name no destination; add a [[destination]] with `kind` and `url`")),
    }
}

/// Runs until the process is ended, which is safe at any moment.
fn follow(shipper: &mut Shipper, log: &Path) -> ! {
    let mut seen = None;
    loop {
        let now = fs::metadata(log).ok().map(|file| (file.len(), file.modified().ok()));
        if std::mem::replace(&mut seen, now) != now {
            shipper.wake();
        }
        print_alerts(&shipper.take_alerts());
        thread::sleep(POLL);
    }
}

/// Alerts go to stderr only, because the watcher alone may write to the log.
fn print_alerts(alerts: &[Event]) {
    for alert in alerts {
        super::note_message(alert);
    }
}
