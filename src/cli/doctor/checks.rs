//! What `telltale doctor` looks at. No check mends anything or sends an event.

use std::fmt::Display;
use std::time::Duration;

use clap::ValueEnum as _;

use super::super::status;
use super::Check;
use crate::investigate::triage::Reviewer;
use crate::model::time::Time;
use crate::output::ship::{self, DestinationStatus, ProbeError};
use crate::redact::redact_alone;
use crate::runtime::guard::install::{self, Scope, Setup};
use crate::runtime::guard::{Client, Folder, ledger};
use crate::runtime::pipeline::{Options, Pipeline};
use crate::runtime::watch::Status;
use crate::settings::{Preset, Settings, SettingsSource};
use crate::source;
use crate::util::humanize::counted;

/// An alert that is older than this is history, and no longer a warning.
const ALERT_AGE: Duration = Duration::from_secs(24 * 3600);
/// Longer than the longest pause between two tries of a destination.
const MAX_DELIVERY_LAG: Duration = Duration::from_secs(15 * 60);
const MAX_PATHS_SHOWN: usize = 5;

/// Runs every check. Those of the destinations and the guard need settings that can be read.
pub fn all(source: &SettingsSource) -> Vec<Check> {
    let (mut checks, loaded) = settings(source);
    let settings = loaded.clone().unwrap_or_default();
    match Status::read(&settings) {
        Ok(status) => {
            checks.extend(watcher(&status, &settings));
            checks.extend(stores(&status, &settings));
            checks.extend(loaded.iter().flat_map(|settings| destinations(&status, settings)));
        }
        Err(error) => checks.push(Check::fault(
            "watcher",
            format_args!("its files cannot be read, so the stores and destinations were not checked: {error}"),
            "check who owns the state folder, then restart the watcher, which replaces a damaged database.",
        )),
    }
    checks.extend(loaded.iter().flat_map(guard));
    checks
}

fn settings(source: &SettingsSource) -> (Vec<Check>, Option<Settings>) {
    let loaded = match source.load_or_fall_back() {
        Ok(loaded) => loaded,
        Err(error) => return (vec![bad_file(&error)], None),
    };
    let settings = loaded.settings;
    let files = Vec::from_iter(source.files().filter(|file| file.exists()).map(|file| file.display().to_string()));
    let mut checks = vec![match Pipeline::new(settings.clone(), Options::default()) {
        // The system's file is in force, so the other checks can go on.
        _ if let Some(rejected) = &loaded.rejected => bad_file(rejected),
        Err(error) => bad_file(&error),
        Ok(_) if files.is_empty() => Check::ok("settings", "there is no settings file, so the defaults apply"),
        Ok(_) => Check::ok("settings", format_args!("read from {}", files.join(" and "))),
    }];
    let fix = "remove that table or flag, or ask the administrator to change the system's file.";
    checks.extend(loaded.ignored.iter().map(|what| Check::warning("settings", format_args!("ignored: {what}"), fix)));
    let fix = "correct the [triage] table, or remove it.";
    if let Some(obstacle) = settings.triage_obstacle() {
        checks.push(Check::warning("settings", format_args!("triage is off: {obstacle}"), fix));
    } else if let Some(Err(error)) = settings.triages().then(|| Reviewer::new(&settings.triage)) {
        checks.push(Check::fault("settings", format_args!("triage cannot start: {error}"), fix));
    }
    (checks, Some(settings))
}

fn bad_file(error: &dyn Display) -> Check {
    // The message may quote a token that was pasted into the file.
    let message = redact_alone(&error.to_string());
    Check::fault("settings", message.as_str(), "correct the file that is named, and run `telltale doctor` again.")
}

fn watcher(status: &Status, settings: &Settings) -> Vec<Check> {
    let now = Time::now();
    let last_logged = status.last_event.as_ref().and_then(|event| event.context.observed_at).max(status.started);
    let silence = Duration::from_secs(settings.watch.heartbeat_seconds.saturating_mul(2).saturating_add(60));
    let mut checks = vec![match last_logged {
        _ if !status.running => Check::fault(
            "watcher",
            status.started.map_or("not running".to_owned(), |started| format!("not running; last started {started}")),
            "run `telltale service install`. If it stops again, `telltale watch --once` shows why.",
        ),
        Some(last) if settings.watch.heartbeat_seconds > 0 && now.since(last) > silence => Check::warning(
            "watcher",
            format_args!("running, but it has logged no heartbeat since {last}"),
            "unless this machine was asleep, check for a full disk and restart it with `telltale service install`.",
        ),
        _ => Check::ok("watcher", status::watcher(status)),
    }];
    // A destination's own check says whether its alerts still hold.
    let alerts = status.recent.recent_alerts.iter().filter(|alert| {
        alert.operations.component.as_deref() != Some(ship::COMPONENT)
            && alert.context.observed_at.is_some_and(|time| now.since(time) < ALERT_AGE)
    });
    let fix = "remove the cause that the alert names. The warning ends a day after the last such alert.";
    checks.extend(alerts.map(|alert| Check::warning("watcher", status::alert(alert), fix)));
    checks
}

