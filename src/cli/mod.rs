//! The command line: one file per command, arguments in and text out.

mod analysis;
mod doctor;
mod event_ref;
mod explain;
mod export;
mod failure;
mod guard;
mod guard_hook;
mod hunt;
mod input;
mod inventory;
mod listing;
mod manuals;
mod normalize;
mod options;
mod playbook;
mod rules;
mod scan;
mod scratch;
mod secrets;
mod service;
mod sessions;
mod ship;
mod show;
mod sources;
mod status;
mod suppress;
mod timeline;
mod validate;
mod verify;
mod watch;

use std::io::{self, IsTerminal as _, Write as _};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::model::event::Event;
use crate::redact::{printable, redact_path};
use failure::{Exit, Failure};
use options::SettingsArgs;

/// Tells a security team what the coding agents on a laptop did, from the transcripts they already write.
#[derive(Parser)]
#[command(name = "telltale", version, after_help = "Example:\n  telltale scan --since 7d")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    settings: SettingsArgs,
    /// Show on stderr what Telltale is doing. No transcript text is shown.
    #[arg(short, long, global = true)]
    verbose: bool,
}

#[derive(Subcommand)]
enum Command {
    Scan(scan::Args),
    Watch(watch::Args),
    Status(status::Args),
    Doctor(doctor::Args),
    Service(service::Args),
    Guard(guard::Args),
    Sessions(sessions::Args),
    Timeline(timeline::Args),
    Show(show::Args),
    Secrets(secrets::Args),
    Hunt(hunt::Args),
    Inventory(inventory::Args),
    Normalize(normalize::Args),
    Sources(sources::Args),
    Explain(explain::Args),
    Rules(rules::Args),
    Suppress(suppress::Args),
    Playbook(playbook::Args),
    Export(export::Args),
    Ship(ship::Args),
    Verify(verify::Args),
    Validate(validate::Args),
    Completions(manuals::CompletionsArgs),
    Man(manuals::ManArgs),
}

/// Runs the `telltale` program with this process's arguments.
pub fn main() -> ExitCode {
    if let Some(exit) = guard_hook::run_if_called() {
        return exit.into();
    }
    // The watcher reads on this thread, and the main thread's stack is small on Windows.
    let worker = std::thread::Builder::new().stack_size(crate::runtime::scan::parallel::STACK_BYTES).spawn(run);
    worker.map_or_else(|_| run(), |worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
}

fn run() -> ExitCode {
    let Cli { command, settings, verbose } = Cli::try_parse().unwrap_or_else(|error| exit_with_usage(&error));
    if verbose {
        show_diagnostics();
    }
    let result: Result<Exit, Failure> = match command {
        Command::Scan(args) => scan::run(&args, &settings),
        Command::Watch(args) => watch::run(&args, &settings),
        Command::Status(args) => status::run(&args, &settings),
        Command::Doctor(args) => doctor::run(&args, &settings),
        Command::Service(args) => service::run(&args, &settings),
        Command::Guard(args) => guard::run(&args, &settings),
        Command::Verify(args) => verify::run(&args, &settings),
        Command::Sessions(args) => sessions::run(&args, &settings),
        Command::Timeline(args) => timeline::run(&args, &settings),
        Command::Show(args) => show::run(&args, &settings),
        Command::Secrets(args) => secrets::run(&args, &settings),
        Command::Hunt(args) => hunt::run(&args, &settings),
        Command::Suppress(args) => suppress::run(&args, &settings),
        Command::Inventory(args) => inventory::run(&args, &settings),
        Command::Normalize(args) => normalize::run(&args, &settings),
        Command::Sources(args) => sources::run(&args, &settings),
        Command::Explain(args) => explain::run(&args, &settings),
        Command::Rules(args) => rules::run(&args, &settings),
        Command::Playbook(args) => playbook::run(&args, &settings),
        Command::Export(args) => export::run(&args, &settings),
        Command::Ship(args) => ship::run(&args, &settings),
        Command::Completions(args) => manuals::completions(&args),
        Command::Man(args) => manuals::man(&args),
        Command::Validate(args) => validate::run(&args),
    };
    result.unwrap_or_else(Failure::report).into()
}

/// Prints Telltale's own `tracing` events. Those hold only counts, hashes and names from the settings and rules.
/// Libraries stay silent, because they may quote what they were given.
fn show_diagnostics() {
    let own_events = Targets::new().with_target(env!("CARGO_CRATE_NAME"), tracing::Level::DEBUG);
    let to_stderr = tracing_subscriber::fmt::layer().with_writer(io::stderr).log_internal_errors(false);
    // A program that calls `main` may have a subscriber of its own.
    let _ = tracing_subscriber::registry().with(to_stderr).with(own_events).try_init();
}

/// Prints clap's help or error, and exits. An error repeats the argument, which may be a path with a token in it.
fn exit_with_usage(error: &clap::Error) -> ! {
    let message = error.to_string();
    let shown = redact_path(&message);
    if error.use_stderr() && shown.as_str() != message {
        let _ = write!(io::stderr(), "{}", shown.as_str());
        std::process::exit(error.exit_code());
    }
    error.exit()
}

/// Writes a message for people to stderr, redacted and with no terminal escape. A closed stderr is no reason to stop.
fn note(message: impl std::fmt::Display) {
    let message = redact_path(&message.to_string());
    let message = format!("telltale: {}", message.lines().map(printable).collect::<Vec<_>>().join("\n"));
    // In a log file, a message stays on its line.
    let _ = match io::stderr().is_terminal() {
        true => crate::output::report::write_wrapped(&mut io::stderr(), "", "  ", &message),
        false => writeln!(io::stderr(), "{message}"),
    };
}

/// Writes the message of an alert or an error event to stderr.
fn note_message(event: &Event) {
    if let Some(message) = &event.operations.message {
        note(message);
    }
}
