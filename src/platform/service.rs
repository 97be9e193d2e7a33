//! Runs the watcher at login: a systemd user unit, a launchd agent or a Windows scheduled task.

use std::path::{Path, PathBuf};

use crate::settings::{config_folder, home_folder, state_folder};

const LAUNCHD_LABEL: &str = "telltale.watch";
const TASK_NAME: &str = "Telltale";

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

/// A program and its arguments.
pub type CommandLine = Vec<String>;

fn words(line: &str, last: Option<&Path>) -> CommandLine {
    line.split(' ').map(str::to_owned).chain(last.map(|path| path.to_string_lossy().into_owned())).collect()
}

impl Manager {
    /// The manager of the system that this was built for.
    pub const NATIVE: Self = match (cfg!(windows), cfg!(target_os = "macos")) {
        (true, _) => Self::Windows,
        (_, true) => Self::Launchd,
        _ => Self::Systemd,
    };

    /// Where the definition is kept.
    pub fn file(self) -> Option<PathBuf> {
        Some(match self {
            Self::Systemd => config_folder()?.with_file_name("systemd").join("user/telltale.service"),
            Self::Launchd => home_folder()?.join(format!("Library/LaunchAgents/{LAUNCHD_LABEL}.plist")),
            Self::Windows => state_folder()?.join("task.xml"),
        })
    }

    /// The text of the service's file. `variables` move clients' stores, and a service would not inherit them from the
    /// shell.
    pub fn definition(self, command: &[String], variables: &[(String, String)]) -> String {
        match self {
            Self::Systemd => systemd_unit(command, variables),
            Self::Launchd => launchd_agent(command, variables),
            Self::Windows => scheduled_task(command),
        }
    }

    /// The bytes to write. The Task Scheduler reads only UTF-16.
    pub fn encode(self, definition: &str) -> Vec<u8> {
        match self {
            Self::Windows => format!("\u{feff}{definition}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => definition.as_bytes().to_vec(),
        }
    }

    /// What to run, in order, once `file` is written.
    pub fn start_commands(self, file: &Path) -> Vec<CommandLine> {
        match self {
            Self::Systemd => ["daemon-reload", "enable telltale.service", "restart telltale.service"]
                .map(|verb| words(&format!("systemctl --user {verb}"), None))
                .to_vec(),
            Self::Launchd => vec![words("launchctl load -w", Some(file))],
            Self::Windows => vec![
                words(&format!("schtasks /Create /F /TN {TASK_NAME} /XML"), Some(file)),
                words(&format!("schtasks /Run /TN {TASK_NAME}"), None),
            ],
        }
    }

    /// What to run before `file` is removed.
    pub fn stop_commands(self, file: &Path) -> Vec<CommandLine> {
        match self {
            Self::Systemd => vec![words("systemctl --user disable --now telltale.service", None)],
            Self::Launchd => vec![words("launchctl unload", Some(file))],
            Self::Windows => {
                ["/End", "/Delete /F"].map(|verb| words(&format!("schtasks {verb} /TN {TASK_NAME}"), None)).to_vec()
            }
        }
    }
}

fn systemd_unit(command: &[String], variables: &[(String, String)]) -> String {
    let quote = |word: &str| {
        format!("\"{}\"", word.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n").replace('%', "%%"))
    };
    let start = command.iter().map(|word| quote(&word.replace('$', "$$"))).collect::<Vec<_>>().join(" ");
    let environment: String =
        variables.iter().map(|(name, value)| format!("Environment={}\n", quote(&format!("{name}={value}")))).collect();
    format!(
        "[Unit]
Description=Telltale, which watches coding agents' transcripts
StartLimitIntervalSec=0

[Service]
ExecStart={start}
{environment}Restart=always
RestartSec=10
Nice=10
IOSchedulingClass=best-effort
IOSchedulingPriority=7
NoNewPrivileges=yes
UMask=0077

[Install]
WantedBy=default.target
"
    )
}

fn xml(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn launchd_agent(command: &[String], variables: &[(String, String)]) -> String {
    let arguments: String = command.iter().map(|word| format!("    <string>{}</string>\n", xml(word))).collect();
    let environment: String = variables
        .iter()
        .map(|(name, value)| format!("    <key>{}</key><string>{}</string>\n", xml(name), xml(value)))
        .collect();
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">
<plist version="1.0">
<dict>
  <key>Label</key><string>{LAUNCHD_LABEL}</string>
  <key>ProgramArguments</key>
  <array>
{arguments}  </array>
  <key>EnvironmentVariables</key>
  <dict>
{environment}  </dict>
  <key>RunAtLoad</key><true/>
  <key>KeepAlive</key><true/>
  <key>ProcessType</key><string>Background</string>
  <key>LowPriorityIO</key><true/>
</dict>
</plist>
"#
    )
}

/// A task inherits the user's variables. The headless console host keeps a window from opening.
fn scheduled_task(command: &[String]) -> String {
    // A backslash before the closing quote would escape it.
    let quote = |word: &String| format!("\"{word}{}\"", &word[word.trim_end_matches('\\').len()..]);
    let arguments = xml(&command.iter().map(quote).collect::<Vec<_>>().join(" "));
    let account = ["USERDOMAIN", "USERNAME"].map(|name| std::env::var(name).unwrap_or_default()).join("\\");
    let user = if account.ends_with('\\') {
        String::new()
    } else {
        format!("<UserId>{}</UserId>", xml(account.trim_start_matches('\\')))
    };
    format!(
        r#"<?xml version="1.0"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>Telltale, which watches coding agents' transcripts</Description></RegistrationInfo>
  <Triggers><LogonTrigger><Enabled>true</Enabled>{user}</LogonTrigger></Triggers>
  <Principals>
    <Principal id="Author">{user}<LogonType>InteractiveToken</LogonType><RunLevel>LeastPrivilege</RunLevel></Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>IgnoreNew</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <RestartOnFailure><Interval>PT1M</Interval><Count>255</Count></RestartOnFailure>
    <Priority>7</Priority>
  </Settings>
  <Actions Context="Author">
    <Exec><Command>conhost.exe</Command><Arguments>--headless {arguments}</Arguments></Exec>
  </Actions>
</Task>
"#
    )
}