fn stores(status: &Status, settings: &Settings) -> Vec<Check> {
    let missing = settings.watch.paths.iter().filter(|path| path.try_exists().is_ok_and(|exists| !exists));
    let fix = "correct `watch.paths` in the settings.";
    let mut checks = Vec::from_iter(
        missing.map(|path| Check::fault("stores", format_args!("{} does not exist", path.display()), fix)),
    );
    let fix = "give the watcher's user the right to read it. On macOS that may need Full Disk Access.";
    checks.extend(status.unreadable.iter().take(MAX_PATHS_SHOWN).map(|problem| Check::fault("stores", problem, fix)));
    if let Some(more @ 1..) = status.unreadable.len().checked_sub(MAX_PATHS_SHOWN) {
        checks.push(Check::fault(
            "stores",
            format_args!("{more} more cannot be read; see `telltale status --json`"),
            fix,
        ));
    }
    let transcripts: u64 = status.stores.iter().flat_map(|store| store.transcripts.values()).sum();
    checks.push(match transcripts {
        0 => Check::warning(
            "stores",
            "no transcript was found",
            "if an agent has run here, compare its folder with `telltale sources`, and name it in `watch.paths`.",
        ),
        _ => {
            let places = counted(status.stores.len() as u64, "place");
            Check::ok("stores", format_args!("{} in {places}", counted(transcripts, "transcript")))
        }
    });
    let unsupported = source::unsupported_agents(&settings.watch.paths).into_iter().map(|agent| {
        let fix = "watch this agent by other means, or remove it.";
        Check::warning("stores", "it is installed, but Telltale cannot read its sessions", fix).named(agent.name)
    });
    checks.extend(unsupported);
    checks
}

fn destinations(status: &Status, settings: &Settings) -> Vec<Check> {
    if settings.destination.is_empty() {
        return vec![Check::ok("destination", "none is set, so events stay in the log")];
    }
    let probed = status.destinations.iter().zip(ship::probe_all(settings));
    probed.map(|(it, probe)| destination(it, probe, status.running).named(&it.name)).collect()
}

fn destination(status: &DestinationStatus, probe: Result<(), ProbeError>, is_watched: bool) -> Check {
    let state = status::delivery(status);
    let fault = |message: &dyn Display, fix| Check::fault("destination", message, fix);
    let is_late = status.oldest_unsent.is_some_and(|oldest| Time::now().since(oldest) > MAX_DELIVERY_LAG);
    match probe {
        Err(ProbeError::Settings(problem)) => fault(&problem, "correct its [[destination]] table in the settings."),
        // The service may have a variable that this shell lacks, and then it delivers.
        Err(ProbeError::Secret(problem))
            if is_watched && status.problem.is_none() && !is_late && status.rejected_events == 0 =>
        {
            Check::warning(
                "destination",
                format_args!("{state}; it was not tried from here, because {problem}"),
                "keep the secret in a file that `token_file` or `signing_secret_file` names.",
            )
        }
        Err(ProbeError::Secret(problem)) => {
            fault(&problem, "put the secret there. A service does not get your shell's variables, so prefer a file.")
        }
        Err(ProbeError::Request(problem)) => {
            fault(&format_args!("a test request failed: {problem}"), fix_for(&problem))
        }
        Ok(()) if status.problem.is_some() => fault(&state, fix_for(status.problem.as_deref().unwrap_or_default())),
        Ok(()) if status.rejected_events > 0 => fault(
            &state,
            "mend the receiver and run `telltale ship --resend-rejected`, or give them up with `--discard-rejected`.",
        ),
        Ok(()) if is_late => Check::warning(
            "destination",
            state,
            "check that the watcher runs with these settings, or send the events with `telltale ship --once`.",
        ),
        Ok(()) => Check::ok("destination", format_args!("it answers; {state}")),
    }
}

/// What most often lies behind a failed request.
fn fix_for(problem: &str) -> &'static str {
    let status = problem.split_once("HTTP ").and_then(|(_, rest)| rest.get(..3)?.parse().ok());
    match status {
        Some(401 | 403) => "replace the token, or give it the right to write. The watcher tries again by itself.",
        Some(300..=399 | 404 | 405) => "correct `url`, `index` or `table`. The watcher tries again by itself.",
        Some(407) => "add the proxy's user and password to `proxy`.",
        Some(429 | 500..) => "look at the receiver, which is busy or failing. The events wait in the log.",
        Some(_) => "correct what the receiver complains of, and check that `kind` and `url` belong together.",
        None if problem.contains("certificate") => "do as the message says. The watcher tries again by itself.",
        None => "check `url`, the network and `proxy`. A service gets neither your shell's proxy nor its tokens.",
    }
}

fn guard(settings: &Settings) -> Vec<Check> {
    let setup = Setup {
        scope: Scope::User,
        program: std::env::current_exe().unwrap_or_default(),
        flags: Vec::new(),
        fail: settings.guard.fail,
        trusts: false,
        folder: Folder::own(),
    };
    let statuses = Vec::from_iter(Client::value_variants().iter().map(|it| (*it, install::status(*it, &setup))));
    let is_in_use = statuses.iter().any(|(_, status)| status.installed);
    let fix = "run `telltale guard install --trust`, then see `telltale guard status`.";
    let mut checks = Vec::new();
    for (client, status) in statuses {
        let was_installed = setup.folder.as_ref().is_some_and(|it| ledger::enrolment(it, status.client).is_some());
        let check = match status.installed {
            _ if !status.problems.is_empty() => Check::fault("guard", status.problems.join("; "), fix),
            true => Check::ok("guard", "installed, and it passed its self-test"),
            false if was_installed => Check::fault("guard", "it was installed, but its hooks are gone", fix),
            false if is_in_use && install::is_present(client) => Check::warning("guard", "not installed", fix),
            false => continue,
        };
        checks.push(check.named(status.client));
    }
    if checks.is_empty() {
        checks.push(Check::ok("guard", "not installed, so calls are reported but not stopped"));
    } else if settings.detect.preset == Preset::Monitor {
        checks.push(Check::ok("guard", "the preset is `monitor`, so it logs its decisions and stops nothing"));
    }
    checks
}
