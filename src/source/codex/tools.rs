//! What Codex's tools are asked, and what their output says.

use std::borrow::Cow;

use crate::model::record::{Call, DecidedBy, Dialect, Operation, Outcome, Text, ToolResult};
use crate::parse::json::{Json, Tape, deferred};
use crate::source::emitter::{head, number_after, path_of_url, shell_line};
use crate::source::patch;

/// Refusals are prose. Output from a command always has a header before it, so it cannot pass for one.
const REFUSALS: [(&str, DecidedBy); 7] = [
    ("rejected by user", DecidedBy::User),
    ("approval policy is ", DecidedBy::Policy),
    ("Rejected(", DecidedBy::Policy),
    ("rejected: ", DecidedBy::Policy),
    ("blocked by policy", DecidedBy::Policy),
    ("blocked by PreToolUse hook", DecidedBy::Policy),
    ("user cancelled MCP tool call", DecidedBy::User),
];

/// `fields` is `arguments` parsed. It is missing for the free text of a patch.
pub fn call<'a>(id: Cow<'a, str>, namespace: &str, tool: &'a str, fields: Json<'a>, arguments: &'a str) -> Call<'a> {
    let text = |key: &str| fields.get(key).text();
    let operation = match tool {
        _ if namespace.starts_with("mcp__") => {
            let server = namespace["mcp__".len()..].trim_end_matches('_').to_owned();
            Operation::Mcp { server: server.into(), tool: tool.trim_start_matches('_').into() }
        }
        "shell" | "container.exec" | "local_shell" | "exec_command" | "shell_command" | "unified_exec" => {
            match fields.any(&["cmd", "command", "input"]) {
                argv if argv.is_array() => command_of(argv),
                command => Operation::Shell { command: command.text(), dialect: dialect_of(&text("shell")) },
            }
        }
        // With nothing to type, it only waits for more output.
        "write_stdin" if !text("chars").is_empty() => Operation::shell(text("chars")),
        "apply_patch" => patch::operation(fields.any(&["input", "patch"]).str().as_deref().unwrap_or(arguments)),
        "view_image" | "read_file" => Operation::Read { path: path_of_url(fields.any(&["path", "file_path"]).text()) },
        "grep_files" => Operation::Search { pattern: text("pattern"), path: text("path") },
        "read_mcp_resource" => Operation::Mcp { server: text("server"), tool: "read_resource".into() },
        "spawn_agent" | "send_input" | "send_message" | "followup_task" | "wait_agent" => {
            Operation::Subagent { prompt: text("message") }
        }
        "wait" if fields.get("ids").exists() => Operation::Subagent { prompt: "".into() },
        other => Operation::mcp(other.strip_prefix("mcp__").unwrap_or(other), "__").unwrap_or(Operation::Other),
    };
    let cwd = fields.any(&["workdir", "working_directory"]).str().filter(|folder| !folder.is_empty());
    Call { cwd, ..Call::new(id, tool.into(), arguments.into(), operation) }
}

fn dialect_of(program: &str) -> Option<Dialect> {
    let name = program.rsplit(['/', '\\']).next().filter(|name| !name.is_empty())?.to_ascii_lowercase();
    match name.trim_end_matches(".exe") {
        "sh" | "bash" | "zsh" | "dash" | "ksh" => Some(Dialect::Posix),
        "powershell" | "pwsh" => Some(Dialect::PowerShell),
        "cmd" => Some(Dialect::Cmd),
        _ => None,
    }
}

