//! `telltale service`

use std::io::{self, Write as _};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use super::options::SettingsArgs;
use super::{Exit, Failure, note};
use crate::platform::service::{CommandLine, Manager};
use crate::source::Home;

/// Run the watcher at every login
#[derive(clap::Args)]
#[command(after_help = "Example:\n  telltale service install")]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Write the service's definition, enable it and start it
    #[command(after_help = "Example:\n  telltale service install --config ~/telltale.toml")]
    Install,
    /// Stop the service and remove its definition. The log and the state stay
    #[command(after_help = "Example:\n  telltale service uninstall")]
    Uninstall,
    /// Print the definition, to install it by other means
    #[command(after_help = "Example:\n  telltale service print --platform launchd")]
    Print {
        /// The service manager to write it for [default: this system's]
        #[arg(long, value_enum)]
        platform: Option<Manager>,
    },
}

/// Runs `telltale service`.
pub fn run(args: &Args, settings: &SettingsArgs) -> Result<Exit, Failure> {
    let manager = Manager::NATIVE;
    let file = || manager.file().ok_or_else(|| Failure::usage("there is no home folder to keep the service in"));
    match args.action {
        Action::Print { platform } => write!(io::stdout(), "{}", definition(platform.unwrap_or(manager), settings)?)?,
        Action::Install => {
            let (file, definition) = (file()?, definition(manager, settings)?);
            if file.exists() {
                let _ = run_all(manager.stop_commands(&file));
            }
            write(&file, &manager.encode(&definition))
                .map_err(|error| Failure::usage(format_args!("{}: {error}", file.display())))?;
            note(format_args!("wrote {}", file.display()));
            run_all(manager.start_commands(&file))
                .map_err(|why| Failure::usage(format_args!("the service is not started: {why}")))?;
            note("the watcher is running; see `telltale status`");
        }
        Action::Uninstall => uninstall(manager, file()?)?,
    }
    Ok(Exit::Done)
}

fn definition(manager: Manager, settings: &SettingsArgs) -> Result<String, Failure> {
    // A service with broken settings would only fail again and again.
    settings.load()?;
    let program = [env::current_exe()?.to_string_lossy().into_owned(), "watch".to_owned()];
    Ok(manager.definition(&[program.to_vec(), settings.as_flags()].concat(), &Home::overrides()))
}

fn write(file: &Path, content: &[u8]) -> io::Result<()> {
    file.parent().map_or(Ok(()), fs::create_dir_all)?;
    fs::write(file, content)
}

fn uninstall(manager: Manager, file: PathBuf) -> Result<(), Failure> {
    if !file.exists() {
        note("the service is not installed");
        return Ok(());
    }
    for command in manager.stop_commands(&file) {
        if let Err(why) = run_all(vec![command]) {
            note(why);
        }
    }
    fs::remove_file(&file).map_err(|error| Failure::usage(format_args!("{}: {error}", file.display())))?;
    note(format_args!("removed {}", file.display()));
    Ok(())
}

fn run_all(commands: Vec<CommandLine>) -> Result<(), String> {
    commands.iter().try_for_each(|words| match Command::new(&words[0]).args(&words[1..]).output() {
        Ok(output) if output.status.success() => Ok(()),
        Ok(output) => Err(format!("`{}` failed: {}", words.join(" "), String::from_utf8_lossy(&output.stderr).trim())),
        Err(error) => Err(format!("`{}` could not be run: {error}", words.join(" "))),
    })
}
