//! `telltale guard`.

use std::io::{self, Write};

use clap::{Subcommand, ValueEnum as _};

use super::options::SettingsArgs;
use super::{Exit, Failure, guard_hook, note};
use crate::model::event::json_line;
use crate::output::report::{Cell, Styles, write_table};
use crate::redact::{printable, redact_path};
use crate::runtime::guard::install::{self, InstallError, Scope, Setup, Status};
use crate::runtime::guard::{Client, Folder, overrides};
use crate::settings::{FailMode, Preset, Settings};

/// Stop a harmful call before it runs, through the clients' hooks
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale guard install --trust")]
pub struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Add the guard's hooks to the clients' settings
    #[command(after_help = "Example:\n  telltale guard install --client codex --trust")]
    Install {
        #[command(flatten)]
        place: Place,
        /// Record in Codex's settings that the hooks are trusted
        #[arg(long)]
        trust: bool,
    },
    /// Remove the guard's hooks from the clients' settings
    #[command(after_help = "Example:\n  telltale guard uninstall")]
    Uninstall(Place),
    /// Show whether the hooks are installed, trusted and switched on, and test them
    #[command(after_help = "Example:\n  telltale guard status --json")]
    Status {
        #[command(flatten)]
        place: Place,
        /// Print one JSON object for each client
        #[arg(long)]
        json: bool,
    },
    Hook(guard_hook::Args),
    /// Let a call that the guard denied run once
    #[command(after_help = "Example:\n  telltale guard allow b4eecc30e05e")]
    Allow {
        /// The id that the guard printed when it denied the call
        id: String,
    },
    /// Lift the restriction that a critical finding put on a session
    #[command(after_help = "Example:\n  telltale guard release 0199c7e4")]
    Release {
        /// The session's id, or a prefix of it
        session: String,
    },
}

#[derive(clap::Args)]
struct Place {
    /// Only this client (repeatable) [default: every client that is present]
    #[arg(long, value_enum, value_name = "NAME")]
    client: Vec<Client>,
    /// Use the managed settings, which a user or a project cannot switch off
    #[arg(long)]
    system: bool,
}

pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let (out, folder) = (&mut io::stdout(), || Folder::own().ok_or_else(|| Failure::usage("there is no home folder")));
    match &args.command {
        Command::Hook(args) => Ok(guard_hook::respond(args, settings, None)),
        Command::Install { place, trust } => {
            let setup = Setup { trusts: *trust, ..place.setup(settings, settings.load()?.guard.fail)? };
            install(place, &setup, out)
        }
        // Broken settings must not keep a person from taking the guard out.
        Command::Uninstall(place) => uninstall(place, &place.setup(settings, FailMode::Open)?, out),
        Command::Status { place, json } => {
            let loaded = settings.load()?;
            status(place, &place.setup(settings, loaded.guard.fail)?, &loaded, *json, out)
        }
        Command::Allow { id } => {
            let decision = overrides::allow(&folder()?, id).map_err(Failure::usage)?;
            let call = decision.call.operation.map(|operation| format!(": {}", operation.target)).unwrap_or_default();
            writeln!(out, "This call of {} will pass once{call}", printable(&decision.client))?;
            Ok(Exit::Done)
        }
        Command::Release { session } => {
            let released = overrides::release(&folder()?, session).map_err(Failure::usage)?;
            writeln!(out, "The session {} is no longer restricted.", printable(&released.session_id))?;
            Ok(Exit::Done)
        }
    }
}

impl Place {
    /// The clients that were named, or else all that `is_wanted`.
    fn clients(&self, is_wanted: impl Fn(Client) -> bool) -> Vec<Client> {
        let is_chosen =
            |client: &Client| if self.client.is_empty() { is_wanted(*client) } else { self.client.contains(client) };
        Client::value_variants().iter().copied().filter(is_chosen).collect()
    }

    fn setup(&self, settings: &SettingsArgs, fail: FailMode) -> Result<Setup, Failure> {
        let mut flags = settings.as_flags();
        // A managed hook runs for every user, each with folders of their own.
        if !self.system {
            flags.extend(guard_hook::folder_flags());
        }
        let scope = if self.system { Scope::System } else { Scope::User };
        Ok(Setup {
            scope,
            program: std::env::current_exe()?,
            flags,
            fail,
            trusts: false,
            folder: Folder::own().filter(|_| !self.system),
        })
    }

