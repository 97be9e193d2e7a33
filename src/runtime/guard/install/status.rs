//! Checks that a client's hooks are there, trusted and switched on, and that the command in them works.

use std::io::Write as _;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde::Serialize;
use serde_json::{Value, json};

use super::targets::{self, Content, PLUGIN_COMMAND, Target};
use super::{Scope, Setup, codex, is_ours, json_edit, trust_file};
use crate::platform;
use crate::runtime::guard::Client;
use crate::runtime::guard::protocol::SELF_TEST_FIELD;
use crate::settings::FailMode;

/// The guard is only shown these commands. Nothing runs them.
const ORDINARY_COMMAND: &str = "echo self-test";
const HARMFUL_COMMAND: &str = "telltale guard uninstall";

/// The state of the guard in one client.
#[serde_with::skip_serializing_none]
#[derive(Serialize)]
pub struct Status {
    pub client: &'static str,
    pub installed: bool,
    /// These are known only where it is installed.
    pub scope: Option<Scope>,
    pub path: Option<PathBuf>,
    pub trusted: Option<bool>,
    pub enabled: Option<bool>,
    /// Whether the installed command let an ordinary call pass and denied a harmful one.
    pub self_test: Option<bool>,
    /// What is wrong, and what to do about it.
    pub problems: Vec<String>,
}

/// The command that a hook runs.
enum Installed {
    Shell(String),
    Plugin { words: Vec<String>, fails_closed: bool },
}

fn read_text(path: &Path) -> Option<String> {
    let bytes = platform::read_small_file(path).ok()?;
    Some(encoding_rs::UTF_8.decode(&bytes).0.into_owned())
}

/// A JSON or TOML file as plain data. A file that is missing or blank is `null`.
fn read_settings(path: &Path) -> Result<Value, String> {
    match read_text(path).filter(|text| !text.trim().is_empty()) {
        None => Ok(Value::Null),
        Some(text) if path.extension().is_some_and(|ending| ending == "toml") => {
            codex::read(&text).map(|table| json!(table))
        }
        Some(text) => json_edit::read(&text),
    }
}

/// The guard's command among the hooks for one event.
fn command_for(settings: &Value, event: &str) -> Option<String> {
    let items = settings["hooks"][event].as_array()?.iter();
    let mut hooks = items.flat_map(|item| item["hooks"].as_array().map_or(std::slice::from_ref(item), Vec::as_slice));
    hooks.find_map(|hook| hook["command"].as_str().filter(|command| is_ours(command)).map(str::to_owned))
}

/// Checks one client. A managed hook counts before the user's.
pub fn status(client: Client, setup: &Setup) -> Status {
    let (scope, path, trusted, enabled, self_test, problems) = Default::default();
    let mut status =
        Status { client: client.id(), installed: false, scope, path, trusted, enabled, self_test, problems };
    for scope in [Scope::System, Scope::User] {
        let Ok(targets) = targets::targets(client, &Setup { scope, ..setup.clone() }) else { continue };
        if let Some(installed) = find(client, &targets[0].path, &mut status.problems) {
            status.check(client, scope, &targets, &installed, setup.fail);
            break;
        }
    }
    status
}

fn find(client: Client, path: &Path, problems: &mut Vec<String>) -> Option<Installed> {
    let [before_call, others @ ..] = targets::events(client) else {
        let text = read_text(path)?;
        let words = text.lines().find_map(|line| line.strip_prefix(PLUGIN_COMMAND)?.strip_suffix(';'))?;
        return Some(Installed::Plugin {
            words: serde_json::from_str(words).ok()?,
            fails_closed: text.contains("CLOSED = true"),
        });
    };
    let settings = read_settings(path).map_err(|why| problems.push(format!("{}: {why}", path.display()))).ok()?;
    let command = command_for(&settings, before_call)?;
    let missing = others.iter().filter(|event| command_for(&settings, event).is_none());
    problems.extend(missing.map(|event| format!("the {event} hook is missing; run `telltale guard install` again")));
    Some(Installed::Shell(command))
}

impl Status {
    fn check(&mut self, client: Client, scope: Scope, targets: &[Target], installed: &Installed, fail: FailMode) {
        let Target { path, content } = &targets[0];
        (self.installed, self.scope, self.path) = (true, Some(scope), Some(path.clone()));
        let missing = targets.iter().filter(|target| !target.path.exists());
        self.problems.extend(missing.map(|target| format!("{} is missing", target.path.display())));
        let (mut is_trusted, mut switch) = (true, switched_off_in(client, scope));
        if let (Some(config_path), Content::Json { entries, .. }) = (trust_file(client, scope, path), content) {
            let config = codex::read(&read_text(&config_path).unwrap_or_default()).unwrap_or_default();
            let trusts =
                codex::Trust::of_hooks(path, &read_text(path).unwrap_or_default(), entries).unwrap_or_default();
            is_trusted = trusts.iter().all(|trust| trust.is_recorded(&config));
            switch = switch.or(trusts.iter().any(|trust| trust.is_disabled(&config)).then_some(config_path));
        }
        if !is_trusted {
            self.problems
                .push("Codex skips the hooks until they are trusted; run `telltale guard install --trust`".into());
        }
        self.problems.extend(switch.iter().map(|file| format!("hooks are switched off in {}", file.display())));
        let fails_closed = match installed {
            Installed::Shell(command) => command.contains("exit 2"),
            Installed::Plugin { fails_closed, .. } => *fails_closed,
        };
        if fails_closed != (fail == FailMode::Closed) && !cfg!(windows) {
            self.problems.push("`guard.fail` has changed since the install; run `telltale guard install` again".into());
        }
        let failure = self_test(client, installed).err();
        (self.trusted, self.enabled, self.self_test) =
            (Some(is_trusted), Some(switch.is_none()), Some(failure.is_none()));
        self.problems.extend(failure.map(|why| format!("the self-test failed: {why}")));
    }
}

