//! The files that tell each service manager how to run the watcher.

use super::{LAUNCHD_LABEL, Scope};

/// The built-in group of all who can log on to Windows.
const USERS_GROUP: &str = "S-1-5-32-545";

pub fn systemd_unit(scope: Scope, command: &[String], variables: &[(String, String)]) -> String {
    let quote = |word: &str| {
        format!("\"{}\"", word.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n").replace('%', "%%"))
    };
    let start = command.iter().map(|word| quote(&word.replace('$', "$$"))).collect::<Vec<_>>().join(" ");
    let environment: String =
        variables.iter().map(|(name, value)| format!("Environment={}\n", quote(&format!("{name}={value}")))).collect();
    // Service accounts, such as the login screen's, run no agents.
    let conditions = if scope == Scope::AllUsers { "ConditionUser=|!@system\nConditionUser=|root\n" } else { "" };
    format!(
        "[Unit]
Description=Telltale, which watches coding agents' transcripts
{conditions}StartLimitIntervalSec=0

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

pub fn launchd_agent(command: &[String], variables: &[(String, String)]) -> String {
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
///
/// The console host always exits with 0, so the Task Scheduler never sees a failure. `command` must therefore restart
/// the watcher by itself. The timer covers the case that `command` is killed too.
pub fn scheduled_task(scope: Scope, command: &[String]) -> String {
    // A backslash before the closing quote would escape it.
    let quote = |word: &String| format!("\"{word}{}\"", &word[word.trim_end_matches('\\').len()..]);
    let arguments = xml(&command.iter().map(quote).collect::<Vec<_>>().join(" "));
    let user = if scope == Scope::User { user_id() } else { String::new() };
    let (principal, instances) = match scope {
        Scope::User => (format!("{user}<LogonType>InteractiveToken</LogonType>"), "IgnoreNew"),
        // Several users can be logged on at once. A second instance for the same user exits by itself.
        Scope::AllUsers => (format!("<GroupId>{USERS_GROUP}</GroupId>"), "Parallel"),
    };
    format!(
        r#"<?xml version="1.0"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <RegistrationInfo><Description>Telltale, which watches coding agents' transcripts</Description></RegistrationInfo>
  <Triggers>
    <LogonTrigger><Enabled>true</Enabled>{user}</LogonTrigger>
    <TimeTrigger>
      <Repetition><Interval>PT5M</Interval></Repetition>
      <StartBoundary>2020-01-01T00:00:00</StartBoundary>
      <Enabled>true</Enabled>
    </TimeTrigger>
  </Triggers>
  <Principals>
    <Principal id="Author">{principal}<RunLevel>LeastPrivilege</RunLevel></Principal>
  </Principals>
  <Settings>
    <MultipleInstancesPolicy>{instances}</MultipleInstancesPolicy>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <Priority>7</Priority>
  </Settings>
  <Actions Context="Author">
    <Exec><Command>conhost.exe</Command><Arguments>--headless {arguments}</Arguments></Exec>
  </Actions>
</Task>
"#
    )
}

/// The element that names the current Windows account, or nothing where there is none.
fn user_id() -> String {
    let account = ["USERDOMAIN", "USERNAME"].map(|name| std::env::var(name).unwrap_or_default()).join("\\");
    if account.ends_with('\\') {
        return String::new();
    }
    format!("<UserId>{}</UserId>", xml(account.trim_start_matches('\\')))
}
