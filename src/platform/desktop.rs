//! Shows a notification on the user's desktop, with the program that each system has for it.

use std::io;
use std::process::{Command, Stdio};

/// Windows shows notifications only for a registered application, so this goes by PowerShell's own id.
const WINDOWS_TOAST: &str = r"
$ErrorActionPreference = 'Stop'
$manager = [Windows.UI.Notifications.ToastNotificationManager, Windows.UI.Notifications, ContentType = WindowsRuntime]
$toast = $manager::GetTemplateContent([Windows.UI.Notifications.ToastTemplateType]::ToastText02)
$lines = $toast.GetElementsByTagName('text')
$lines.Item(0).InnerText = $env:TELLTALE_TITLE
$lines.Item(1).InnerText = $env:TELLTALE_BODY
$id = '{1AC14E77-02E7-4E5D-B744-2EB1AE5198B7}\WindowsPowerShell\v1.0\powershell.exe'
$manager::CreateToastNotifier($id).Show([Windows.UI.Notifications.ToastNotification]::new($toast))
";
const MACOS_NOTIFICATION: [&str; 3] =
    ["on run argv", "display notification (item 2 of argv) with title (item 1 of argv)", "end run"];

/// Blocks until the desktop has taken the notification. The texts are passed as data, never as part of a script.
pub fn show_notification(title: &str, body: &str) -> io::Result<()> {
    let mut command = notifier(title, body);
    let program = command.get_program().display().to_string();
    let output = command.stdin(Stdio::null()).output();
    let output = output.map_err(|error| io::Error::new(error.kind(), format!("{program} cannot be run: {error}")))?;
    if !output.status.success() {
        return Err(io::Error::other(format!("{program} failed: {}", String::from_utf8_lossy(&output.stderr).trim())));
    }
    Ok(())
}

fn notifier(title: &str, body: &str) -> Command {
    let mut command;
    if cfg!(windows) {
        command = Command::new("powershell.exe");
        command.args(["-NoProfile", "-NonInteractive", "-Command", WINDOWS_TOAST]);
        command.env("TELLTALE_TITLE", title).env("TELLTALE_BODY", body);
    } else if cfg!(target_os = "macos") {
        command = Command::new("osascript");
        command.args(MACOS_NOTIFICATION.iter().flat_map(|line| ["-e", line])).args([title, body]);
    } else {
        // Desktops read the body as markup.
        let body = body.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        command = Command::new("notify-send");
        command.args(["--app-name=Telltale", "--icon=dialog-warning", "--", title, &body]);
    }
    command
}
