//! `telltale ship`

use std::path::Path;
use std::time::Duration;
use std::{fs, thread};

use super::options::{self, FileArgs, SettingsArgs};
use super::{Exit, Failure};
use crate::model::event::Event;
use crate::output::log;
use crate::output::ship::Shipper;
use crate::runtime::watch::Files;
use crate::settings::Settings;

/// How often a followed log is checked for growth.
const POLL: Duration = Duration::from_secs(1);

/// Send the log to the destinations in the settings, and follow it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale ship --once --config siem.toml")]
pub struct Args {
    /// Catch up and exit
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
}

/// Runs `telltale ship`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let mut settings = options::load(&args.files.apply(settings.source()))?;
    choose_destinations(&mut settings, args.destination.as_deref())?;
    let Files { log, state } = Files::new(&settings)?;
    if args.once && log::files(&log)?.is_empty() {
        return Err(Failure::usage(format!("{}: there is no such log", log.display())));
    }

    let mut shipper = Shipper::new(&log, &state);
    shipper.check(&settings).map_err(Failure::usage)?;
    if let Some(sequence) = args.from {
        shipper.rewind(&settings.destination, sequence).map_err(Failure::usage)?;
    }
    shipper.configure(&settings);
    if !args.once {
        follow(&mut shipper, &log);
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
