//! Tells what a file would run from its name and text: its language, and the named tasks in it.

use super::persistence::quoted_strings;
use super::program_name;
use crate::engine::action::{budget, file_name, programs};
use crate::parse::shell::Language;

/// A group of files that a runner finds by itself.
#[derive(Clone, Copy, PartialEq)]
pub enum Suite {
    Tests,
    /// The sources of a compiled program.
    Sources,
}

/// A script of `package.json`, a target of a makefile, or their like.
pub struct Task {
    /// The empty name is the task that runs by default.
    pub name: String,
    /// For a POSIX shell.
    pub commands: String,
}

impl Suite {
    /// The suite that the file at `path` belongs to, if any.
    pub fn of(path: &str) -> Option<Self> {
        let name = file_name(path).to_ascii_lowercase();
        let is_test = name.starts_with("test_")
            || name == "conftest.py"
            || ["_test.", ".test.", ".spec.", "_spec.", "test.java", "tests.cs"].iter().any(|mark| name.contains(mark))
            || name.ends_with(".bats")
            || (name.ends_with(".rs") && path.contains("/tests/"));
        if is_test {
            Some(Self::Tests)
        } else {
            (language_by_name(&name) == Some(Language::Compiled)).then_some(Self::Sources)
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Tests => "tests",
            Self::Sources => "sources",
        }
    }
}

/// By the file's first line, or else by its name.
pub fn language_of(path: &str, text: &str) -> Option<Language> {
    let first_line = text.strip_prefix("#!").and_then(|rest| rest.lines().next());
    let named =
        first_line.and_then(|line| line.split_whitespace().find_map(|word| programs::language(&program_name(word))));
    named.or_else(|| language_by_name(file_name(path)).filter(|_| task_format(path).is_none()))
}

fn language_by_name(name: &str) -> Option<Language> {
    match name.rsplit_once('.').map_or("", |(_, extension)| extension) {
        "" if name == "Rakefile" => Some(Language::Scripting),
        "" | "sh" | "bash" | "zsh" | "bats" | "command" | "txt" | "tmp" => Some(Language::Posix),
        "ps1" | "psm1" => Some(Language::PowerShell),
        "bat" | "cmd" => Some(Language::Cmd),
        "sql" => Some(Language::Sql),
        "py" => Some(Language::Python),
        "js" | "mjs" | "cjs" | "ts" | "mts" | "cts" => Some(Language::JavaScript),
        "rb" | "rake" | "pl" | "php" | "lua" | "exs" | "R" => Some(Language::Scripting),
        "go" | "rs" | "java" | "kt" | "kts" | "groovy" | "scala" | "cs" | "swift" | "dart" | "c" | "cc" | "cpp" => {
            Some(Language::Compiled)
        }
        _ => None,
    }
}

/// Whether a file of this name may be run, by a shell or by a task runner.
pub fn may_be_run(path: &str) -> bool {
    let name = file_name(path);
    let is_prose = name.ends_with(".txt") || name.bytes().all(|byte| !byte.is_ascii_lowercase());
    task_format(path).is_some() || (!is_prose && language_by_name(name).is_some())
}

/// Whether a file of this name is for a shell or a database client.
pub fn is_shell_script(path: &str) -> bool {
    language_by_name(file_name(path)).is_some_and(|language| language.is_shell() || language == Language::Sql)
}

/// Whether the file holds named tasks.
pub fn has_tasks(path: &str) -> bool {
    task_format(path).is_some()
}

/// The tasks in a file, or none if its name is not that of a task runner's file.
pub fn tasks(path: &str, text: &str) -> Vec<Task> {
    task_format(path).filter(|_| budget::charge(text.len())).map_or_else(Vec::new, |read| read(text))
}

fn task_format(path: &str) -> Option<fn(&str) -> Vec<Task>> {
    let name = file_name(path).to_ascii_lowercase();
    Some(match name.trim_start_matches('.') {
        "package.json" | "composer.json" | "deno.json" | "deno.jsonc" => json_tasks,
        "makefile" | "gnumakefile" | "justfile" => recipes,
        "taskfile.yml" | "taskfile.yaml" => yaml_tasks,
        "pyproject.toml" | "mise.toml" | "makefile.toml" | "pixi.toml" | "pipfile" => toml_tasks,
        _ if name.ends_with(".mk") || name.ends_with(".just") => recipes,
        _ if name.starts_with("dockerfile") || name.ends_with(".dockerfile") || name == "containerfile" => image_steps,
        _ => return None,
    })
}

fn json_tasks(text: &str) -> Vec<Task> {
    let strings = quoted_strings(text);
    let is_command = |text: &str| {
        text.contains([' ', '/']) && text.starts_with(|c: char| c.is_ascii_alphabetic() || "./(".contains(c))
    };
    let entries = strings.windows(2).filter(|pair| pair[0].1 == ':' && pair[1].1 != ':' && is_command(&pair[1].0));
    budget::metered(entries).map(|pair| Task { name: pair[0].0.clone(), commands: pair[1].0.clone() }).collect()
}

