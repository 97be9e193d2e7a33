//! Where each client keeps its hooks, and what the guard puts there.

use std::env;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::json_edit::Entry;
use super::{InstallError, Scope, Setup};
use crate::platform;
use crate::runtime::guard::Client;
use crate::settings::{FailMode, home_folder};
use crate::source::client_paths;

/// Clients wait ten minutes by default. The guard's own limit is below this.
const TIMEOUT_SECONDS: u32 = 30;
const NOT_RUN: &str = "Telltale: the guard did not run, so this call could not be checked.";
/// The line of a plugin that names the program and its arguments.
pub const PLUGIN_COMMAND: &str = "const COMMAND = ";

/// One file that the guard needs.
pub struct Target {
    pub path: PathBuf,
    pub content: Content,
}

/// What the guard puts into a file.
pub enum Content {
    /// The whole file is the guard's.
    Own(String),
    /// Items in a JSON file that holds other settings too. Cursor also wants a `version` there.
    Json { entries: Vec<Entry>, needs_version: bool },
    /// Hooks in Codex's `requirements.toml`.
    Toml(Vec<Entry>),
}

/// The folder of the user's own settings for a client.
pub fn user_folder(client: Client) -> Option<PathBuf> {
    let (variable, inside, default) = match client {
        Client::ClaudeCode => (Some("CLAUDE_CONFIG_DIR"), None, ".claude"),
        Client::Codex => (Some("CODEX_HOME"), None, ".codex"),
        Client::Copilot => (Some("COPILOT_HOME"), None, ".copilot"),
        Client::Gemini => (Some("GEMINI_CLI_HOME"), Some(".gemini"), ".gemini"),
        Client::Opencode => (Some("XDG_CONFIG_HOME"), Some("opencode"), ".config/opencode"),
        Client::Pi => (Some("PI_CODING_AGENT_DIR"), None, ".pi/agent"),
        Client::Cursor => (None, None, ".cursor"),
    };
    let moved = variable.and_then(env::var_os).map(PathBuf::from).filter(|folder| folder.is_absolute());
    let moved = moved
        .map(|folder| folder.components().chain(inside.iter().flat_map(|name| Path::new(name).components())).collect());
    moved.or_else(|| Some(home_folder()?.join(default)))
}

/// The folder of an administrator's settings for a client. Pi has none.
pub fn system_folder(client: Client) -> Option<PathBuf> {
    let [linux, macos, windows] = match client {
        Client::ClaudeCode => {
            ["/etc/claude-code", "/Library/Application Support/ClaudeCode", r"C:\Program Files\ClaudeCode"]
        }
        Client::Codex => ["/etc/codex", "/etc/codex", r"C:\ProgramData\OpenAI\Codex"],
        Client::Copilot => ["/etc/github-copilot", "/etc/github-copilot", r"C:\ProgramData\GitHub\Copilot"],
        Client::Gemini => ["/etc/gemini-cli", "/Library/Application Support/GeminiCli", r"C:\ProgramData\gemini-cli"],
        Client::Opencode => ["/etc/opencode", "/Library/Application Support/opencode", r"C:\ProgramData\opencode"],
        Client::Cursor => ["/etc/cursor", "/Library/Application Support/Cursor", r"C:\ProgramData\Cursor"],
        Client::Pi => return None,
    };
    Some(
        if cfg!(windows) {
            windows
        } else if cfg!(target_os = "macos") {
            macos
        } else {
            linux
        }
        .into(),
    )
}

/// Whether the client has a settings folder in this home, or its program is on the `PATH`.
pub fn is_present(client: Client) -> bool {
    let programs = client_paths().filter(|paths| paths.client == client.id()).flat_map(|paths| paths.programs);
    let path = env::var_os("PATH").unwrap_or_default();
    let is_on_path = |program: &&str| env::split_paths(&path).any(|folder| folder.join(program).is_file());
    user_folder(client).is_some_and(|folder| folder.is_dir()) || programs.into_iter().any(is_on_path)
}

