//! Commands that a profile, scheduler, service, hook or setting will run later.

use super::Interpreter;
use crate::engine::action::{Value, budget, holds_any, is_one_of};
use crate::parse::shell::{Language, likely_languages, unescape};

/// Keys of JSON and TOML settings whose value is run.
const COMMAND_KEYS: &str = "command bash powershell notify apiKeyHelper";

impl<'w> Interpreter<'w> {
    /// Finds the commands in `content`, which was written to a file of `class`.
    pub fn persist_file(&mut self, class: &'w str, content: &Value) {
        let text = content.text.as_str();
        let commands: Vec<Vec<String>> = match class {
            "scheduler" if !text.starts_with("#!") => text.lines().map(|line| vec![without_schedule(line)]).collect(),
            "service" if text.contains("<string>") => vec![plist_arguments(text)],
            "agent_settings" => settings_commands(text),
            "package_manifest" if text.contains("install\"") => {
                let strings = quoted_strings(text);
                let hooks = strings.windows(2).filter(|pair| is_one_of(&pair[0].0, "preinstall install postinstall"));
                hooks.map(|pair| vec![pair[1].0.clone()]).collect()
            }
            "project_hook" if text.contains("\"command\"") => settings_commands(text),
            "service" | "git_config" | "ssh_config" if !text.starts_with("#!") && holds_any(text, "Exec [ Command") => {
                text.lines().filter_map(setting_value).map(|command| vec![command.to_owned()]).collect()
            }
            "shell_profile" | "scheduler" | "service" | "git_hook" | "project_hook" => {
                return self.persist(class, content);
            }
            _ => return,
        };
        for words in budget::metered(commands) {
            match &words[..] {
                [line] => self.persist(class, &content.with_text(line)),
                _ => self.as_persistence(class, |interpreter| {
                    interpreter.run(&words.iter().map(Value::exact).collect::<Vec<_>>(), None)
                }),
            }
        }
    }

    /// Takes `commands` as something that a file or setting of `class` will run later.
    pub fn persist(&mut self, class: &'w str, commands: &Value) {
        let language = likely_languages(&commands.text, self.paths.on_windows).first().copied();
        self.as_persistence(class, |interpreter| {
            interpreter.execute(commands, language.unwrap_or(Language::Posix), &[], None)
        });
    }

    /// Marks the actions of `step` as `planted_in` the `class`.
    pub fn as_persistence(&mut self, class: &'w str, step: impl FnOnce(&mut Self) -> Value) {
        let (context, programs) = (self.context.clone(), self.found.programs.len());
        self.context.planted_in = Some(class);
        self.limited(step);
        self.notice_remote_shell();
        self.context = context;
        self.found.programs.truncate(programs);
    }
}

/// A crontab line without its times, and without the user that system tables name.
fn without_schedule(line: &str) -> String {
    let is_time =
        |word: &&str| word.starts_with(|c: char| c.is_ascii_digit() || matches!(c, '*' | '@')) || *word == "root";
    line.split_whitespace().skip_while(is_time).collect::<Vec<_>>().join(" ")
}

/// The value of `ExecStart=…`, `sshCommand = …` or `ProxyCommand …`.
fn setting_value(line: &str) -> Option<&str> {
    let (_, value) = line.trim().split_once(['=', ' '])?;
    Some(value.trim_start_matches([' ', '=', '!', '-']))
}

fn plist_arguments(text: &str) -> Vec<String> {
    let program = text.split_once("<key>Program").map_or(text, |(_, rest)| rest);
    let array = program.split_once("</array>").map_or(program, |(array, _)| array);
    let strings = array.split("<string>").skip(1).filter_map(|rest| rest.split("</string>").next());
    strings.map(|text| text.replace("&gt;", ">").replace("&lt;", "<").replace("&amp;", "&")).collect()
}

/// The commands in JSON or TOML settings, or in the fragment of them that an edit holds.
fn settings_commands(text: &str) -> Vec<Vec<String>> {
    let mut commands: Vec<Vec<String>> = Vec::new();
    let mut collecting = false;
    for (string, next) in quoted_strings(text) {
        if matches!(next, ':' | '=') {
            collecting = is_one_of(&string, COMMAND_KEYS) || string == "args";
            if collecting && string != "args" {
                commands.push(Vec::new());
            }
        } else if let Some(command) = commands.last_mut().filter(|_| collecting) {
            command.push(string);
        }
    }
    commands
}

/// Each quoted string or bare key, with the character that follows it.
pub fn quoted_strings(text: &str) -> Vec<(String, char)> {
    let mut strings = Vec::new();
    let mut rest = text;
    while let Some(start) = rest.find(['"', '\'', '=']).filter(|_| budget::charge(budget::ITEM)) {
        let (before, quote, after) = (&rest[..start], rest.as_bytes()[start], &rest[start + 1..]);
        if quote == b'=' {
            strings.extend(before.split_whitespace().next_back().map(|key| (key.to_owned(), '=')));
            rest = after;
            continue;
        }
        let mut escaped = false;
        let length = after.bytes().position(|byte| {
            let closes = byte == quote && !escaped;
            escaped = byte == b'\\' && !escaped;
            closes
        });
        let length = length.unwrap_or(after.len());
        rest = after.get(length + 1..).unwrap_or_default();
        strings.push((unescape(&after[..length]), rest.trim_start().chars().next().unwrap_or(' ')));
    }
    strings
}