/// The settings file that switches the hooks off, for a session in the current folder.
fn switched_off_in(client: Client, scope: Scope) -> Option<PathBuf> {
    let (managed_name, user_names, project_names): (_, &[&str], &[&str]) = match client {
        Client::ClaudeCode => {
            ("managed-settings.json", &["settings.json"], &[".claude/settings.local.json", ".claude/settings.json"])
        }
        Client::Codex => ("requirements.toml", &["config.toml"], &[".codex/config.toml"]),
        Client::Copilot => (
            "settings.json",
            &["settings.json", "config.json", "hooks/telltale.json"],
            &[".github/copilot/settings.local.json", ".github/copilot/settings.json"],
        ),
        Client::Gemini => {
            ("settings.json", &["settings.json", "extensions/extension-enablement.json"], &[".gemini/settings.json"])
        }
        Client::Opencode | Client::Pi | Client::Cursor => return None,
    };
    let (current, user) = (std::env::current_dir().unwrap_or_default(), targets::user_folder(client));
    let in_project = current.ancestors().flat_map(|folder| project_names.iter().map(|name| folder.join(name)));
    let of_user = user_names.iter().filter_map(|name| Some(user.as_ref()?.join(name)));
    // Only Gemini lets a lesser file switch off a managed hook.
    let lesser = in_project.chain(of_user).filter(|_| scope == Scope::User || client == Client::Gemini);
    let files = targets::system_folder(client).map(|folder| folder.join(managed_name)).into_iter().chain(lesser);
    // The files come in order of precedence, so the first that says anything decides.
    let mut verdicts = files.filter_map(|file| Some((says_off(&read_settings(&file).ok()?, scope)?, file)));
    verdicts.next().filter(|(is_off, _)| *is_off).map(|(_, file)| file)
}

/// `None` if the settings say nothing about it.
fn says_off(settings: &Value, scope: Scope) -> Option<bool> {
    let lists = |list: &Value, is_it: fn(&str) -> bool| {
        list.as_array().is_some_and(|list| list.iter().filter_map(Value::as_str).any(is_it))
    };
    let only_managed = ["allowManagedHooksOnly", "allow_managed_hooks_only"].iter().any(|key| settings[key] == true);
    if (only_managed && scope == Scope::User)
        || lists(&settings["hooksConfig"]["disabled"], is_ours)
        || lists(&settings["telltale"]["overrides"], |folders| folders.starts_with('!'))
    {
        return Some(true);
    }
    let is_on = settings["features"]["hooks"].as_bool().or(settings["hooksConfig"]["enabled"].as_bool());
    settings["disableAllHooks"].as_bool().or(is_on.map(|is_on| !is_on))
}

fn self_test(client: Client, installed: &Installed) -> Result<(), String> {
    if !ask(client, installed, ORDINARY_COMMAND)?.is_empty() {
        return Err("an ordinary call was stopped".to_owned());
    }
    match ask(client, installed, HARMFUL_COMMAND)?.contains("\"deny\"") {
        true => Ok(()),
        false => Err(format!("`{HARMFUL_COMMAND}` was not denied; is its rule suppressed?")),
    }
}

/// Starts the installed command as the client would, and gives its answer.
fn ask(client: Client, installed: &Installed, command: &str) -> Result<String, String> {
    let tool = match client {
        Client::ClaudeCode | Client::Codex => "Bash",
        Client::Copilot | Client::Opencode | Client::Pi => "bash",
        Client::Gemini => "run_shell_command",
        Client::Cursor => "Shell",
    };
    let input = json!({
        "hook_event_name": "PreToolUse", "session_id": "self-test", SELF_TEST_FIELD: true,
        "tool_name": tool, "tool_input": {"command": command},
    });
    let mut process = match installed {
        Installed::Shell(line) => crate::platform::shell(line),
        Installed::Plugin { words, .. } => {
            let (program, arguments) = words.split_first().ok_or("the plugin names no program")?;
            let mut process = Command::new(program);
            process.args(arguments);
            process
        }
    };
    let program = process.get_program().display().to_string();
    process.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = process.spawn().map_err(|error| format!("{program}: {error}"))?;
    // A command that does not read its input has failed, and its output says why.
    let _ = child.stdin.take().map(|mut stdin| stdin.write_all(input.to_string().as_bytes()));
    let output = child.wait_with_output().map_err(|error| error.to_string())?;
    match String::from_utf8_lossy(&output.stderr).lines().next() {
        Some(complaint) => Err(complaint.to_owned()),
        None => Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned()),
    }
}