/// The files that make a client run the guard. The first holds the hooks.
pub fn targets(client: Client, setup: &Setup) -> Result<Vec<Target>, InstallError> {
    let folder = match setup.scope {
        Scope::User => user_folder(client).ok_or(InstallError::NoHome)?,
        Scope::System => system_folder(client).ok_or(InstallError::NoManagedSettings)?,
    };
    let file = |name: &str, content| Target {
        path: name.split('/').fold(folder.clone(), |path, part| path.join(part)),
        content,
    };
    let merged = |entries| Content::Json { entries, needs_version: client == Client::Cursor };
    let (hooks, is_user) = (hooks(client, setup), setup.scope == Scope::User);
    Ok(match client {
        Client::ClaudeCode => {
            vec![file(if is_user { "settings.json" } else { "managed-settings.json" }, merged(hooks))]
        }
        Client::Codex if !is_user => vec![file("requirements.toml", Content::Toml(hooks))],
        Client::Codex | Client::Cursor => vec![file("hooks.json", merged(hooks))],
        Client::Copilot => {
            let name = if is_user { "hooks/telltale.json" } else { "policy.d/telltale.json" };
            vec![file(name, own_json(json!({"version": 1}), &hooks))]
        }
        Client::Gemini if !is_user => vec![file("settings.json", merged(hooks))],
        // In a folder that is not trusted, Gemini runs an extension's hooks but not those of the user's settings.
        Client::Gemini => {
            let description = "Runs telltale guard hook --client gemini around each tool call";
            let manifest = json!({"name": "telltale", "version": "1.0.0", "description": description});
            vec![
                file("extensions/telltale/hooks/hooks.json", own_json(json!({}), &hooks)),
                file("extensions/telltale/gemini-extension.json", own_json(manifest, &[])),
            ]
        }
        Client::Opencode => {
            let mut files =
                vec![file("plugins/telltale.js", plugin(include_str!("plugins/opencode.js"), client, setup))];
            // OpenCode 1 loads a managed plugin only if the managed settings name it.
            let item = format!("file://{}", files[0].path.display()).into();
            let entries = vec![Entry { keys: vec!["plugin"], item, is_grouped: false }];
            files.extend((!is_user).then(|| file("opencode.json", merged(entries))));
            files
        }
        Client::Pi => vec![file("extensions/telltale.js", plugin(include_str!("plugins/pi.js"), client, setup))],
    })
}

/// The client's names for the hooks. The first runs before a call.
pub fn events(client: Client) -> &'static [&'static str] {
    match client {
        Client::ClaudeCode => &["PreToolUse", "PostToolUse", "PostToolUseFailure", "UserPromptSubmit"],
        Client::Codex => &["PreToolUse", "PostToolUse", "UserPromptSubmit"],
        Client::Copilot => &["preToolUse", "postToolUse", "userPromptSubmitted"],
        Client::Gemini => &["BeforeTool", "AfterTool", "BeforeAgent"],
        Client::Cursor => &["preToolUse", "postToolUse", "beforeSubmitPrompt"],
        Client::Opencode | Client::Pi => &[],
    }
}

fn hooks(client: Client, setup: &Setup) -> Vec<Entry> {
    let entry = |(at, event): (usize, &&'static str)| {
        let fails_closed = at == 0 && setup.fail == FailMode::Closed;
        let command = shell_command(&setup.command(client), fails_closed);
        let mut item = match client {
            Client::Copilot => json!({"type": "command", "command": command, "timeoutSec": TIMEOUT_SECONDS}),
            Client::Gemini => json!({"type": "command", "command": command, "timeout": TIMEOUT_SECONDS * 1000}),
            Client::Cursor => json!({"command": command, "timeout": TIMEOUT_SECONDS}),
            _ => json!({"type": "command", "command": command, "timeout": TIMEOUT_SECONDS}),
        };
        match client {
            Client::ClaudeCode if fails_closed => item["onFailure"] = "block".into(),
            Client::Cursor if fails_closed => item["failClosed"] = true.into(),
            _ => {}
        }
        Entry { keys: vec!["hooks", event], item, is_grouped: !matches!(client, Client::Copilot | Client::Cursor) }
    };
    events(client).iter().enumerate().map(entry).collect()
}

/// Clients differ in what they make of a program that crashes or is missing, so the shell settles that for all of them.
fn shell_command(words: &[String], fails_closed: bool) -> String {
    let command = platform::shell_line(words);
    match fails_closed {
        // Clients on Windows use shells that have no such syntax in common.
        _ if cfg!(windows) => command,
        true => format!("{command} || {{ echo '{NOT_RUN}' >&2; exit 2; }}"),
        false => format!("{command} || echo '{NOT_RUN}' >&2"),
    }
}

fn own_json(mut document: Value, hooks: &[Entry]) -> Content {
    for Entry { keys, item, is_grouped } in hooks {
        document["hooks"][keys[1]] = if *is_grouped { json!([{"hooks": [item]}]) } else { json!([item]) };
    }
    Content::Own(format!("{document:#}\n"))
}

/// A plugin as one file, with the code that starts the guard in place of its import.
fn plugin(source: &str, client: Client, setup: &Setup) -> Content {
    let fill = |line: &str| match line {
        _ if line.starts_with(PLUGIN_COMMAND) => format!("{PLUGIN_COMMAND}{};\n", json!(setup.command(client))),
        _ if line.starts_with("const FAILS_CLOSED") => {
            format!("const FAILS_CLOSED = {};\n", setup.fail == FailMode::Closed)
        }
        // OpenCode 1 would take any further export for a plugin of its own.
        _ => {
            format!("{}\n", line.strip_prefix("export async ").map_or(line.to_owned(), |rest| format!("async {rest}")))
        }
    };
    let lines = include_str!("plugins/bridge.js").lines().chain(source.lines().skip(1));
    let header = format!("// Runs `telltale guard hook --client {}` around each tool call.\n", client.id());
    Content::Own(header + &lines.map(fill).collect::<String>())
}
