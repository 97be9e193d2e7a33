//! `telltale service`

mod supervisor;
mod variables;

use std::io::{self, Write as _};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use super::options::SettingsArgs;
use super::{Exit, Failure, note};
use crate::model::time::Time;
use crate::platform;
use crate::platform::service::{Manager, Scope, Service};
use crate::runtime::watch::Status;
use crate::settings::Settings;

/// How long `install` waits for the watcher. It is longer than a service manager's pause before a second try.
const START_TIMEOUT: Duration = Duration::from_secs(15);
const START_POLL: Duration = Duration::from_millis(250);

/// Run the watcher at every login
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale service install")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Write the service's definition, enable it, start it, and confirm that the watcher runs
    #[command(after_help = "Example:\n  telltale service install --config ~/telltale.toml")]
    Install(ScopeArgs),
    /// Stop the service and remove its definition. The log and the state stay
    #[command(after_help = "Example:\n  telltale service uninstall")]
    Uninstall(ScopeArgs),
    /// Print the definition, to install it by other means
    #[command(after_help = "Example:\n  telltale service print --platform launchd")]
    Print {
        /// The service manager to write it for [default: this system's]
        #[arg(long, value_enum)]
        platform: Option<Manager>,
        /// Where telltale will be installed [default: where it is now]
        #[arg(long, value_name = "PATH")]
        program: Option<String>,
        #[command(flatten)]
        scope: ScopeArgs,
    },
    /// Run the watcher, and start it again whenever it ends. The Windows task runs this
    #[command(after_help = "Example:\n  telltale service run")]
    Run,
}

#[derive(clap::Args)]
struct ScopeArgs {
    /// The service for all users of this machine, which only an administrator can change
    #[arg(long)]
    system: bool,
}

impl ScopeArgs {
    fn scope(&self) -> Scope {
        if self.system { Scope::AllUsers } else { Scope::User }
    }
}

/// Runs `telltale service`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    match &args.action {
        Action::Install(scope) => install(Service::native(scope.scope()), settings)?,
        Action::Uninstall(scope) => uninstall(Service::native(scope.scope()))?,
        Action::Print { platform, program, scope } => {
            settings.load()?;
            let service = Service { manager: platform.unwrap_or(Manager::NATIVE), scope: scope.scope() };
            write!(io::stdout(), "{}", definition(service, program.clone(), settings)?)?;
        }
        Action::Run => supervisor::run(&settings.as_flags())?,
    }
    Ok(Exit::Done)
}

fn definition(service: Service, program: Option<String>, settings: &SettingsArgs) -> io::Result<String> {
    let program = program.map_or_else(|| env::current_exe().map(|path| path.to_string_lossy().into_owned()), Ok)?;
    // The administrator's own folders mean nothing to other users.
    let variables = if service.scope == Scope::User { variables::folders() } else { Vec::new() };
    Ok(service.definition(&program, &settings.as_flags(), &variables))
}

fn file_of(service: Service) -> Result<PathBuf, Failure> {
    service.file().ok_or_else(|| Failure::usage("there is no home folder to keep the service in"))
}

fn install(service: Service, args: &SettingsArgs) -> Result<(), Failure> {
    // A service with broken settings would only fail again and again.
    let settings = args.load()?;
    let (file, definition) = (file_of(service)?, definition(service, None, args)?);
    if file.exists() {
        for command in service.stop_commands(&file) {
            // This fails if the old service is not running, which is fine.
            let _ = command.run();
        }
    }
    write(&file, &service.encode(&definition), service.scope)
        .map_err(|error| Failure::usage(format_args!("{}: {error}", file.display())))?;
    note(format_args!("wrote {}", file.display()));
    for warning in variables::warnings(service, &settings) {
        note(format_args!("warning: {warning}"));
    }
    let start = || {
        let started = service.start_commands(&file).iter().try_for_each(|command| command.run().map(drop));
        started.map_err(|why| Failure::usage(format_args!("the service is not started: {why}")))
    };
    if service.scope == Scope::AllUsers {
        start()?;
        note("each user's watcher starts when they next log in");
        return Ok(());
    }
    let (earlier, began) = (running_watcher(&settings), Time::now());
    start()?;
    confirm_start(&settings, began, earlier.as_ref())
}

fn write(file: &Path, content: &[u8], scope: Scope) -> io::Result<()> {
    file.parent().map_or(Ok(()), fs::create_dir_all)?;
    fs::write(file, content)?;
    if scope == Scope::AllUsers { platform::share_with_all(file) } else { Ok(()) }
}

/// A state database that cannot be read yet counts as no watcher, because a new one may be setting it up.
fn running_watcher(settings: &Settings) -> Option<Status> {
    Status::read(settings).ok().filter(|status| status.running)
}

/// A service manager reports success once the process exists, even if it exits at once. So this waits for a watcher
/// that started after `began`. `earlier` is the one that ran before then.
fn confirm_start(settings: &Settings, began: Time, earlier: Option<&Status>) -> Result<(), Failure> {
    let deadline = Instant::now() + START_TIMEOUT;
    loop {
        let is_late = Instant::now() >= deadline;
        match running_watcher(settings) {
            Some(Status { pid: Some(pid), started: Some(started), .. }) if started >= began => {
                note(format_args!("the watcher is running as process {pid}; see `telltale status`"));
                return Ok(());
            }
            _ if !is_late => thread::sleep(START_POLL),
            Some(_) if earlier.is_none() => {
                note("the watcher is running, and is still looking for transcripts; see `telltale status`");
                return Ok(());
            }
            Some(Status { pid, .. }) => {
                let process = pid.map(|pid| format!(" as process {pid}")).unwrap_or_default();
                return Err(Failure::usage(format_args!(
                    "the service is installed, but another watcher is running{process}; \
                     the service takes over when that one ends"
                )));
            }
            None => {
                return Err(Failure::usage(format_args!(
                    "the service is installed, but the watcher did not start within {} seconds; \
                     run `telltale watch` with the same flags to see why",
                    START_TIMEOUT.as_secs()
                )));
            }
        }
    }
}

fn uninstall(service: Service) -> Result<(), Failure> {
    let file = file_of(service)?;
    if !file.exists() {
        note("the service is not installed");
        return Ok(());
    }
    for command in service.stop_commands(&file) {
        if let Err(why) = command.run() {
            note(why);
        }
    }
    fs::remove_file(&file).map_err(|error| Failure::usage(format_args!("{}: {error}", file.display())))?;
    note(format_args!("removed {}", file.display()));
    Ok(())
}
