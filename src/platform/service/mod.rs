//! Runs the watcher at login: a systemd user unit, a launchd agent or a Windows scheduled task.

mod definitions;

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::settings::{config_folder, home_folder, state_folder};

const SYSTEMD_UNIT: &str = "telltale.service";
const LAUNCHD_LABEL: &str = "telltale.watch";
/// Where Windows keeps the variables that every process of a user starts with.
const WINDOWS_ENVIRONMENT_KEYS: [&str; 2] =
    [r"HKCU\Environment", r"HKLM\SYSTEM\CurrentControlSet\Control\Session Manager\Environment"];

/// A system's service manager.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Manager {
    /// A systemd user unit (Linux).
    #[value(alias = "linux")]
    Systemd,
    /// A launchd agent (macOS).
    #[value(alias = "macos")]
    Launchd,
    /// A scheduled task (Windows).
    Windows,
}

/// Whose logins start a watcher. Each watcher runs as the user who logged in, never as root.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    User,
    AllUsers,
}

/// The watcher as a service of one manager.
#[derive(Clone, Copy, Debug)]
pub struct Service {
    pub manager: Manager,
    pub scope: Scope,
}

/// A program and its arguments.
pub struct CommandLine(Vec<String>);

impl CommandLine {
    /// The words of `line`, which are split at spaces.
    fn new(line: &str) -> Self {
        Self(line.split(' ').map(str::to_owned).collect())
    }

    /// Adds one argument, which may hold spaces.
    fn with(mut self, argument: impl ToString) -> Self {
        self.0.push(argument.to_string());
        self
    }

    /// What the command printed, or why it failed.
    pub fn run(&self) -> Result<String, String> {
        let line = self.0.join(" ");
        match Command::new(&self.0[0]).args(&self.0[1..]).output() {
            Ok(output) if output.status.success() => Ok(String::from_utf8_lossy(&output.stdout).into_owned()),
            Ok(output) => Err(format!("`{line}` failed: {}", String::from_utf8_lossy(&output.stderr).trim())),
            Err(error) => Err(format!("`{line}` could not be run: {error}")),
        }
    }
}

impl Manager {
    /// The manager of the system that this was built for.
    pub const NATIVE: Self = match (cfg!(windows), cfg!(target_os = "macos")) {
        (true, _) => Self::Windows,
        (_, true) => Self::Launchd,
        _ => Self::Systemd,
    };

    /// Whether the manager passes this environment variable to the user's services.
    pub fn passes_variable(self, name: &str) -> bool {
        match self {
            Self::Systemd => CommandLine::new("systemctl --user show-environment")
                .run()
                .is_ok_and(|listed| listed.lines().any(|line| line.split('=').next() == Some(name))),
            Self::Launchd => {
                CommandLine::new("launchctl getenv").with(name).run().is_ok_and(|value| !value.trim().is_empty())
            }
            Self::Windows => WINDOWS_ENVIRONMENT_KEYS
                .iter()
                .any(|key| CommandLine::new("reg query").with(key).with("/v").with(name).run().is_ok()),
        }
    }
}

impl Service {
    /// The service of the system that this was built for.
    pub fn native(scope: Scope) -> Self {
        Self { manager: Manager::NATIVE, scope }
    }

    /// Where the definition is kept.
    pub fn file(self) -> Option<PathBuf> {
        Some(match (self.manager, self.scope) {
            (Manager::Systemd, Scope::User) => config_folder()?.with_file_name("systemd/user").join(SYSTEMD_UNIT),
            (Manager::Systemd, Scope::AllUsers) => Path::new("/etc/systemd/user").join(SYSTEMD_UNIT),
            (Manager::Launchd, Scope::User) => {
                home_folder()?.join(format!("Library/LaunchAgents/{LAUNCHD_LABEL}.plist"))
            }
            (Manager::Launchd, Scope::AllUsers) => format!("/Library/LaunchAgents/{LAUNCHD_LABEL}.plist").into(),
            (Manager::Windows, Scope::User) => state_folder()?.join("task.xml"),
            // Any user can make a folder in ProgramData, and could then swap the file before it is registered.
            (Manager::Windows, Scope::AllUsers) => env::current_exe().ok()?.with_file_name("task.xml"),
        })
    }

    /// The text of the service's file, for a watcher with these `flags`. A service does not inherit the shell's
    /// environment, so it is given `variables`.
    pub fn definition(self, program: &str, flags: &[String], variables: &[(String, String)]) -> String {
        let command = |words: &[&str]| -> Vec<String> {
            words.iter().map(|word| (*word).to_owned()).chain(flags.iter().cloned()).collect()
        };
        match self.manager {
            Manager::Systemd => definitions::systemd_unit(self.scope, &command(&[program, "watch"]), variables),
            Manager::Launchd => definitions::launchd_agent(&command(&[program, "watch"]), variables),
            Manager::Windows => definitions::scheduled_task(self.scope, &command(&[program, "service", "run"])),
        }
    }

    /// The bytes to write. The Task Scheduler reads only UTF-16.
    pub fn encode(self, definition: &str) -> Vec<u8> {
        match self.manager {
            Manager::Windows => format!("\u{feff}{definition}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => definition.as_bytes().to_vec(),
        }
    }

    /// What to run, in order, once `file` is written. A service for all users is only enabled.
    pub fn start_commands(self, file: &Path) -> Vec<CommandLine> {
        let register_task = || self.schtasks("/Create /F").with("/XML").with(file.display());
        match (self.manager, self.scope) {
            (Manager::Systemd, Scope::User) => vec![
                CommandLine::new("systemctl --user daemon-reload"),
                CommandLine::new("systemctl --user enable").with(SYSTEMD_UNIT),
                CommandLine::new("systemctl --user restart").with(SYSTEMD_UNIT),
            ],
            (Manager::Systemd, Scope::AllUsers) => {
                vec![CommandLine::new("systemctl --global enable").with(SYSTEMD_UNIT)]
            }
            (Manager::Launchd, Scope::User) => vec![CommandLine::new("launchctl load -w").with(file.display())],
            (Manager::Launchd, Scope::AllUsers) => Vec::new(),
            (Manager::Windows, Scope::User) => vec![register_task(), self.schtasks("/Run")],
            (Manager::Windows, Scope::AllUsers) => vec![register_task()],
        }
    }

    /// What to run before `file` is removed or replaced.
    pub fn stop_commands(self, file: &Path) -> Vec<CommandLine> {
        match (self.manager, self.scope) {
            (Manager::Systemd, Scope::User) => {
                vec![CommandLine::new("systemctl --user disable --now").with(SYSTEMD_UNIT)]
            }
            (Manager::Systemd, Scope::AllUsers) => {
                vec![CommandLine::new("systemctl --global disable").with(SYSTEMD_UNIT)]
            }
            (Manager::Launchd, Scope::User) => vec![CommandLine::new("launchctl unload").with(file.display())],
            (Manager::Launchd, Scope::AllUsers) => Vec::new(),
            (Manager::Windows, _) => vec![self.schtasks("/End"), self.schtasks("/Delete /F")],
        }
    }

    fn schtasks(self, verb: &str) -> CommandLine {
        let name = if self.scope == Scope::User { "Telltale" } else { "Telltale for all users" };
        CommandLine::new(&format!("schtasks {verb} /TN")).with(name)
    }
}