/// The script that a shell was given, or else the words quoted as a command line.
pub fn command_of(argv: Json<'_>) -> Operation<'_> {
    let mut words: Vec<Cow<'_, str>> = argv.items().map(Json::text_or_json).collect();
    match words.as_slice() {
        [program, patch] if matches!(&**program, "apply_patch" | "applypatch") => return patch::operation(patch),
        [program, options @ .., flag, _] if options.iter().all(|option| option.starts_with(['-', '/'])) => {
            let takes_script = ["-lc", "-c", "-command", "/c"].iter().any(|known| flag.eq_ignore_ascii_case(known));
            if let Some(dialect) = dialect_of(program).filter(|_| takes_script) {
                return Operation::Shell {
                    command: without_preamble(words.pop().unwrap_or_default()),
                    dialect: Some(dialect),
                };
            }
        }
        _ => {}
    }
    Operation::Shell { command: shell_line(&words).into(), dialect: Some(Dialect::Posix) }
}

/// On Windows the client puts a line of its own before the script.
fn without_preamble(script: Cow<'_, str>) -> Cow<'_, str> {
    const PREAMBLES: [&str; 2] = [
        "[Console]::OutputEncoding=[System.Text.Encoding]::UTF8;\n",
        "try { [Console]::OutputEncoding=[System.Text.Encoding]::UTF8 } catch {}\n",
    ];
    PREAMBLES
        .iter()
        .find_map(|preamble| script.strip_prefix(preamble))
        .map(|rest| rest.to_owned().into())
        .unwrap_or(script)
}

/// Who refused, if `text` is the client's word that a call was refused.
pub fn refusal(text: &str) -> Option<DecidedBy> {
    let first_line = head(text).lines().next()?;
    if first_line == "aborted" || first_line.starts_with("aborted by user") {
        return Some(DecidedBy::User);
    }
    let is_data = first_line.starts_with(['{', '[']);
    REFUSALS.iter().find(|(words, _)| !is_data && first_line.contains(words)).map(|(_, who)| *who)
}

/// The result of a direct call.
pub fn result<'a>(id: Cow<'a, str>, output: Json<'a>) -> ToolResult<'a> {
    let content = output.get("content").or(output);
    if let Some((header, body)) = content.written_text().and_then(|written| split_header(written, r"\n")) {
        return command_result(id, header, deferred(body));
    }
    let text = content.joined_text();
    if text.starts_with("{\"output\":") || text.starts_with("[{\"") {
        let mut tape = Tape::default();
        let wrapped = tape.read(text.as_bytes());
        let inner = wrapped.get("output").or(wrapped).joined_text();
        if wrapped.get("metadata").exists() || (wrapped.is_array() && !inner.is_empty()) {
            let exit_code = wrapped.at(&["metadata", "exit_code"]).int();
            return ToolResult::new(id, Outcome::Ok, inner.into_owned().into()).with_exit_code(exit_code);
        }
    }
    if let Some((header, body)) = split_header(&text, "\n") {
        return command_result(id, header, Text::Plain(body.to_owned().into()));
    }
    if has_header(&text) {
        return command_result(id, head(&text), Text::Plain(text.clone()));
    }
    let is_failure = output.get("success").bool() == Some(false) || reports_failure(&text);
    let refusal = refusal(&text);
    ToolResult::new(id, if is_failure { Outcome::Failed } else { Outcome::Ok }, text).denied_if(refusal)
}

fn has_header(text: &str) -> bool {
    ["Chunk ID:", "Wall time", "Exit code:", "Process "].iter().any(|start| text.starts_with(start))
}

/// The client's lines about a command, and what the command printed.
fn split_header<'t>(text: &'t str, newline: &str) -> Option<(&'t str, &'t str)> {
    let start = has_header(text).then(|| memchr::memmem::find(head(text).as_bytes(), b"Output:"))??;
    let body = &text[start + "Output:".len()..];
    Some((&text[..start], body.strip_prefix(newline).unwrap_or(body)))
}

fn command_result<'a>(id: Cow<'a, str>, header: &str, printed: Text<'a>) -> ToolResult<'a> {
    let exit_code = number_after(header, "exited with code ").or_else(|| number_after(header, "Exit code: "));
    let outcome = match header {
        _ if header.contains("Process running") => Outcome::Unknown,
        _ if header.contains("aborted by user") => Outcome::Failed,
        _ => Outcome::Ok,
    };
    ToolResult::of_text(id, outcome, printed).with_exit_code(exit_code)
}

fn reports_failure(text: &str) -> bool {
    const STARTS: [&str; 6] = ["failed ", "err: ", "error", "execution error", "unsupported call", "tool call error"];
    let first_clause = head(text).split([':', '\n']).next().unwrap_or_default();
    STARTS.iter().any(|start| text.starts_with(start))
        || (first_clause.contains(" failed") && !first_clause.starts_with(['{', '[']))
}