/// The rules of a makefile or justfile. Each starts with the file's variables and its prerequisites' commands.
fn recipes(text: &str) -> Vec<Task> {
    let (mut rules, mut variables): (Vec<(&str, &str, String)>, String) = (Vec::new(), String::new());
    let text = text.replace("\\\n", " ");
    for line in budget::metered(text.lines()) {
        let assignment = line.split_once('=').map(|(name, value)| (name.trim_end_matches([' ', ':', '?']), value));
        if line.starts_with(['\t', ' ']) {
            if let Some((_, _, commands)) = rules.last_mut() {
                commands.extend([&shell_form(line.trim_start().trim_start_matches(['@', '-', '+'])), "\n"]);
            }
        } else if let Some((name, value)) =
            assignment.filter(|(name, _)| is_variable(name.trim_start_matches("export ")))
        {
            variables.push_str(&format!(
                "{name}=\"{}\"\n",
                shell_form(value.trim().trim_matches(['"', '\''])).replace('"', "")
            ));
        } else if let Some((head, prerequisites)) = line.split_once(':').filter(|_| !line.starts_with(['.', '#'])) {
            let name = head.trim_start_matches('@').split(' ').next().unwrap_or_default();
            rules.push((name, prerequisites, String::new()));
        }
    }
    let by_name: foldhash::HashMap<&str, usize> = rules.iter().enumerate().map(|(at, rule)| (rule.0, at)).collect();
    let task = |first: usize| {
        let (mut needed, mut next) = (vec![first], 0);
        while let Some(rule) = needed.get(next).map(|at| &rules[*at]) {
            for at in rule.1.split_whitespace().filter_map(|name| by_name.get(name)) {
                if budget::charge(needed.len()) && !needed.contains(at) {
                    needed.push(*at);
                }
            }
            next += 1;
        }
        let parts = [&variables].into_iter().chain(needed.iter().rev().map(|at| &rules[*at].2));
        Task {
            name: rules[first].0.to_owned(),
            commands: parts.filter(|part| budget::charge(part.len())).cloned().collect(),
        }
    };
    let default = (!rules.is_empty()).then(|| Task { name: String::new(), ..task(0) });
    default.into_iter().chain((0..rules.len()).map(task)).collect()
}

fn is_variable(name: &str) -> bool {
    !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// A recipe as the shell gets it: `$$` is `$`, and `$(NAME)` and `{{name}}` are variables.
fn shell_form(recipe: &str) -> String {
    let (mut line, mut rest) = (String::new(), recipe);
    while let Some(at) = rest.find(['$', '{']) {
        line.push_str(&rest[..at]);
        rest = &rest[at..];
        let variable = [("$(", ")"), ("{{", "}}")].into_iter().find_map(|(open, close)| {
            let inner = rest.strip_prefix(open)?.trim_start();
            let name = &inner[..inner.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || *byte == b'_').count()];
            Some((name, inner[name.len()..].trim_start().strip_prefix(close)?))
        });
        match variable {
            Some(("MAKE", after)) => (line, rest) = (line + "make", after),
            Some((name, after)) => (line, rest) = (line + "${" + name + "}", after),
            None => (line, rest) = (line + &rest[..1], &rest[if rest.starts_with("$$") { 2 } else { 1 }..]),
        }
    }
    line + rest
}

/// The tasks of a Taskfile: the names one level under `tasks:`, and the list items and blocks under each.
fn yaml_tasks(text: &str) -> Vec<Task> {
    let (mut tasks, mut task_indent): (Vec<Task>, Option<usize>) = (Vec::new(), None);
    let lines = text.lines().skip_while(|line| !line.starts_with("tasks:")).skip(1);
    for line in budget::metered(lines.filter(|line| !line.trim().is_empty())) {
        let (indent, mut line) = (line.len() - line.trim_start().len(), line.trim());
        if indent == *task_indent.get_or_insert(indent) {
            let (name, rest) = line.split_once(": ").unwrap_or((line.trim_end_matches(':'), ""));
            tasks.push(Task {
                name: if name == "default" { String::new() } else { name.to_owned() },
                commands: String::new(),
            });
            line = rest;
        }
        if let Some(task) = tasks.last_mut() {
            let item = line.trim_start_matches("- ");
            let command = item.strip_prefix("task: ").map(|name| format!("task {name}"));
            task.commands.extend([&command.unwrap_or_else(|| yaml_scalar(item.trim_start_matches("cmd: "))), "\n"]);
        }
    }
    tasks
}

/// A YAML scalar without its quotes.
pub fn yaml_scalar(text: &str) -> String {
    match text.as_bytes() {
        [b'"', .., b'"'] => crate::parse::shell::unescape(&text[1..text.len() - 1]),
        [b'\'', .., b'\''] => text[1..text.len() - 1].replace("''", "'"),
        _ => text.to_owned(),
    }
}

/// The strings in tables such as `[tasks]`, `[tasks.build]` and `[tool.pdm.scripts]`.
fn toml_tasks(text: &str) -> Vec<Task> {
    let mut tasks = Vec::new();
    for table in format!("\n{text}").split("\n[") {
        let (header, body) = table.split_once(']').unwrap_or_default();
        let Some((_, own_name)) = header.split_once("tasks").or_else(|| header.split_once("scripts")) else { continue };
        let mut name = own_name.trim_matches(['.', '"']).to_owned();
        for (string, next) in budget::metered(quoted_strings(body)) {
            if next == '=' {
                if own_name.is_empty() && !matches!(&*string, "cmd" | "shell" | "run") {
                    name = string;
                }
            } else if let Some(Task { commands, .. }) = tasks.last_mut().filter(|last: &&mut Task| last.name == name) {
                commands.extend(["\n", &string]);
            } else {
                tasks.push(Task { name: name.clone(), commands: string });
            }
        }
    }
    tasks
}

/// The `RUN` lines of a Dockerfile, as its default task.
fn image_steps(text: &str) -> Vec<Task> {
    let text = text.replace("\\\n", " ");
    let steps = text.lines().filter_map(|line| line.trim_start().strip_prefix("RUN "));
    let without_options = |mut step: &str| {
        while let Some((_, rest)) = step.split_once(' ').filter(|_| step.starts_with("--")) {
            step = rest;
        }
        format!("{step}\n")
    };
    vec![Task { name: String::new(), commands: steps.map(without_options).collect() }]
}