    /// Tells of a client that was left out. That is no failure if nobody asked for it by name and it cannot be done.
    fn report(&self, client: Client, error: &InstallError, exit: &mut Exit) {
        note(format_args!("{}: {error}", client.id()));
        if !self.client.is_empty() || !matches!(error, InstallError::NoManagedSettings) {
            *exit = Exit::Usage;
        }
    }
}

fn shown(path: &std::path::Path) -> impl std::fmt::Display {
    redact_path(&path.to_string_lossy())
}

fn install(place: &Place, setup: &Setup, out: &mut dyn Write) -> Result<Exit, Failure> {
    let (clients, mut exit) = (place.clients(install::is_present), Exit::Done);
    if clients.is_empty() {
        note("no client was found; name one with --client");
    }
    for client in clients {
        match install::install(client, setup) {
            Ok(done) => {
                let what = if done.has_changed { "installed" } else { "already installed" };
                writeln!(out, "{}: {what} in {}", client.id(), shown(&done.path))?;
                if done.needs_trust {
                    note(
                        "Codex skips the hooks until they are trusted. Start `codex` and accept them, or install again with --trust.",
                    );
                }
            }
            Err(error) => place.report(client, &error, &mut exit),
        }
    }
    Ok(exit)
}

fn uninstall(place: &Place, setup: &Setup, out: &mut dyn Write) -> Result<Exit, Failure> {
    let mut exit = Exit::Done;
    for client in place.clients(|_| true) {
        match install::uninstall(client, setup) {
            Ok(Some(path)) => writeln!(out, "{}: removed from {}", client.id(), shown(&path))?,
            Ok(None) if place.client.is_empty() => {}
            Ok(None) => writeln!(out, "{}: not installed", client.id())?,
            Err(InstallError::NoManagedSettings) => {}
            Err(error) => place.report(client, &error, &mut exit),
        }
    }
    Ok(exit)
}

fn status(place: &Place, setup: &Setup, settings: &Settings, json: bool, out: &mut dyn Write) -> Result<Exit, Failure> {
    let mut statuses = Vec::new();
    for client in place.clients(|_| true) {
        let mut status = install::status(client, setup);
        if place.system && status.scope == Some(Scope::User) {
            status.problems.push("the hooks are only in the user's settings".to_owned());
        }
        status.problems.iter_mut().for_each(|problem| *problem = redact_path(problem).to_string());
        if status.installed || install::is_present(client) || !place.client.is_empty() {
            statuses.push(status);
        }
    }
    if json {
        statuses.iter().try_for_each(|status| writeln!(out, "{}", json_line(status)))?;
    } else {
        write_statuses(&statuses, out)?;
        if settings.detect.preset == Preset::Monitor {
            writeln!(out, "The preset is `monitor`: the guard logs its decisions and stops nothing.")?;
        }
        for (_, decision) in Folder::own().iter().flat_map(overrides::restrictions) {
            let (client, session) = (printable(&decision.client), printable(&decision.session_id));
            writeln!(out, "{client}: the session {session} is restricted since {}", decision.timestamp)?;
        }
    }
    Ok(if statuses.iter().all(|status| status.problems.is_empty()) { Exit::Done } else { Exit::Failed })
}

fn write_statuses(statuses: &[Status], out: &mut dyn Write) -> io::Result<()> {
    if statuses.is_empty() {
        return writeln!(out, "No client was found.");
    }
    let either = |flag: Option<bool>, yes, no| Cell::text(flag.map(|flag| if flag { yes } else { no }));
    let row = |status: &Status| {
        let hook = match status.scope {
            Some(Scope::User) => "installed",
            Some(Scope::System) => "installed (managed)",
            None => "not installed",
        };
        [
            Cell::text(Some(status.client)),
            Cell::text(Some(hook)),
            either(status.trusted, "yes", "no"),
            either(status.enabled, "yes", "no"),
            either(status.self_test, "passed", "failed"),
        ]
    };
    write_table(
        out,
        ["CLIENT", "HOOK", "TRUSTED", "ON", "SELF-TEST"],
        &Vec::from_iter(statuses.iter().map(row)),
        Styles::for_stdout(),
    )?;
    let mut problems =
        statuses.iter().flat_map(|status| status.problems.iter().map(|problem| (status.client, problem)));
    problems.try_for_each(|(client, problem)| writeln!(out, "{client}: {problem}"))
}
